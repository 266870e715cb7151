"""Kernels with known answers."""

import symdemog as sd

SHEEP = sd.example("soay-sheep")
# At 100 midpoints, from the code of Ellner, Childs and Rees (2016) and from ipmr 0.0.7.
SHEEP_RATE = 1.020260806
SHEEP_SLOPES = [
    *(0.14151264, 0.41641311, 1.19448357, 3.64701242, -0.00358590, 0.02639701),
    *(0.08221874, 0.01197102, 0.25078242, 0.78638224, 0.05611375),
]


def monocarp(size=(-2.65, 4.5), mesh=250, **more):
    """Oenothera, from the same book."""
    return sd.KernelModel(
        size=size,
        mesh=mesh,
        survival="(1 - p)*logistic(-0.65 + 0.75*size)*normal(size_next, 0.96 + 0.59*size, 0.67)",
        fertility="0.007*p*exp(1 + 2.2*size)*normal(size_next, -0.08, 0.76)",
        definitions={"p": "logistic(p_0 + 6.9*size)"},
        parameters={"p_0": -18},
        **more,
    )


def seed_bank(mesh=30, **more):
    return sd.KernelModel(
        size=(0, 8),
        mesh=mesh,
        discrete=["seed"],
        survival={
            "seed -> seed": "s_b*(1 - e)",
            "seed -> size": "s_b*e*gamma(size_next, k, 3)",
            "size -> size": "normal_cdf(s_0 + 0.2*size)*lognormal(size_next, log(1 + g*size), 0.3)",
        },
        fertility={"size -> seed": "f*size^2"},
        parameters={"s_b": 0.6, "e": 0.3, "k": 4, "s_0": -0.2, "g": 0.7, "f": 0.2},
        **more,
    )
