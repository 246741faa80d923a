"""The production model's findings and figures."""

import numpy as np

from penguin_ipm.core.display import Chapter, Figure, Layer, Panel, number
from penguin_ipm.core.model import Data
from penguin_ipm.models.results import Results
from penguin_ipm.models.series import fit_panels


def _resighting_figures(data: Data, years: np.ndarray, results: Results) -> list[Figure]:
    matrix, seen_in = data["matrix"], years[data["tag_years"]] + 1
    expected, panels = np.zeros_like(matrix), []
    expected[np.triu_indices(len(matrix))] = results.value("resighted")
    for i, year in enumerate(seen_in - 1):
        layers = [
            Layer(mark="line", x=seen_in[i:], y=expected[i, i:], label="Expected", colour=1),
            Layer(mark="rings", x=seen_in[i:], y=expected[i, i:], colour=1),
            Layer(mark="points", x=seen_in[i:], y=matrix[i, i:], label="Observed"),
        ]
        title = f"{'Last seen' if i else 'Tagged'} in {year}" + " (left out)" * (not data["used"][i].any())
        panels.append(Panel(title=title, x_label="Year next seen", y_label="Birds", layers=layers, y_range=(0, None)))
    rates = Panel(
        x_label="Year", y_label="Probability", layers=results.intervals(results["resighting"], seen_in), y_range=(0, 1)
    )
    return [
        Figure(name="resighting", title="Resighting", caption=f"Bars are {results.band_name}s.", panels=[rates]),
        Figure(name="resightings", title="Resightings", panels=panels),
    ]


def chapters(data: Data, years: np.ndarray, results: Results) -> list[Chapter]:
    survival = results["survival"]
    worst = survival["middle"].idxmin()
    findings = [
        f"Moulting adult females in {years[-1]}: {results.in_words('moulters', str(years[-1]))}.",
        f"Adult survival was lowest in {worst}, at {results.in_words('survival', worst)}.",
        f"Typical breeding success, H: {results.in_words('success')}.",
    ]
    if "matrix" in data:
        findings.append(
            f"Birds tagged: {results.in_words('tagged')}. Overdispersion D²: {number(results.value('dispersion')[0])}."
        )
    if not results.draws:
        findings.append(
            "Intervals come from the Hessian, and treat a mortality at its bound as known. The method nuts "
            "gives better ones."
        )
    trends = [
        Figure(
            name=name,
            title=title,
            caption=f"Bars are {results.band_name}s.",
            panels=[
                Panel(
                    x_label="Year", y_label=unit, layers=results.intervals(results[name], years[:-1]), y_range=(0, top)
                )
            ],
        )
        for name, title, unit, top in (
            ("survival", "Adult survival", "Survival", 1.02),
            ("breeding_success", "Breeding success", "Daughters a female", None),
        )
    ]
    panels = fit_panels(years, data["moult_counts"].values, results.value("moulters"), "Moult counts", "Adult females")
    panels += fit_panels(
        years,
        data["juvenile_proportion"].values,
        results.value("juvenile_proportion"),
        "Juvenile proportion",
        "Share of moulters",
    )
    fits = [
        Figure(name="fits", title="Fits and residuals", panels=panels),
        *(_resighting_figures(data, years, results) if "matrix" in data else []),
    ]
    return [
        Chapter(name="findings", title="Findings", findings=findings, figures=trends),
        Chapter(name="fit", title="The fit in detail", figures=fits),
    ]
