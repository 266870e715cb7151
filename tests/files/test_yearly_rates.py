"""A table of yearly rates often ends in rows that are no years."""

import pytest

import symdemog as sd


@pytest.mark.parametrize("last", ["Total", "Mean", "S.D.", "se"])
def test_a_row_that_sums_up_the_years_gets_a_warning(tmp_path, last):
    (rates := tmp_path / "rates.csv").write_text(f"year,S_o\n2001,0.5\n2002,0.25\n{last},0.75\n")
    sd.save(sd.example("recruitment"), model := tmp_path / "bird.toml")
    with pytest.warns(sd.SymdemogWarning, match=f"'{last}' was read as one of the environments"):
        years = sd.load(model, environments=rates)
    assert list(years.environments) == ["2001", "2002", last]
