"""The tables and statements of Steiner, Tuljapurkar, Coulson and Horvitz (2012)."""

from functools import partial

import numpy as np
import pytest

import symdemog as sd

SWAN, MYRSINE = sd.example("swan"), sd.example("myrsine")

# Table 2: N(0), N(1) and N(2).
SWAN_DURATIONS = [
    [
        [4.4096, 0, 0, 0, 0],
        [2.0825, 2.8451, 2.2503, 2.3149, 2.4051],
        [1.2526, 0.3003, 3.8368, 0.8501, 0.8062],
        [2.7415, 0.8025, 2.5529, 5.5022, 2.1525],
        [1.7115, 0.5098, 1.7451, 1.9397, 4.3645],
    ],
    [
        [3.4096, 0, 0, 0, 0],
        [2.0825, 2.7325, 2.2661, 2.316, 2.4072],
        [1.2526, 0.4447, 2.8567, 0.8505, 0.807],
        [2.7415, 1.1884, 2.5708, 4.5044, 2.1544],
        [1.7115, 0.755, 1.7574, 1.9406, 3.3675],
    ],
    [
        [2.4096, 0, 0, 0, 0],
        [2.0825, 2.5657, 2.2876, 2.3177, 2.4101],
        [1.2526, 0.6586, 1.8743, 0.8511, 0.8079],
        [2.7415, 1.7599, 2.5951, 3.5068, 2.157],
        [1.7115, 1.1182, 1.774, 1.942, 2.3703],
    ],
]
# Table 3: N, row by row.
MYRSINE_DURATIONS = """
1 0 0 0 0 0 0 0 0 0 0 0 0 0 0
0 1 0 0 0 0 0 0 0 0 0 0 0 0 0
1.8233 1.5165 3.1765 0.3641 0.1339 0.0794 0.044 0.0231 0.0044 0 0 0 0 0 0
2.0871 3.482 3.6361 5.6277 2.0698 1.2273 0.6808 0.3571 0.068 0 0 0 0 0 0
1.4717 2.5648 2.5639 3.7744 5.6449 2.4573 1.1301 0.8109 0.1362 0 0 0 0 0 0
0.7551 1.3094 1.3155 1.948 2.6482 3.4881 1.1005 0.6409 0.1934 0 0 0 0 0 0
0.5786 1.0043 1.0079 1.4909 2.066 2.3418 3.2243 0.7658 0.1298 0 0 0 0 0 0
0.6775 1.176 1.1804 1.7462 2.4141 2.7895 3.4372 4.0628 0.1546 0 0 0 0 0 0
0.5788 1.0047 1.0084 1.4918 2.0628 2.3806 2.9554 3.2951 3.7464 0 0 0 0 0 0
0.5401 0.9374 0.9409 1.3919 1.9246 2.2211 2.7574 3.0744 3.4954 3.7122 0 0 0 0 0
0.5869 1.0186 1.0224 1.5126 2.0914 2.4136 2.9964 3.3409 3.7984 4.034 4.1895 0 0 0 0
0.3818 0.6626 0.6651 0.9839 1.3605 1.5701 1.9492 2.1733 2.4709 2.6242 2.7254 2.8445 0 0 0
0.6856 1.19 1.1945 1.7671 2.4434 2.8198 3.5006 3.9031 4.4376 4.7129 4.8946 5.1086 5.2582 0 0
5.1934 9.014 9.0478 13.3851 18.5077 21.3587 26.5159 29.5644 33.613 35.6982 37.0744 38.6956
    39.8285 42.039 35.3096
7.1604 12.428 12.4746 18.4546 25.5173 29.4482 36.5586 40.7617 46.3436 49.2185 51.1161 53.3512
    54.9133 57.961 64.6904
"""


@pytest.mark.parametrize("age", range(3))
def test_table_2(age):
    # The printed T(a) have four decimals, and multiply durations of up to 4.5.
    assert sd.stage_durations(SWAN, age=age).to_numpy() == pytest.approx(
        np.array(SWAN_DURATIONS[age]), abs=5.1e-4
    )


def test_how_a_newborn_swan_spends_its_life():
    life, durations = sd.life_expectancy(SWAN, "immature"), sd.stage_durations(SWAN, "immature")
    assert life == pytest.approx(12.198, abs=5e-4)
    parts = np.array([durations.iloc[0], durations.iloc[1], durations.iloc[2:].sum()])
    assert parts.round(2).tolist() == [4.41, 2.08, 5.71]
    assert (100 * parts / life).round().tolist() == [36, 17, 47]


def test_the_swan_does_not_pretend_to_know_later_ages():
    for ask in (
        partial(sd.life_expectancy, age=4),
        partial(sd.stage_survivorship, age=4),
        partial(sd.survival_elasticity, during=3),
        partial(sd.survival_elasticity, during="1+"),
        partial(sd.survivorship_factor, stage="high", age=3),
        sd.projection_model,
    ):
        with pytest.raises(sd.NoAnswerError, match="final_durations"):
            ask(SWAN)


def test_table_3():
    printed = np.array(MYRSINE_DURATIONS.split(), dtype=float).reshape(15, 15)
    found = sd.stage_durations(MYRSINE).to_numpy()
    # N rises with every entry of T, so the ends of T's rounding bracket what was printed.
    survival = MYRSINE.survival.to_numpy()
    half = np.where(survival, 5e-5, 0)
    half[:, :8] = np.where(survival[:, :8], 5e-4, 0)
    low, high = (np.linalg.inv(np.eye(15) - survival - sign * half) for sign in (-1, 1))
    assert ((low - 5e-5 <= printed) & (printed <= high + 5e-5)).all()
    assert found == pytest.approx(np.linalg.inv(np.eye(15) - survival), rel=1e-12, abs=1e-12)
    assert sd.life_expectancy(MYRSINE).iloc[:2].round(3).tolist() == [23.511, 38.293]


def test_stasis_shortens_lengthens_or_only_trades_life():
    change = sd.stasis_sensitivity(MYRSINE, start="seedling")
    third, ninth, twelfth = (change.iloc[:, k - 1] for k in (3, 9, 12))
    assert third.iloc[2] > 0 > third.iloc[3:].max() and third.sum() < 0
    assert ninth.iloc[3:8].max() < 0 < ninth.iloc[8:].min() and ninth.sum() > 0
    assert not twelfth.iloc[:11].any() and twelfth.iloc[11] > 0 > twelfth.iloc[12:].max()
    # Exactly traded if survival is 0.99 from there on; the printed T has 0.9899 in this stage.
    survival = MYRSINE.survival
    survival.iloc[12, 11] = 0.3416
    traded = sd.stasis_sensitivity(sd.Model(survival=survival), "40-49 mm", start="seedling")
    assert traded.sum() == pytest.approx(0, abs=1e-12)


def test_seedlings_are_more_sensitive_than_suckers_only_to_stasis_in_the_third_stage():
    change = sd.stasis_sensitivity(MYRSINE)
    for k, more in ((2, True), (8, False), (11, False)):
        own = change.iloc[:, k].loc[MYRSINE.stages[k]]
        assert (own["seedling"] > own["sucker"]) == more


def test_survivorship_peaks_are_more_than_60_years_apart():
    peaks = sd.stage_survivorship(MYRSINE, "seedling", age="0-100").idxmax()
    assert peaks["100+ mm"] - peaks["2-4 mm"] > 60
