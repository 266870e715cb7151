"""Families that between them have every feature."""

from functools import cache

import symdemog as sd

LESLIE = sd.example("leslie-family")
OWL = sd.example("owl-family")
BY_STATE = sd.example("recruitment-family")
BY_AGE = sd.example("recruitment-by-age-family")
OLD_AGE = sd.ModelFamily(
    stages=["age[1..n]"],
    survival={"age[i] -> age[i+1]": "P[i]", "age[n] -> age[n]": "P[n]"},
    fertility={"age[i] -> age[1]": "F[i]"},
)
PARTIAL = sd.ModelFamily(
    stages=["young[1..alpha-1]", "adult[alpha..omega]"],
    survival={
        "young[i] -> young[i+1]": "s_j",
        "young[alpha-1] -> adult[alpha]": "s_j",
        "adult[i] -> adult[i+1]": "s",
    },
    fertility={"adult[i] -> young[1]": "f"},
    parameters={"alpha": 3, "omega": 8, "s": 0.8, "s_j": 0.6, "f": 1.1},
)
LEFKOVITCH = sd.ModelFamily(
    stages=["size[1..n]"],
    survival={
        "size[i] -> size[i]": "s[i]*(1 - g[i])",
        "size[i] -> size[i+1]": "s[i]*g[i]",
        "size[n] -> size[n]": "s[n]",
    },
    fertility={"size[i] -> size[1]": "f[i]"},
)
SLOW_JUVENILES = sd.ModelFamily(
    stages=["young[1..n]", "adult"],
    survival={
        "young[i] -> young[i]": "s*(1 - g)",
        "young[i] -> young[i+1]": "s*g",
        "young[n] -> adult": "s*g",
        "adult -> adult": "u",
    },
    fertility={"adult -> young[1]": "f"},
)
AGEING = sd.ModelFamily(
    stages=["age[1..n]"],
    survival={"age[i] -> age[i+1]": "P[i]"},
    fertility={"age[i] -> age[1]": "f*i/n"},
    definitions={"P[i]": "exp(-a - b*i)"},
)
MATURING = sd.ModelFamily(
    stages=["young[1..n]", "adult"],
    survival={
        "young[i] -> young[i+1]": "s*(1 - m[i])",
        "young[i] -> adult": "s*m[i]",
        "adult -> adult": "u",
    },
    fertility={"adult -> young[1]": "f"},
    definitions={"m[i]": "logistic(b0 + b1*i)", "u": "exp(-mu)"},
)
SEED_BANK = sd.ModelFamily(
    stages=["seed", "plant[1..n]"],
    survival={"seed -> seed": "d", "seed -> plant[1]": "g", "plant[i] -> plant[i+1]": "P[i]"},
    fertility={"plant[i] -> seed": "F[i]", "plant[i] -> plant[1]": "G[i]"},
)
WAITING = sd.ModelFamily(
    stages=["young[0..y-1]", "waiting[y..m]", "breeder[y..m]"],
    survival={
        "young[i] -> young[i+1]": "s_0",
        "young[y-1] -> waiting[y]": "s_0",
        "waiting[i] -> waiting[i+1]": "s*(1 - a)",
        "waiting[i] -> breeder[i+1]": "s*a",
        "breeder[i] -> breeder[i+1]": "s",
    },
    fertility={"breeder[i] -> young[0]": "b"},
)
# The middle range is empty at y = 1.
SKIPPING = sd.ModelFamily(
    stages=["new[0..0]", "young[1..y-1]", "adult[y..m]"],
    survival={
        "new[i] -> young[i+1]": "s_0",
        "new[i] -> adult[i+1]": "s_0",
        "young[i] -> young[i+1]": "S[i]",
        "young[i] -> adult[i+1]": "S[i]",
        "adult[i] -> adult[i+1]": "S[i]",
    },
    fertility={"adult[i] -> new[0]": "B[i]"},
)


@cache
def recruitment_slopes():
    return sd.derive(sd.growth_rate, BY_STATE, ["a[k]", "B[k]"])
