"""What the fit of a custom model shows: every quantity, since none is known to matter most."""

import numpy as np
import pandas as pd

from penguin_ipm.core.display import Chapter, Figure, Panel
from penguin_ipm.core.model import Model
from penguin_ipm.study.results import Results
from penguin_ipm.study.study import Findings


def findings(model: Model, results: Results) -> Findings:
    names = list(dict.fromkeys(results.estimates["parameter"]))
    meanings = {p.name: f" ({p.description})" for p in model.parameters if p.description}
    lines = [
        f"{name}{meanings.get(name, '')}: {results.in_words(name, results[name].index[0])}."
        for name in names
        if len(results[name]) == 1
    ]
    figures = []
    for name in names:
        if 1 < len(rows := results[name]) <= 2000:
            x = pd.to_numeric(rows.index, errors="coerce").to_numpy()
            if np.all(np.diff(x) > 0):
                panel = Panel(y_label=name, layers=results.trend(name, x))
            else:
                layers = results.intervals(rows, np.arange(len(rows)))
                panel = Panel(y_label=name, layers=layers, categories=list(rows.index))
            figures.append(Figure(name=name, title=name, panels=[panel]))
    return Findings([Chapter(name="findings", title="Findings", findings=lines, figures=figures)])
