"""``python -m scripts.reference`` writes docs/reference.md from the docstrings."""

import ast
import inspect
import re
from typing import Any, NamedTuple

import symdemog
from scripts import ROOT

PAGE = ROOT / "docs" / "reference.md"


class Topic(NamedTuple):
    title: str
    pages: str
    # A name belongs to the topic that lists its module, or else the nearest folder above it.
    modules: str


TOPICS = [
    Topic(
        "Models and files",
        "model-format reading-files databases census collapsing",
        "_model _files _databases _demography.collapsing",
    ),
    Topic(
        "Diagnosis and reports",
        "diagnosis report",
        "_analyses.diagnose _analyses.findings _report _files.dot",
    ),
    Topic("Growth", "conventions", "_demography.growth _demography.loops _demography.projection"),
    Topic(
        "Sensitivities, formulas, batches", "sensitivities closed-forms batches", "_verbs _forms"
    ),
    Topic(
        "Survival and reproduction",
        "age-from-stage",
        "_demography.lifespan _demography.cohort _demography.passage _demography.fission "
        "_demography.traits",
    ),
    Topic(
        "Generations and ages",
        "age-from-stage",
        "_demography.generations _demography.newborns _demography.age_in_stage "
        "_demography.value_by_age",
    ),
    Topic(
        "The short term",
        "transients",
        "_demography.transients _analyses.transfer",
    ),
    Topic("Lifetime reproduction", "lifetime-reproduction", "_demography.luck"),
    Topic("Any number of ages", "families", "_model.kinds.family"),
    Topic(
        "Life tables",
        "life-tables",
        "_model.kinds.life_table _model.builders.leslie _demography.life_table",
    ),
    Topic(
        "Age and stage",
        "age-and-stage",
        "_model.kinds.age_stage _demography.age_stage_projection _demography.trading_stages",
    ),
    Topic(
        "Integral projection",
        "kernels",
        "_model.kinds.kernel _analyses.kernel_accuracy _plots.kernels",
    ),
    Topic(
        "Seasons and random years",
        "changing-environments",
        "_model.kinds.changing _demography.seasons _demography.random_years "
        "_demography.small_noise _analyses.accuracy",
    ),
    Topic(
        "Density and two sexes",
        "density-dependence",
        "_model.kinds.nonlinear _demography.density _analyses.equilibria _analyses.bifurcations",
    ),
    Topic(
        "Recruitment and comparison",
        "recruitment",
        "_model.builders.recruitment _model.builders.recruitment_measures "
        "_demography.recruitment _analyses.truncation _analyses.comparison",
    ),
    Topic(
        "Entropy and Markov chains",
        "entropy",
        "_demography.entropy _demography.life_table_entropy _demography.chain "
        "_demography.responses _verbs.integrated _analyses.entropy_and_growth",
    ),
    Topic(
        "Uncertainty, LTREs, targets",
        "uncertainty ltre targets",
        "_analyses.delta _analyses.monte_carlo _analyses.ltre _analyses.targets "
        "_analyses.target_forms _analyses.grids",
    ),
    Topic("Plots", "age-from-stage report", "_plots"),
    Topic("Checking a paper", "checking-a-paper", "_claims"),
    Topic("Errors", "conventions", "_errors"),
    Topic("Extending", "extending", "extend"),
]
TOPIC_OF = {module: topic for topic in TOPICS for module in topic.modules.split()}

HEAD = """\
<!-- Written from the docstrings by `python -m scripts.reference`. Edit those, not this page. -->

# Reference

Every public name, by topic. After `import symdemog as sd`, write `sd.growth_rate(model)`; \
`help(sd.growth_rate)` gives the formula, the limits and the source. Arguments after a lone `*` \
must be named. A class without arguments is not for you to call: functions return or raise it.
"""


def topic_of(module: str) -> Topic:
    place = module
    while place and place not in TOPIC_OF:
        place = place.rpartition(".")[0]
    if not place:
        raise LookupError(f"symdemog.{module} has no topic. Add it to TOPICS in {__file__}.")
    return TOPIC_OF[place]


def names_by_topic() -> dict[Topic, dict[str, Any]]:
    """Every public name with its object. A namespace stands for the names in it."""
    stub = ast.parse((ROOT / "symdemog" / "__init__.pyi").read_text(encoding="utf-8"))
    homes = {
        alias.name: node.module or alias.name
        for node in stub.body
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }
    found: dict[Topic, dict[str, Any]] = {topic: {} for topic in TOPICS}
    for name in sorted(symdemog.__all__):
        thing, names = getattr(symdemog, name), found[topic_of(homes[name])]
        if inspect.ismodule(thing):
            names |= {f"{name}.{part}": getattr(thing, part) for part in sorted(thing.__all__)}
        else:
            names[name] = thing
    return found


def arguments(thing: Any) -> str:
    """The arguments without their types. Of the classes, users call only the kinds of model."""
    if inspect.isclass(thing) and not thing.__module__.startswith("symdemog._model.kinds."):
        return ""
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(thing).parameters.values()
        if not parameter.name.startswith("_")
    ]
    text = str(inspect.Signature(bare))[1:-1].replace("'", '"')
    return re.sub(r"<function (\w+) at \w+>", r"\1", text)


def summary(name: str, thing: Any) -> str:
    """The first paragraph of the docstring, as a cell of a Markdown table."""
    # A dataclass without a docstring is given its signature as one.
    if not thing.__doc__ or thing.__doc__.startswith(f"{name}("):
        return ""
    first = inspect.cleandoc(thing.__doc__).partition("\n\n")[0]
    return " ".join(first.split()).replace("``", "`").replace("|", r"\|")


def link(page: str) -> str:
    heading = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8").partition("\n")[0]
    return f"[{heading.removeprefix('# ')}]({page}.md)"


def anchor(heading: str) -> str:
    """What GitHub makes of a heading, for a link to it."""
    return re.sub(r"[^\w -]", "", heading.strip().lower()).replace(" ", "-")


def page() -> str:
    lines = [HEAD, *(f"- [{topic.title}](#{anchor(topic.title)})" for topic in TOPICS)]
    for topic, names in names_by_topic().items():
        manual = "; ".join(map(link, topic.pages.split()))
        lines += ["", f"## {topic.title}", "", f"In the manual: {manual}.", ""]
        lines += ["| Name | Arguments | Meaning |", "|---|---|---|"]
        for name, thing in names.items():
            given = arguments(thing)
            lines.append(f"| `{name}` | {given and f'`{given}`'} | {summary(name, thing)} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
    print(f"Wrote {PAGE.name}")
