"""What a double-tag fit shows."""

from penguin_ipm.parts.likelihoods.hidden_states import HiddenStates
from penguin_ipm.parts.marked.findings import describe, resighting_figure
from penguin_ipm.study.results import Results
from penguin_ipm.study.study import Findings, two_chapters


def findings(animals: HiddenStates, results: Results) -> Findings:
    lines, figures = describe(animals.rates, results)
    lines.append("Survival allows for tag loss, but not for permanent emigration.")
    return Findings(two_chapters(lines, figures, [resighting_figure(animals.panel(results))]))
