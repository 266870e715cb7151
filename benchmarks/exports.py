"""Exported R on 2,000 draws, against the loop over ``eigen`` that it replaces."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import pandas as pd

import symdemog as sd
from benchmarks.models import draws, named
from benchmarks.timing import print_table

JOBS = {"recruitment": "a_2", "Recruitment-6": "a_3", "Lefkovitch-10": "g_2"}

# The sensitivity of λ to one parameter: both eigenvectors, and the matrix's derivative.
SCRIPT = """
source("form.R")
draws <- read.csv("draws.csv")
one <- function({names}) {{
  A <- matrix(c({entries}), {size}, byrow = TRUE)
  right <- eigen(A)
  left <- eigen(t(A))
  w <- Re(right$vectors[, which.max(Re(right$values))])
  v <- Re(left$vectors[, which.max(Re(left$values))])
  sum(v*(matrix(c({slopes}), {size}, byrow = TRUE) %*% w))/sum(v*w)
}}
cpu <- function(task) sum(system.time(task)[1:2])
first <- cpu(ours <- do.call({title}, draws))
later <- min(replicate(3, cpu(for (k in 1:10) do.call({title}, draws))))/10
loop <- min(replicate(2, cpu(theirs <<- .mapply(one, draws, NULL))))
stopifnot(abs(ours/unlist(theirs) - 1) < 1e-9)
cat(first, later, loop)
"""


def seconds(model, wrt, count=2000):
    """CPU time of the exported function's first call, of its later calls, and of the loop."""
    matrix = sd.derive(lambda m: m.projection, model, style="explicit").expr
    script = SCRIPT.format(
        names=", ".join(model.parameters),
        entries=", ".join(map(str, matrix)),
        slopes=", ".join(map(str, matrix.diff(wrt))),
        size=len(model.stages),
        title=f"d_growth_rate_d_{wrt}",
    )
    table = pd.DataFrame(draws(model, count))
    shares = [name for name in table if name.startswith("a_")]
    table[shares] = table[shares].clip(upper=0.999)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table.to_csv(folder / "draws.csv", index=False)
        (folder / "form.R").write_text(sd.derive(sd.growth_rate, model, wrt).code("r"))
        (folder / "run.R").write_text(script)
        printed = subprocess.check_output(["Rscript", "run.R"], cwd=folder, text=True)
    return [float(x) for x in printed.split()]


def main():
    if not shutil.which("Rscript"):
        return print("R is not installed.")
    rows = []
    for name, wrt in JOBS.items():
        first, later, loop = seconds(sd.example(name) if name.islower() else named(name), wrt)
        times = [f"{1000 * x:.0f}" for x in (loop, later, first)]
        rows.append([f"{name.capitalize()}, dλ/d{wrt}", *times, f"{loop / later:.0f}"])
    heads = ["Job", "`eigen` loop", "Exported", "Its first call", "Times faster"]
    print_table("Milliseconds of CPU time.", heads, rows)
