"""The symbols and models that the tables of claims share."""

import symdemog as sd

SYMBOLS = {
    **dict.fromkeys("xy", "real"),
    **dict.fromkeys("abc", "positive"),
    **dict.fromkeys("pq", "probability"),
    **dict.fromkeys("nm", "integer"),
    **dict.fromkeys("jk", "index"),
    **dict.fromkeys("AB", "matrix"),
    **dict.fromkeys("PF", "positive vector"),
    "s": "size",
    "I": "identity",
    "e": "ones",
    "K": "positive matrix",
    "U": "substochastic matrix",
    "u": "vector",
    "w": "stochastic vector",
}
SMALL = {"symbols": SYMBOLS, "sizes": [1, 2], "tested_sizes": [3]}
BIRD = sd.Model(survival=[[0, 0], ["s_0", "s"]], fertility=[[0, "f"], [0, 0]])
AGES = sd.LifeTable(survival=["p0", "p1", "p2"], births=[0, "m1", "m2", "m3"])
STAGES = sd.Model(
    survival=[["s1*(1 - g)", 0], ["s1*g", "s2"]],
    fertility=[[0, "f"], [0, 0]],
    parameters={name: {"value": 0.5, "bounds": [0, 1]} for name in ("s1", "s2", "g")},
)
