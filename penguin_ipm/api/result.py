"""What an analysis returns."""

from pathlib import Path
from typing import TYPE_CHECKING

from penguin_ipm.analyses.outcome import Analysis
from penguin_ipm.report import page
from penguin_ipm.runs import files, record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """`findings` are sentences, `tables` are DataFrames by name, and `plot` draws one of `figures`."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self.tables = analysis.tables
        self.warnings: list[str] = analysis.about["warnings"]
        self.findings = [line for chapter in analysis.chapters for line in chapter.findings]
        self.figures = [spec.name for chapter in analysis.chapters for spec in chapter.figures]

    def plot(self, name: str) -> "Figure":
        return page.named_figure(self._analysis.about, self._analysis.chapters, name)

    def __repr__(self) -> str:
        about = self._analysis.about
        return "\n".join(filter(None, [about["title"], record.stamp(about), *about["verdict"], *self.findings]))

    def _repr_html_(self) -> str:
        return page.summary_html(self._analysis.about, self._analysis.chapters)


def write_analysis(analysis: Analysis, folder: Path) -> None:
    """Its tables, its labels and its page."""
    for name, table in analysis.tables.items():
        files.write_csv(folder / f"{name}.csv", table)
    files.write_json(folder / "about.json", analysis.about)
    page.write_page(folder, analysis.about, analysis.chapters)
