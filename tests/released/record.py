"""Record what a release promises: its interface, and what its files mean.

At each release, with that release installed, run ``python tests/released/record.py``. It writes a
folder named after the version. Put there first a ``claims.toml`` that uses what is new in claims,
and add below what is new among results and models. Never edit the folder of an earlier release.
"""

import inspect
import json
import math
from pathlib import Path

import pandas as pd

import symdemog as sd
from symdemog._cli.main import COMMANDS, build_parser

HERE = Path(__file__).parent
SPECIAL = ["__call__", "__getitem__", "__iter__", "__len__", "_sympy_"]
SPECIAL += [f"_repr_{kind}_" for kind in ("html", "latex", "markdown")]
RATES = ("projection", "survival", "fertility", "clonal", "transitions", "switching")


def bird():
    values = {"s_0": 0.4, "s": {"value": 0.8, "se": 0.02}, "f": 0.6}
    return sd.Model(
        survival=[[0, 0], ["s_0", "s"]], fertility=[[0, "f"], [0, 0]], parameters=values
    )


def census():
    rows = [["a", "b", 0], ["a", "dead", 0], ["b", "b", 2], ["b", "dead", 1], ["b", "b", 0]]
    return sd.CensusModel(pd.DataFrame(rows, columns=["stage", "fate", "a"]), stages=["a", "b"])


def results():
    """One of each class that users are handed, whether or not the class has a public name."""
    import dask.array

    model, rate = bird(), sd.growth_rate
    claim = {"quantity": ["growth_rate", "net_reproductive_rate"], "printed": ["1.032", "1.200"]}
    slip = {"survival": [[0, 0], [0.4, 0.08]], "fertility": [[0, 0.6], [0, 0]]}
    verdicts = sd.check({"models": {"bird": slip}, "claim": [claim]})
    database = sd.read_compadre(HERE.parent / "databases/compadre/object.RData", cache=False)
    compiled = sd.compile(rate, model, backend="numpy")
    comparison = sd.compare_models(model, sd.Model([[0, "f*f"], ["s_0", "s"]]))
    diagnosis = sd.diagnose(sd.Model([[0, 2], [0.5, 0]]))
    return {
        "Model": model,
        "LifeTable": sd.example("life-table"),
        "AgeStageModel": sd.example("swan"),
        "ModelFamily": sd.example("owl-family"),
        "PeriodicModel": sd.PeriodicModel([model, model]),
        "StochasticModel": sd.StochasticModel([model, model]),
        "NonlinearModel": sd.example("tribolium"),
        "KernelModel": sd.example("soay-sheep").with_mesh(mesh=30),
        "CensusModel": census(),
        "derive(family)": sd.derive(rate, sd.example("leslie-family"), "P[k]"),
        "derive.steps": sd.derive(rate, model, "s").steps,
        "equilibria": sd.equilibria(sd.example("tribolium")),
        "kernel_accuracy": sd.kernel_accuracy(sd.example("soay-sheep").with_mesh(mesh=30)),
        "stochastic_accuracy": sd.stochastic_accuracy(sd.example("hudsonia")),
        "chain_rule": sd.chain_rule(rate, model, "s"),
        "characteristic_polynomial": sd.characteristic_polynomial(model),
        "check": verdicts,
        "check[0]": verdicts[0],
        "check[0].cells[0]": verdicts[0].cells[0],
        "check.misprints[0]": verdicts.misprints[0],
        "compare_models": comparison,
        "compare_models.conditions[0]": comparison.conditions[0],
        "compile": compiled,
        "compile(draws)": compiled(s=[0.7, 0.8]),
        "compile(lazy draws)": compiled(s=dask.array.linspace(0.7, 0.8, 2)),
        "delta_method": sd.delta_method(rate, model),
        "derive": sd.derive(rate, model),
        "diagnose": diagnosis,
        "diagnose.findings[0]": diagnosis.findings[0],
        "ltre": sd.ltre(rate, model, {"s": 0.7}),
        "markov_chain": sd.markov_chain(model),
        "monte_carlo": sd.monte_carlo(rate, model, size=20),
        "random_ltre": sd.random_ltre(rate, model, {"s": [0.7, 0.8]}),
        "read_compadre": database,
        "read_compadre[0]": database[0],
        "report": sd.report(model),
        "validate": sd.validate(rate, model, points=1),
    }


def errors():
    """Errors that programs may also catch as one of Python's own."""
    calls = {
        "an unknown label": lambda: sd.derive(sd.stable_stage, bird())["3"],
        "a missing argument": lambda: sd.project(bird()),
        "a missing value": lambda: sd.growth_rate(sd.Model([["s"]])),
        "a tie": lambda: sd.stable_stage(sd.Model([[1, 0], [0, 1]])),
    }
    for case, call in calls.items():
        try:
            call()
        except sd.SymdemogError as error:
            yield case, type(error)


def ancestors(kind):
    public = (x for x in kind.__mro__[:-1] if x.__module__ == "builtins" or x.__name__ in dir(sd))
    return [x.__name__ for x in public]


def parameters(function):
    """As Python writes them, without annotations or private ones; ``/x`` goes by position only."""
    words = []
    for x in inspect.signature(function).parameters.values():
        if x.name[0] == "_":
            continue
        if x.kind is x.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        default = x.default.__name__ if inspect.isfunction(x.default) else x.default
        word = str(x.replace(annotation=x.empty, default=default))
        words.append("/" * (x.kind is x.POSITIONAL_ONLY) + word)
    return words


def members(title, thing):
    names = [name for name in dir(thing) if name[0] != "_" or name in SPECIAL]
    is_row = isinstance(thing, tuple)
    fields = [f"[{k}] is {name}" for k, name in enumerate(thing._fields if is_row else ())]
    methods = [name for name in names if inspect.isfunction(getattr(type(thing), name, None))]
    yield title, [name + "()" * (name in methods) for name in names] + fields
    for name in methods:
        if name[0] != "_" or name == "__call__":
            yield f"{title}.{name}()", parameters(getattr(thing, name))


def command(name):
    """A command is recorded as a function: positionals in order, then flags by name."""
    parser = build_parser(name)._subparsers._group_actions[0].choices[name]
    positionals, flags = [], []
    for action in (x for x in parser._actions if x.dest != "help"):
        for word in action.option_strings or [f"argument {len(positionals) + 1}"]:
            default = "" if action.required else f"={action.default!r}"
            default = "=None" if action.nargs == "*" and not action.default else default
            (flags if action.option_strings else positionals).append(word + default)
            facts = [f"takes {action.nargs}"] * (action.nargs is not None)
            facts += ["repeats"] * ("Append" in type(action).__name__)
            if facts := facts + [f"may be {choice}" for choice in action.choices or ()]:
                yield f"symdemog {name} {word}", facts
    yield f"symdemog {name}()", [*positionals, "*", *flags]


def interface():
    """Under a title that ends in ``()``, parameters. Under any other, facts."""
    found = {}
    for name in sd.__all__:
        thing = getattr(sd, name)
        if inspect.isclass(thing) and issubclass(thing, Exception):
            found[f"sd.{name}"] = ancestors(thing)
        elif callable(thing):
            found[f"sd.{name}()"] = parameters(thing)
        else:
            found.update(members(f"sd.{name}", thing))
    found["sd.examples"] = sd.examples()
    found |= {f"the error for {case}": ancestors(kind) for case, kind in errors()}
    for title, result in results().items():
        found.update(members(title, result))
        found[title] += [f"is a {name}" for name in ancestors(type(result))]
    for name in COMMANDS:
        found.update(command(name))
    return found


def models():
    """A model for each layout of file."""
    herb = {"stages": ["small", "large"], "covariates": {"size": [1, 4]}}
    grow = {"small -> small": "1 - g", "small -> large": "g", "large -> large": 1}
    return {
        "arcs": sd.Model(
            stages=["seed", 'the "corm"', "größer, 2 cm"],
            survival=[["σ*(1 - `first year`)", 0, 0], ["σ*`first year`", "s", 0], [0, "1/7", "E"]],
            fertility=[[0, "p(0,1)", "exp(b0)*sqrt(pi)"], [0, 0, 0], [0, 0, 0]],
            clonal=[[0, 0, 0], [0, 0, "1e-7 + log(pi)^2"], [0, 0, 0]],
            definitions={"s": "logistic(logit(E) - b0**2)"},
            parameters={
                "σ": {"value": 0.5, "se": 0.02, "bounds": [0, 1]},
                "first year": "1/3",
                "E": {"value": "0.80", "se": 0.1},
                "p(0,1)": {"value": 2, "bounds": [0, None]},
                "b0": -1.5,
                "pi": 3,
            },
            name="An 'odd' orchid",
            source="Nobody (1900)",
            description="Two\nlines \\ λ",
        ).fix(pi=2),
        "rows": sd.Model([[0, "f"], [0.25, 0.5]], stages=["a -> b", "c"], parameters={"f": 3}),
        "missing": sd.Model(
            survival=[[0, 0], [0.5, "s"]],
            fertility=[["NA", "f"], [0, 0]],
            parameters={"s": 0.5, "f": None},
        ),
        "whole-and-parts": sd.Model([[0, 2], [0.5, 0.25]], survival=[[0, 0], [0.5, 0.25]]),
        "counts": sd.LifeTable(counts=[100, 40, 10], births=[0, 2, 3], name="Counted"),
        "survivorship": sd.LifeTable(survivorship=[1, 0.5, 0.2]),
        "open-table": sd.LifeTable(
            survival=["s", 0.5], births=[0, "c/2"], last_age="repeat", parameters={"s": 0.3, "c": 8}
        ),
        "covariates": sd.AgeStageModel(
            **herb,
            ages=3,
            last_age="repeat",
            survival="logistic(b + 0.4*size - wear)",
            switching_weights="exp(-(size_next - size - g)^2)",
            fertility={"large -> small": "f"},
            definitions={"wear": "age/10"},
            parameters={"b": {"value": 0.5, "se": 0.1}, "g": 2, "f": 0.6},
        ),
        "by-age": sd.AgeStageModel(
            stages=herb["stages"],
            last_age="die",
            survival=[{"small": 0.5, "large": 0.9}, {"small": 0.4, "large": "s"}],
            switching=[[[1, 0], [0, 1]], grow],
            fertility=[[0, 8], [0, 0]],
            parameters={"g": 0.3, "s": 0.7},
        ),
        "final-durations": sd.AgeStageModel(
            [[[0.2, 0], [0.3, 0.8]], [[0.1, 0.1], [0.4, 0.7]]], final_durations=[[1.5, 0], [2, 4]]
        ),
        "free-symbols": sd.AgeStageModel(stages=herb["stages"], ages=2, last_age="die"),
        "family": sd.example("owl-family").at(alpha={"value": 4, "se": 0.5}),
        "family-by-index": sd.ModelFamily(
            stages=["age[0..n]"],
            survival={"age[i] -> age[i+1]": "P[i]", "age[n] -> age[n]": "P[n]/2"},
            fertility={"age[i] -> age[0]": "m[i]"},
            definitions={"m[i]": "f*sum(P[j], j=[0, i])"},
            parameters={"n": 2, "P": [0.5, 0.6, 0.7], "f": 0.8},
        ),
        "seasons": sd.PeriodicModel({"summer": bird(), "winter": [[0.5, 0], [0, "w"]]}).at(w=0.9),
        "years": sd.StochasticModel(
            bird(),
            environments={"wet": {"f": 0.9}, "dry": {"f": 0.2}},
            transitions=[["1 - p", 0.4], ["p", 0.6]],
            parameters={"p": 0.1},
        ),
        "yearly-matrices": sd.example("hudsonia"),
        "variances": sd.StochasticModel(bird(), variances={"f": 0.01}, autocorrelation=0.5),
        "density": sd.example("tribolium"),
        "kernel": sd.KernelModel(
            size=(0, 12),
            mesh=12,
            rule="gauss-legendre",
            eviction="rescale",
            discrete=["seed"],
            survival={"seed -> seed": "s/2", "seed -> size": "s/2*gamma(size_next, 4, 2)"},
            fertility={"size -> seed": "f*size^2"},
            parameters={"s": 0.6, "f": 0.8},
        ),
        "census": census(),
        "recruitment": sd.recruitment_by_age(
            {"S_o": 0.5, "S_a": 0.8, "a_2": 0.35, "a_3": 1, "B_2": 0.6, "B_3": 0.7}, classes=3
        ),
    }


def plain(x):
    """As JSON holds it, with numbers to 12 digits."""
    if isinstance(x, pd.DataFrame):
        return plain({"columns": list(x.columns)} | {str(k): list(v) for k, v in x.iterrows()})
    if hasattr(x, "items"):
        return {str(key): plain(value) for key, value in x.items()}
    if isinstance(x, list | tuple):
        return list(map(plain, x))
    if isinstance(x, float | complex):
        return float(f"{x:.12g}") if isinstance(x, float) and math.isfinite(x) else f"{x:.12g}"
    return x


def contents(model):
    """All that a model says. What it refuses to say is left out, since a release may add that."""
    texts = ("name", "source", "description", "stages", "ages", "last_age")
    named = ("parameters", "definitions", "standard_errors", "bounds")
    questions = {word: lambda word=word: getattr(model, word) for word in texts + named + RATES}
    questions |= {f"{word} formulas": lambda word=word: model.formulas(word) for word in RATES}
    questions["order of parameters"] = lambda: list(model.parameters)
    questions["stage_durations"] = lambda: sd.stage_durations(model)
    growth = (sd.growth_rate, sd.small_noise_log_growth_rate, sd.equilibrium)
    questions |= {x.__name__: lambda x=x: x(model) for x in growth}
    found = {"class": type(model).__name__}
    for word, question in questions.items():
        try:
            found[word] = plain(question())
        except (sd.SymdemogError, AttributeError):
            continue
    return found


def meanings(folder):
    found = {}
    for path in sorted(folder.glob("models/*.toml")):
        found |= {f"{path.stem}: {word}": x for word, x in contents(sd.load(path)).items()}
    return found


def verdicts(folder):
    """What was found, without its wording."""
    fields = ("verdict", "kind", "model", "expected", "passed", "proved_sizes", "tested_sizes")
    return {
        each.label: plain([*(getattr(each, x) for x in fields), [c.value for c in each.cells]])
        for each in sd.check(folder / "claims.toml")
    }


def write(path, table):
    lines = (json.dumps({key: x}, ensure_ascii=False)[1:-1] for key, x in table.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    folder = HERE / sd.__version__
    if (folder / "interface.json").exists():
        raise SystemExit(f"Version {sd.__version__} is recorded already.")
    (folder / "models").mkdir(parents=True, exist_ok=True)
    for name, model in models().items():
        sd.save(model, folder / "models" / f"{name}.toml")
    write(folder / "models.json", meanings(folder))
    write(folder / "verdicts.json", verdicts(folder))
    write(folder / "interface.json", interface())
