"""Projections of the colony."""

import numpy as np
import pandas as pd
import pytest
from conftest import TABLE_9, example, rows
from hypothesis import given
from hypothesis import strategies as st

from penguin_ipm import fit, project
from penguin_ipm.core.errors import InputError
from penguin_ipm.kinds.colony.future import noisy_excess


@pytest.fixture(scope="module")
def table_9():
    held = {name: {"fixed": value} for name, value in TABLE_9.items()}
    return fit(example("robben"), method="evaluate", overrides={"parameters": held})


def test_growth_factors_and_break_even(table_9):
    tables = project(table_9, prey=[0.2, 0.3]).tables
    assert list(tables["growth"]["median"]) == pytest.approx([0.94471, 1.08012], abs=1e-5)
    assert list(tables["break_even"]["median"]) == pytest.approx([0.2269, 305_000], rel=2e-3)
    assert list(tables["projection"]) == ["scenario", "year", "q05", "median", "q95", "unit"]
    assert tables["projection"]["median"][0] == pytest.approx(rows(table_9, "moulters").loc["2010", "estimate"])
    assert tables["risk"]["p_decline"][0] > 0.9 > 0.1 > tables["risk"]["p_decline"][1]
    assert tables["differences"]["p_lower"].item() == 0
    assert "projection" in table_9.figures


def test_growth_never_falls_as_prey_rises(table_9):
    tables = project(table_9, prey=np.linspace(0.05, 1, 12).round(3).tolist(), years=30).tables
    assert np.all(np.diff(tables["growth"]["median"]) >= 0)
    assert np.all(np.diff(tables["risk"]["ratio_median"]) >= 0)


@given(st.floats(0.05, 0.8), st.floats(0.01, 0.15))
def test_future_mortality_has_the_curves_mean_and_the_stated_spread(curve, spread):
    z, weights = np.polynomial.hermite_e.hermegauss(80)
    values = np.asarray(noisy_excess(curve, spread, z))
    mean = np.average(values, weights=weights)
    assert (mean, np.average((values - mean) ** 2, weights=weights) ** 0.5) == pytest.approx((curve, spread))


def test_files_catches_history_and_spills(table_9, tmp_path):
    maximum = 305_000 / 0.2269
    pd.DataFrame({"year": range(2011, 2016), "biomass": 0.2 * maximum}).to_csv(tmp_path / "lean.csv", index=False)
    ends = (
        project(table_9, prey=[0.4, tmp_path / "lean.csv", "history"], catch=[0.5], years=5)
        .tables["risk"]
        .set_index("scenario")["ratio_median"]
    )
    assert ends["lean"] == pytest.approx(ends["0.4 less 50%"], rel=0.01)
    assert ends["history less 50%"] < ends["history"] < ends["0.4"]

    (tmp_path / "oil.csv").write_text("year,month,females_killed,chicks_killed_proportion\n2013,6,1000000,1\n")
    fan = project(table_9, prey=[0.4], years=5, spills=tmp_path / "oil.csv").tables["projection"]
    assert list(fan["q95"] > 0) == [True] * 3 + [False] * 3
    with pytest.raises(InputError, match="relative to the series' maximum"):
        project(table_9, prey=[305000])
    with pytest.raises(InputError, match="has no biomass for 2016"):
        project(table_9, prey=[tmp_path / "lean.csv"], years=6)
