"""Nonlinear models whose answers are known."""

import symdemog as sd

ORDER = ["b", "c_el", "c_ea", "c_pa", "mu_l", "mu_a"]
# Costantino et al. (1997), and Dennis et al. (1995).
BEETLE = sd.example("tribolium")
CYCLING = BEETLE.at(dict(zip(ORDER, [11.6772, 0.0093, 0.0110, 0.0178, 0.5129, 0.1108])))


def two_stages(fertility, maturing="1/2", staying="1/2", **parameters):
    survival = {"J -> A": maturing, "A -> A": staying}
    return sd.NonlinearModel(
        survival=survival, fertility={"A -> J": fertility}, parameters=parameters
    )


ALLEE = two_stages("b*n[A]/(1 + n[A]^2)", b=2.5)
RICKER = two_stages("b*exp(-n[A])", b=5)
LOGISTIC = sd.NonlinearModel([["r*(1 - sum(n))"]], parameters={"r": 3.2})
# Births by the harmonic mean, after Caswell and Weeks (1986).
SEXES = sd.NonlinearModel(
    survival={"z -> m": "rho*s", "z -> f": "(1 - rho)*s", "m -> m": "s_m", "f -> f": "s_f"},
    fertility={"m -> z": "k*n[f]/(n[m] + n[f])", "f -> z": "k*n[m]/(n[m] + n[f])"},
    parameters={"k": 6, "s": 0.5, "rho": 0.5, "s_m": 0.2, "s_f": 0.8},
)
# Two species. They coexist at x = (1 - a)/(1 - a b) and y = (1 - b)/(1 - a b).
RIVALS = sd.NonlinearModel(
    {"x -> x": "exp(r*(1 - n[x] - a*n[y]))", "y -> y": "exp(r*(1 - n[y] - b*n[x]))"},
    parameters={"r": 0.5, "a": 0.5, "b": 0.25},
)
# x (1 + x^2) = a (1 + x^2) + b x^2 has three roots for b = 4 and small a, with folds at each end.
SWITCH = sd.NonlinearModel([["a/sum(n) + b*sum(n)/(1 + sum(n)^2)"]], parameters={"a": 0.02, "b": 1})


def near(*numbers):
    return lambda model: sd.equilibrium(model, near=list(numbers))
