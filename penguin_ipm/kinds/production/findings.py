"""What a production fit shows."""

from collections.abc import Sequence

import numpy as np

from penguin_ipm.core.display import Figure, Layer, against_expected, by_year, number
from penguin_ipm.parts.likelihoods.counts import ColonyCounts
from penguin_ipm.parts.likelihoods.half_matrix import HalfMatrix
from penguin_ipm.study.results import Results
from penguin_ipm.study.study import Findings, two_chapters


def _resighting_figures(tags: HalfMatrix, results: Results) -> list[Figure]:
    matrix, seen_in = tags.data["matrix"], tags.rows + 1
    expected, panels = np.zeros_like(matrix), []
    expected[np.triu_indices(len(matrix))] = results.value("resighted")
    for i, year in enumerate(tags.rows):
        title = f"{'Last seen' if i else 'Tagged'} in {year}" + " (left out)" * (not tags.data["used"][i].any())
        panel = against_expected(seen_in[i:], matrix[i, i:], expected[i, i:], "Birds", title)
        panel.layers.insert(1, Layer(mark="rings", x=seen_in[i:], y=expected[i, i:], colour=1))
        panels.append(panel.model_copy(update={"x_label": "Year next seen"}))
    rates = by_year(results.intervals(results["resighting"], seen_in), "Probability", top=1)
    return [
        results.figure("resighting", "Resighting", rates),
        Figure(name="resightings", title="Resightings", panels=panels),
    ]


def findings(counts: Sequence[ColonyCounts], tags: HalfMatrix | None, results: Results) -> Findings:
    years, worst = counts[0].years, results["survival"]["middle"].idxmin()
    lines = [
        f"Moulting adult females in {years[-1]}: {results.in_words('moulters', str(years[-1]))}.",
        f"Adult survival was lowest in {worst}, at {results.in_words('survival', worst)}.",
        f"Typical breeding success, H: {results.in_words('success')}.",
    ]
    if tags:
        lines.append(
            f"Birds tagged: {results.in_words('tagged')}. Overdispersion D²: {number(results.value('dispersion')[0])}."
        )
    if not results.draws:
        lines.append(
            "Intervals come from the Hessian, and treat a mortality at its bound as known. The method nuts "
            "gives better ones."
        )
    trends = [
        results.figure(name, title, by_year(results.intervals(results[name], years[:-1]), unit, top=top))
        for name, title, unit, top in (
            ("survival", "Adult survival", "Survival", 1.02),
            ("breeding_success", "Breeding success", "Daughters a female", None),
        )
    ]
    panels = [*counts[0].panels(results.value("moulters")), *counts[1].panels(results.value("juvenile_proportion"))]
    fits = [Figure(name="fits", title="Fits and residuals", panels=panels)]
    return Findings(two_chapters(lines, trends, fits + (_resighting_figures(tags, results) if tags else [])))
