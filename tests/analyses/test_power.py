"""Power analysis."""

import numpy as np
import pytest
from conftest import example
from scipy import stats

from penguin_ipm import power
from penguin_ipm.analyses.power.closure import PowerConfig
from penguin_ipm.analyses.power.trials import cells, summarise
from penguin_ipm.core.errors import InputError


@pytest.mark.slow
def test_false_alarms_are_at_their_level_and_power_rises_with_the_effect(tmp_path):
    changes = {"years": [6], "tagged": [300], "effect": [0.2, 0.7], "replicates": 300, "level": 0.1}
    result = power(example("island_closure"), overrides=changes, out=tmp_path / "out")
    null, small, large = (row for _, row in result.tables["power"].iterrows())
    assert null["power"] == pytest.approx(0.1, abs=3 * (2 * 0.1 * 0.9 / 300) ** 0.5)
    assert null["critical_value"] > stats.norm.isf(0.05)  # the Wald test would reject too often
    assert small["power"] < 0.6 < 0.8 < large["lower"]
    assert "No design detects a 20% cut" in result.findings[0]
    assert "300 birds a year on each island for 6 years" in result.findings[1]
    assert "SIMULATED DATA" in (tmp_path / "out/report.html").read_text()


def test_power_matches_the_normal_formula_and_a_failure_counts_as_no_detection():
    config = PowerConfig(
        analysis="power", islands={"a": {"closed": [0, 1]}}, effect=[0.3], tagged=[10], years=[4], replicates=4000
    )
    rng = np.random.default_rng(0)
    entries = [
        cell
        | {
            "converged": bool(i % 10 or not cell["effect"]),
            "rows": {"estimate": [rng.normal(-3 * bool(cell["effect"]))], "se": [0.5]},
        }
        for cell in cells(config)
        for i in range(4000)
    ]
    row = summarise(config, entries).iloc[1]
    assert row["lower"] < 0.9 * stats.norm.cdf(3 - 1.96) < row["upper"]
    assert (row["failed"], row["critical_value"]) == pytest.approx((400, 2 * 1.96), rel=0.05)


def test_check_reads_a_design_and_fit_points_to_power(cli):
    assert "9,600 SIMULATED" in cli("check", example("island_closure"))[1]
    assert "Run it with: penguin-ipm power" in cli("fit", example("island_closure"))[1]


def test_a_design_that_cannot_show_a_closure_is_refused():
    with pytest.raises(InputError, match="no island is both open and closed"):
        power(example("island_closure"), overrides={"years": [3]})
