"""The parts of a report that every model kind has."""

import numpy as np
import pandas as pd

from penguin_ipm.core.display import Chapter, Figure, Layer, Panel, Table, line, points, table
from penguin_ipm.core.model import Model, entry_name
from penguin_ipm.inference.estimate import INTERVAL_LEVEL, Estimate
from penguin_ipm.inference.sample.nuts import Sample
from penguin_ipm.inference.verdict import LEAST_ESS, MOST_R_HAT
from penguin_ipm.runs.record import ESTIMATION
from penguin_ipm.study.study import Study

MOST_ROWS = 400


def inputs(study: Study) -> Chapter:
    return Chapter(
        name="inputs",
        title="Inputs",
        order=80,
        findings=[*study.evidence.overview, *study.unused],
        tables=study.evidence.tables,
    )


def parameter_table(model: Model) -> Table:
    def span(values: np.ndarray) -> str:
        return " to ".join(dict.fromkeys(f"{round(end, 4):g}" for end in (values.min(), values.max())))

    rows = [
        [
            p.name, str(p.size), span(p.starts), f"[{round(p.lower.min(), 4):g}, {round(p.upper.max(), 4):g}]",
            "fixed" if p.is_fixed.all() else "random" if p.random else "estimated",
            f"{p.prior[0]}({', '.join(f'{value:.3g}' for value in p.prior[1])})" if p.prior else "", p.description,
        ]
        for p in model.parameters
        if p.size
    ]  # fmt: skip
    columns = ["Name", "Entries", "Start", "Bounds", "Role", "Prior", "Meaning"]
    return Table(title="Parameters", columns=columns, rows=rows)


def numbers(estimate: Estimate, estimates: pd.DataFrame, posterior: pd.DataFrame | None) -> Chapter:
    model = estimate.layout.model
    kind = "intervals, averaged over the profiles of the spreads" if estimate.restricted else "Wald intervals"
    note = f"Lower and upper are the ends of {INTERVAL_LEVEL:.0%} {kind}."
    if posterior is not None:
        estimates = estimates.merge(posterior[["parameter", "index", "q05", "median", "q95"]], how="left")
        note += " q05, median and q95 are posterior quantiles."
    own = estimates["parameter"].isin([p.name for p in model.parameters])
    meanings = [[name, q.description] for name, q in model.quantities.items() if name in estimate.reported]
    terms = pd.DataFrame({"Term": list(estimate.terms), "Value": [f"{v:.4f}" for v in estimate.terms.values()]})
    tables = [parameter_table(model), table("Terms of the objective", terms)]
    for title, rows in (("Parameter estimates", estimates[own]), ("Derived quantities", estimates[~own])):
        more = f" The first {MOST_ROWS} rows are shown; estimates.csv has all." * (len(rows) > MOST_ROWS)
        tables += [table(title, rows[:MOST_ROWS], note + more)] if len(rows) else []
    if meanings:
        tables.append(Table(title="What the derived quantities are", columns=["Name", "Meaning"], rows=meanings))
    return Chapter(name="estimates", title="All estimates", order=70, tables=tables)


def _variance_figure(estimate: Estimate) -> Figure:
    panels = []
    for i, grid, values in estimate.scanned:
        shown = values - estimate.value < 40
        if shown.any():
            x, y = np.append(grid[shown], estimate.x[i]), np.append(values[shown] - estimate.value, 0.0)
            layers = [
                Layer(mark="hline", y=[1.92], label="95% limit"),
                line(np.sort(x), y[np.argsort(x)]),
                Layer(mark="rings", x=x[:-1], y=y[:-1], label="Scanned", colour=1),
                points(x[-1:], y[-1:], "Estimate"),
            ]
            name = estimate.layout.names[i]
            panels.append(
                Panel(x_label=name, y_label="Rise in the marginal objective", layers=layers, log_x=x.min() > 0)
            )
    caption = "At each value the random effects are integrated out and all other parameters are refitted."
    if estimate.restricted:
        caption = "At each value the random effects and all parameters but the spreads are integrated out."
    return Figure(name="variance_profile", title="Profile of the spread", caption=caption, panels=panels)


def _sampler_figure(sample: Sample, posterior: pd.DataFrame, estimate: Estimate) -> Figure:
    moving = posterior.dropna(subset=["r_hat", "ess_bulk"])
    layers = [
        Layer(mark="hline", y=[MOST_R_HAT], label="Limits"),
        Layer(mark="vline", x=[LEAST_ESS]),
        Layer(mark="rings", x=moving["ess_bulk"], y=moving["r_hat"], colour=1),
    ]
    panels = [Panel(title="Every quantity", x_label="Bulk ESS", y_label="R-hat", layers=layers)]
    own = moving[moving["parameter"].isin([p.name for p in estimate.layout.model.parameters])]
    every = max(sample.settings.draws // 250, 1)
    for name, label in own.sort_values("ess_bulk").drop_duplicates("parameter")[["parameter", "index"]][:3].to_numpy():
        draws = sample.draws[name][..., estimate.layout.labels(name, sample.draws[name].shape[-1]).index(label)]
        at, diverging = np.arange(draws.shape[1]), sample.stats["diverging"]
        layers = [
            Layer(mark="trace", x=at[::every], y=chain[::every], colour=i + 1) for i, chain in enumerate(draws[:8])
        ]
        if diverging.any():
            layers.append(points(np.nonzero(diverging)[1], draws[diverging], "Divergences"))
        panels.append(Panel(title=entry_name(name, label), x_label="Draw", layers=layers))
    caption = "Rings should lie right of and below the limits. Traces, a colour a chain, are of the slowest parameters."
    return Figure(name="sampler", title="The sampler's checks", caption=caption, panels=panels)


def checks(estimate: Estimate, sample: Sample | None, posterior: pd.DataFrame | None) -> Chapter:
    figures, findings = [_variance_figure(estimate)], []
    if sample is not None and posterior is not None:
        figures.append(_sampler_figure(sample, posterior, estimate))
        held = np.array(estimate.layout.names)[estimate.layout.is_variance]
        if len(held) and sample.settings.hold_variances:
            findings.append(
                f"The posterior holds {', '.join(held)} at the Laplace estimate, so its intervals leave that "
                "uncertainty out. `inference.variances: sample` includes it."
            )
    return Chapter(name=ESTIMATION, title="How the estimation went", order=40, findings=findings, figures=figures)
