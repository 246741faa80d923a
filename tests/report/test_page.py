"""The order and the markup of a report."""

import re
import shutil
from itertools import pairwise

import pytest
from conftest import ROOT

from penguin_ipm import load_run
from penguin_ipm.core.display import Chapter, Figure, Panel, points
from penguin_ipm.report import figures, page

ABOUT = {"title": "A", "warnings": ["Set `c_hat: <b>`."], "simulated_inputs": [], "cautions": ["Too narrow."]}
CHAPTERS = [Chapter(name=name, title=name, findings=[f"Of {name}."]) for name in ("findings", "estimation", "inputs")]


def places(folder, about, *texts):
    html = page.write_page(folder, ABOUT | about, CHAPTERS).read_text("utf-8")
    return [html.index(text) for text in texts]


def test_findings_come_first_and_the_samplers_detail_last_unless_it_failed(tmp_path):
    good = {"converged": True, "verdict": ["It converged.", "R-hat"]}
    texts = ["It converged.", "Of findings.", "<code>c_hat: &lt;b&gt;</code>", "Too narrow.", "Of inputs.", "R-hat"]
    assert (found := places(tmp_path, good, *texts)) == sorted(found)
    bad = {"converged": False, "verdict": ["It did NOT converge.", "R-hat"]}
    assert (found := places(tmp_path, bad, "NOT converge", "R-hat", "Of findings.")) == sorted(found)


@pytest.mark.parametrize("kind", ["colony", "integrated"])
def test_a_saved_runs_page_shows_no_backtick(kind, tmp_path):
    run = load_run(shutil.copytree(next(ROOT.glob(f"tests/saved_runs/*/{kind}")), tmp_path / "run"))
    html = page.write_report(run).read_text("utf-8")
    assert "`" not in html
    assert re.findall('<section id="(.*)"', html)[-1] == "estimation"


def test_the_names_of_groups_of_years_do_not_touch():
    names = ["1989 and more", "1990", "1991", "1992", "1994", "2000", "2001-2003"]
    panel = Panel(layers=[points(range(7), range(7))], categories=names)
    drawn = figures.draw(Figure(name="groups", title="Groups", panels=[panel]))
    boxes = [label.get_window_extent() for label in drawn.axes[0].get_xticklabels()]
    assert not any(left.overlaps(right) for left, right in pairwise(boxes))
