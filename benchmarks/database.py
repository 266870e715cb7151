"""All of COMPADRE 4.0.1, against popbio and Rage and against exact arithmetic.

    python -m benchmarks.database [FOLDER]

FOLDER holds COMPADRE_v.4.0.1.RData and compadre-4.0.1-reference.csv.
"""

import math
import sys
import time
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import pandas as pd

import symdemog as sd
from benchmarks import exact

DATA = Path(__file__).parents[2] / "shared" / "data"
FILE, REFERENCE = "COMPADRE_v.4.0.1.RData", "compadre-4.0.1-reference.csv"

# In the order of the reference file's columns.
QUANTITIES = {
    "λ": sd.growth_rate,
    "dλ/da₂₁": partial(sd.sensitivity, sd.growth_rate, wrt="projection"),
    "R0": sd.net_reproductive_rate,
    "Mean lifespan": lambda model: sd.life_expectancy(model, start=model.stages[0]),
    "Variance": lambda model: sd.lifespan_variance(model, start=model.stages[0]),
}
AGREES = "Agrees with the reference to 1e-6"
NO_REFERENCE = "Finite and exact; no reference"
DIFFERS = "Finite and exact; the reference is off"
INFINITE = "Infinite; no reference"
INFINITE_DIFFERS = "Infinite; the reference is finite"
ONE_STAGE = "One stage, so no such entry"
# For each cause that exact arithmetic finds: its row in the table, and what a refusal must say.
REFUSALS = {
    "missing": ("Refused: a missing rate", "is missing"),
    "negative": ("Refused: a negative rate", "cannot be negative"),
    "no loop": ("Refused: λ = 0", "Nothing persists"),
    "tie": ("Refused: tied groups", "no loop joins them"),
    "no variance": ("Refused: negative, as survival is above 1", "more than 1"),
}
WRONG = "Wrong, or refused for an untrue reason"


def compute(database):
    """For each model, each quantity's value or the text of its refusal."""
    results = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sd.SymdemogWarning)
        for model in database:
            results.append([])
            for quantity in QUANTITIES.values():
                try:
                    results[-1].append(quantity(model))
                except sd.SymdemogError as error:
                    results[-1].append(str(error))
    return results


def exactly(name, matrices):
    projection, survival, fertility, clonal = matrices.values()
    if name == "λ":
        return exact.growth_rate(projection)
    if name == "dλ/da₂₁":
        found = exact.sensitivities(projection, [(min(1, len(projection) - 1), 0)])
        return found if isinstance(found, str) else found[0]
    if name == "R0":
        return exact.net_reproductive_rate(survival, fertility, clonal)
    found = exact.lifespan(survival)[name == "Variance"]
    return "no variance" if not isinstance(found, str) and found < 0 else found


def audit(database, results, reference, *, trust_agreement=False):
    """The count of each verdict for each quantity, and the worst error against exact values."""
    counts, worst = {name: Counter() for name in QUANTITIES}, 0.0
    expected = reference.iloc[:, 2:].to_numpy().tolist()
    for record, values, others in zip(database._records, results, expected, strict=True):
        for name, value, other in zip(QUANTITIES, values, others, strict=True):
            lone = isinstance(value, pd.DataFrame) and len(value) == 1
            if isinstance(value, pd.DataFrame):
                value = value.to_numpy()[0 if lone else 1, 0]
            agrees = not isinstance(value, str) and math.isclose(value, other, rel_tol=1e-6)
            truth = value if agrees and trust_agreement else exactly(name, record.matrices)
            if isinstance(truth, str):
                verdict, words = REFUSALS[truth]
                verdict = verdict if isinstance(value, str) and words in value else WRONG
            elif isinstance(value, str) or not math.isclose(value, truth, rel_tol=1e-9):
                verdict = WRONG
            elif truth == math.inf:
                verdict = INFINITE if math.isnan(other) else INFINITE_DIFFERS
            else:
                worst = max(worst, abs(value / truth - 1) if truth else 0)
                settled = NO_REFERENCE if math.isnan(other) else DIFFERS
                verdict = ONE_STAGE if lone else AGREES if agrees else settled
            counts[name][verdict] += 1
    return counts, worst


def markdown(counts):
    verdicts = [AGREES, NO_REFERENCE, DIFFERS, INFINITE, INFINITE_DIFFERS, ONE_STAGE]
    verdicts += [*(row for row, _ in REFUSALS.values()), WRONG]
    rows = [["Models", *counts], ["---", *["--:"] * len(counts)]]
    rows += [[verdict, *(f"{c[verdict]:,}" for c in counts.values())] for verdict in verdicts]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main(folder=DATA):
    if not (Path(folder) / FILE).exists():
        print(f"Skipped: {FILE} is not in {folder}.")
        return
    database = sd.read_compadre(Path(folder) / FILE)
    start = time.perf_counter(), time.process_time()
    results = compute(database)
    wall, cpu = time.perf_counter() - start[0], time.process_time() - start[1]
    counts, worst = audit(database, results, pd.read_csv(Path(folder) / REFERENCE))
    print(markdown(counts))
    print(
        f"\nFive quantities for {len(database):,} models took {wall:.0f} s ({cpu:.0f} s of CPU). "
        f"The largest relative error against exact arithmetic is {worst:.1e}."
    )
    if any(count[WRONG] for count in counts.values()):
        raise SystemExit(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
