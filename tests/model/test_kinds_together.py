"""Where the kinds of model meet the public functions, and each other."""

import inspect
import pickle
import warnings
from functools import cache

import numpy as np
import pytest

import symdemog as sd
from symdemog._cli.main import main

STAGES, VALUES = ["J", "A"], {"s": 0.7, "f": 1.5}


def bird(fertility="f", kind=sd.Model, **more):
    rates = {"survival": [[0.1, 0], [0.4, "s"]], "fertility": [[0, fertility], [0, 0]]}
    return kind(**rates, stages=STAGES, parameters=VALUES, **more)


def by_hand(f=1.5, s=0.7):
    return np.array([[0.1, f], [0.4, s]])


def radius(matrix):
    return max(abs(np.linalg.eigvals(matrix)))


def crowded():
    """At its equilibrium the fertility is 0.9*(1 - s)/0.4, whatever f is."""
    return bird("f/crowding", sd.NonlinearModel, definitions={"crowding": "1 + sum(n)/100"})


def family():
    arcs = {"a[i] -> a[i+1]": 0.6, "a[n] -> A": 0.5, "A -> A": "s"}
    rates = {"survival": arcs, "fertility": {"A -> a[1]": "f"}}
    return sd.ModelFamily(stages=["a[1..n]", "A"], **rates, parameters=VALUES | {"n": 2})


def census():
    table = {"stage": list("JJJAAA"), "fate": [*"JA", "dead", *"AA", "dead"], "J": [0] * 4 + [1, 3]}
    return sd.CensusModel(table, stages=STAGES).at(u_2_2="s", f_2_1="f", **VALUES)


ONE_MATRIX = {
    "periodic": lambda: sd.PeriodicModel([bird(), {"survival": [[0.8, 0], [0.1, "s"]]}]),
    "census": census,
    "family": family,
    "kernel": lambda: sd.KernelModel(
        size=(0, 4),
        mesh=4,
        survival="s*logistic(size)*normal(size_next, 1 + size/2, 0.9)",
        fertility="f*size/5*normal(size_next, 1, 0.9)",
        parameters=VALUES,
    ),
    "life table": lambda: sd.LifeTable(survival=[0.5, "s"], births=[0, "f", 1], parameters=VALUES),
    "at equilibrium": lambda: sd.at_equilibrium(crowded()),
    "at low density": lambda: sd.at_low_density(crowded()),
    "mean": lambda: sd.mean_model(model_of("stochastic")),
}
# The others, with the transformation that their refusals name.
OTHERS = {
    "stochastic": (lambda: sd.StochasticModel([bird(), bird("f/2")]), "mean_model"),
    "nonlinear": (crowded, "at_equilibrium"),
    "by age": (
        lambda: sd.AgeStageModel([0.5, "s"], fertility=[0, 3], stages=["J"], last_age="repeat"),
        "projection_model",
    ),
}
QUANTITIES = {
    name: function
    for name in sd.__all__
    if hasattr(function := getattr(sd, name), "formula")
    and all(
        x.default is not x.empty for x in [*inspect.signature(function).parameters.values()][1:]
    )
}
WRAPPERS = {
    "season": lambda m: sd.PeriodicModel([m, m]),
    "environment": lambda m: sd.StochasticModel([m, m]),
    "table": lambda m: sd.StochasticModel(m, environments={"s": [0.6, 0.8]}),
    "collapse": lambda m: sd.collapse(m, {"all": m.stages}),
    "markov_chain": sd.markov_chain,
    "genet_view": sd.genet_view,
    "parameterise": sd.parameterise,
}


@pytest.fixture(autouse=True)
def _quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sd.SymdemogWarning)
        yield


@cache
def model_of(kind):
    return ONE_MATRIX[kind]() if kind in ONE_MATRIX else OTHERS[kind][0]()


def answers(model):
    found = {}
    for name, function in QUANTITIES.items():
        try:
            found[name] = np.asarray(function(model), complex)
        except sd.SymdemogError:
            continue
    return found


@pytest.mark.parametrize("kind", ["periodic", "family", "kernel", "at equilibrium"])
def test_a_kind_with_one_matrix_answers_as_that_matrix_does(kind):
    model = model_of(kind)
    parts = {part: getattr(model, part).to_numpy() for part in ("survival", "fertility")}
    right, found = answers(sd.Model(**parts)), answers(model)
    assert len(right) > 60
    for name, value in right.items():
        np.testing.assert_allclose(found[name], value, 1e-7, 1e-9, err_msg=name)


@pytest.mark.parametrize("kind", ["stochastic", "nonlinear"])
def test_a_kind_without_one_matrix_answers_nothing_that_needs_one(kind):
    own = answers(model_of(kind))
    assert own
    assert not own.keys() & answers(bird()).keys()


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("kind", OTHERS)
def test_a_kind_without_one_matrix_is_refused_at_once_and_the_remedy_works(kind, wrapper):
    remedy, model = OTHERS[kind][1], model_of(kind).at(s=0.7)
    with pytest.raises(sd.InputError, match=remedy):
        WRAPPERS[wrapper](model)
    made = WRAPPERS[wrapper](getattr(sd, remedy)(model))
    is_random = isinstance(made, sd.StochasticModel)
    assert sd.growth_rate(sd.mean_model(made) if is_random else made) > 0
    assert not any("(" in name for name in made.parameters)


@pytest.mark.parametrize("kind", ONE_MATRIX)
def test_every_kind_with_one_matrix_is_a_season_and_an_environment(kind):
    model = model_of(kind)

    def rates(s):
        a, b = (model.at(f=f, s=s).projection.to_numpy() for f in (1, 2))
        return np.array([radius(b @ a), radius((a + b) / 2)])

    year = sd.PeriodicModel([model.fix(f=1), model.fix(f=2)])
    mean = sd.mean_model(sd.StochasticModel(model, environments={"f": [1, 2]}))
    both = [pickle.loads(pickle.dumps(x)) for x in (year, mean)]
    assert list(map(sd.growth_rate, both)) == pytest.approx(rates(0.7))
    slopes = [sd.sensitivity(sd.growth_rate, x, "s") for x in both]
    assert slopes == pytest.approx((rates(0.70001) - rates(0.69999)) / 2e-5, abs=1e-7)


def test_each_environment_has_the_equilibrium_of_its_own_values():
    """Below f = 0.675 there is none, so the distance from the mean must count only once."""
    years = sd.StochasticModel(sd.at_equilibrium(crowded()), environments={"f": [0.8, 2.2]})
    assert sd.mean_model(years).projection.to_numpy() == pytest.approx(by_hand(0.675))


def test_a_season_cannot_change_its_number_of_stages():
    with pytest.raises(sd.InputError, match="Give the family its sizes before"):
        sd.PeriodicModel([family(), family()]).at(n=3)
    with pytest.raises(sd.InputError, match="Give the family its sizes before"):
        sd.StochasticModel(family(), environments={"n": [2, 4]})


def test_fission_is_not_hidden_by_seasons_or_years():
    genets = sd.genet_view(bird(clonal=[[0, 0], [0, 0.1]]))
    for model in (sd.PeriodicModel([genets]), sd.mean_model(sd.StochasticModel([genets]))):
        with pytest.raises(sd.SymdemogError, match="no meaning under fission"):
            sd.life_expectancy(model)


def test_a_response_experiment_is_on_the_computed_models():
    settled = sd.at_equilibrium(crowded())
    pair = [settled, settled.at(s=0.6)]
    fertility = lambda m: m.fertility.iloc[0, 1]  # noqa: E731
    assert sd.ltre(fertility, *pair).difference == pytest.approx(0.225)
    chains = [sd.markov_chain(bird().at(f=f)) for f in (1, 2)]
    assert sd.random_ltre(sd.growth_rate, chains).variance == pytest.approx(0, abs=1e-20)


def test_a_refusal_tells_a_computed_model_from_its_original():
    with pytest.raises(sd.InputError, match="computed from an original that is nonlinear"):
        sd.equilibrium(model_of("at equilibrium"))


def test_a_graph_never_drops_the_arcs_that_lack_values():
    for kind in ("stochastic", "periodic"):
        with pytest.raises(sd.InputError, match="'s' has no value"):
            sd.life_cycle_dot(model_of(kind).at(s=None))


def test_a_target_is_found_close_to_extinction():
    found = sd.target(lambda m: sd.equilibrium(m).sum(), crowded(), "f", 1, bounds=(0, 2))
    assert found == pytest.approx(0.675 * 1.01)


def test_a_coarse_kernel_is_found_within_other_models():
    kernel = model_of("kernel")
    years = sd.StochasticModel(sd.PeriodicModel([kernel]), environments={"f": [1, 2]})
    for model in (years, sd.genet_view(kernel)):
        assert {"eviction", "coarse_mesh"} <= {*sd.diagnose(model).kinds}


def test_the_size_of_a_family_is_no_rate_for_the_classes_needed():
    assert sd.classes_needed(family(), 0.01) == sd.classes_needed(family().fix(n=2), 0.01)


@pytest.mark.parametrize("rate", ["f/(1 + n[1])", "f/(1 + sum(n))"])
def test_density_within_a_season_is_refused_for_what_it_is(rate):
    with pytest.raises(sd.InputError, match="Only a NonlinearModel"):
        sd.PeriodicModel([[[rate]]])


def test_a_remedy_works_on_the_command_line_as_it_is_written(tmp_path, capsys):
    sd.save(model_of("stochastic"), path := str(tmp_path / "years.toml"))
    assert main(["eval", path, "growth_rate(mean_model(model))"]) == 0
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(radius(by_hand(1.125)))
