"""Tables 4, 5, 6 and A1 of Cochran and Ellner (1992), to the digits printed."""

from decimal import Decimal

import pytest

import symdemog as sd


def printed(text, rel=0):
    """Within one unit of the last digit, since the tables sometimes cut instead of rounding."""
    return pytest.approx(float(text), abs=10.0 ** Decimal(text).as_tuple().exponent, rel=rel)


@pytest.mark.parametrize(
    ("density", "column"),
    [
        ("high", "1.007 3.87 .0011 52.8 28.2 197.5 152.5 275.2 202.5"),
        ("medium", "1.010 5.29 .0019 36.2 20.1 169.2 122.8 261.8 201.4"),
        ("low", "1.018 14.61 .0039 43.5 24.7 153.6 105.1 275.5 202.3"),
    ],
)
def test_table_4(density, column):
    # The matrices are printed to five digits, and that alone moves T by up to 0.1%.
    expected = [printed(text, rel=1e-3) for text in column.split()]
    assert table_4(sd.example(f"astrocaryum-{density}")) == expected


def table_4(palm):
    return [
        sd.growth_rate(palm),
        sd.net_reproductive_rate(palm),
        sd.maturity_probability(palm, "fruit"),
        sd.age_at_maturity(palm, "fruit", first_age=1),
        sd.age_at_maturity_variance(palm, "fruit") ** 0.5,
        sd.generation_time_growth(palm),
        sd.generation_time_parents(palm),
        sd.generation_time_cohort(palm),
        sd.age_at_reproduction_variance(palm, "fruit") ** 0.5,
    ]


@pytest.mark.parametrize(
    ("newborn", "column"),
    [
        ("seed 1", "3.9605 .011315 3.8072 1.1205"),
        ("small rosette", "28.951 .082710 4.0053 1.0204"),
        ("medium rosette", "111.89 .31967 3.3995 .86664"),
        ("large rosette", "315.15 .90036 2.2005 .49058"),
    ],
)
def test_table_5(newborn, column):
    teasel = sd.example("teasel")
    assert [
        sd.lifetime_offspring(teasel, newborn),
        sd.maturity_probability(teasel, newborn),
        sd.age_at_maturity(teasel, newborn, first_age=1),
        sd.age_at_maturity_variance(teasel, newborn) ** 0.5,
    ] == list(map(printed, column.split()))


def test_survivorship_of_teasel_at_age_2():
    table = sd.survivorship(sd.example("teasel"), first_age=1)
    assert table.loc[2, ["seed 1", "small rosette", "large rosette"]].tolist() == [
        printed("0.994"),
        printed("0.286"),
        printed("0.917"),
    ]
    # The text gives 0.289, but that column of Table A3 sums to 0.238 + 0.245 + 0.023.
    assert table.loc[2, "medium rosette"] == pytest.approx(0.506)


@pytest.mark.parametrize(
    ("stage", "row"),
    [
        ("seed", ".93610 1.0309 0.17839 1.0345 0.18887"),
        ("corm 1", ".056064 2.0309 0.17839 2.0345 0.18887"),
        ("corm 2", ".0050366 3.0309 0.17839 3.0345 0.18887"),
        ("corm 3", ".00047375 4.0779 0.28472 4.0871 0.30178"),
        ("dormant", ".00010755 11.091 6.8870 34.268 30.885"),
        ("one leaf", ".0013973 6.8696 4.6285 21.721 27.124"),
        ("two leaves", ".00053686 12.215 7.1706 36.044 31.034"),
        ("flowering", ".00028724 14.803 7.4980 39.302 31.165"),
    ],
)
def test_table_6(stage, row):
    orchid = sd.genet_view(sd.example("cypripedium"))
    assert [
        sd.stable_stage(orchid)[stage],
        sd.mean_age_in_stage(orchid, first_age=1)[stage],
        sd.age_in_stage_variance(orchid)[stage] ** 0.5,
        sd.mean_age_of_residence(orchid, first_age=1)[stage],
        sd.age_of_residence_variance(orchid)[stage] ** 0.5,
    ] == [printed(text) for text in row.split()]


def test_age_at_maturity_of_the_orchid():
    orchid = sd.genet_view(sd.example("cypripedium"))
    assert sd.age_at_maturity(orchid, "seed", first_age=1) == printed("11.1")
    assert sd.age_at_maturity_variance(orchid, "seed") ** 0.5 == printed("4.608")  # not 8.6


TWO_NEWBORN_TYPES = sd.Model(
    survival=[[0, 0, 0], [0, 0.3, 0], [0.4, 0.5, 0]],
    fertility=[[0, 0, 0.9], [0, 0, 0.6], [0, 0, 0]],
)
SURVIVAL_INTO_NEWBORN_STAGE = sd.Model(
    survival=[[0, 0.1667, 0], [0.72, 0, 0], [0, 0.8, 0]],
    fertility=[[0, 0, 2.75], [0, 0, 0], [0, 0, 0]],
)


@pytest.mark.parametrize(
    ("model", "row"),
    [
        (TWO_NEWBORN_TYPES, "0.7886 2.254 2.27778 2.233"),  # printed as 2.280
        (SURVIVAL_INTO_NEWBORN_STAGE, "1.800 3.224 3.182 3.273"),
    ],
)
def test_table_a1(model, row):
    expected = list(map(printed, row.split()))
    assert [
        sd.net_reproductive_rate(model),
        sd.generation_time_growth(model),
        sd.generation_time_parents(model),
        sd.generation_time_cohort(model),
    ] == expected
    assert sd.weighted_lifetime_offspring(model, sd.newborn_distribution) == expected[0]


def test_a_reference_stage_can_put_lifetime_offspring_above_1_in_a_declining_population():
    model = TWO_NEWBORN_TYPES
    weighted = sd.weighted_lifetime_offspring(model, sd.newborn_distribution, reference="1")
    assert (weighted, sd.growth_rate(model)) == (printed("1.0646"), pytest.approx(0.9))


def test_large_teasel_rosettes_have_their_own_limit_of_reproductive_value():
    teasel = sd.example("teasel")
    limit, old = (
        sd.reproductive_value_limit(teasel),
        sd.reproductive_value_by_age(teasel, max_age=99),
    )
    types = ["seed 1", "small rosette", "medium rosette", "large rosette"]
    assert limit[types].tolist() == pytest.approx(old.loc[99, types].tolist(), rel=1e-12)
    assert limit["large rosette"] > 1.05 * limit["medium rosette"]
