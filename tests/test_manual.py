"""What the manual shows is run, and its links lead somewhere."""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, rows
from species import table

from penguin_ipm import fit, kinds

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)


def test_every_link_has_its_file_and_heading():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / (name or page.name)
            assert target.exists(), (page, name)
            headings = re.findall("^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", own.lower()).replace(" ", "-") for own in headings], (page, anchor)


def write_spreadsheets():
    birds, sightings = table("songbird", "histories"), []
    for ring, (codes, age, _) in enumerate(birds.loc[birds.index.repeat(birds["freq"])].to_numpy()):
        years = [2001 + i for i, code in enumerate(codes) if code == "1"]
        sightings += [(f"A{ring}", pd.Timestamp(year, 6, 14), age if year == years[0] else None) for year in years]
    nests = {"year": np.repeat(range(2001, 2021), 30), "young": np.random.default_rng(0).poisson(3.1, 600)}
    table("songbird", "counts").to_excel("counts.xlsx", index=False)
    pd.DataFrame(sightings, columns=["ring", "date", "ringing_age"]).to_excel("birds.xlsx", index=False)
    pd.DataFrame(nests).to_excel("nests.xlsx", index=False)


@pytest.mark.slow
def test_the_tutorial_and_then_reading_its_run_into_r(cli):
    write_spreadsheets()
    Path("birds.yaml").write_text(blocks("tutorial.md", "yaml")[0])
    for line in "".join(blocks("tutorial.md", "sh")).splitlines():
        status, output = cli(*line.split()[1:])
        assert (status, "Warning" in output) == (0, False), output
    assert "What drives growth" in Path("runs/birds/report.html").read_text("utf-8")
    assert cli("export", "runs/birds", "--format", "draws")[0] == 0
    if shutil.which("Rscript"):
        Path("read.R").write_text(blocks("outputs.md", "r")[0].replace("songbird", "birds"))
        printed = subprocess.run(["Rscript", "read.R"], capture_output=True, text=True, check=True).stdout
        assert "age=0" in printed
        assert float(printed.split()[-2]) == pytest.approx(0.87, abs=0.15)


def test_the_architecture_pages_kind_is_whole(monkeypatch):
    module = ModuleType("penguin_ipm.kinds.growth.model")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(blocks("architecture.md", "python")[0], vars(module))
    monkeypatch.setattr(kinds, "KINDS", [*kinds.KINDS, "growth"])
    counts = pd.DataFrame({"year": [2001, 2002, 2003], "pairs": [10, 20, 40]})
    run = fit({"model": "growth", "data": {"counts": {"file": counts}}})
    assert rows(run, "rate")["estimate"].item() == pytest.approx(np.log(2))
