"""What a CJS fit shows."""

from penguin_ipm.core.display import Chapter
from penguin_ipm.parts.likelihoods.live_encounters import LiveEncounters
from penguin_ipm.parts.marked.findings import describe, resighting_figure
from penguin_ipm.study.results import Results
from penguin_ipm.study.study import Findings


def findings(animals: LiveEncounters, results: Results) -> Findings:
    lines, figures = describe(animals.rates, results)
    lines.append("Survival is apparent: death cannot be told from permanent emigration or the loss of a tag.")
    figures.append(resighting_figure(animals.panel(results)))
    return Findings([Chapter(name="findings", title="Findings", findings=lines, figures=figures)])
