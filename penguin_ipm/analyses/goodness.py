"""Goodness of fit of the CJS model to encounter data, and estimates of ĉ."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import xlogy
from scipy.stats import chi2

from penguin_ipm.analyses.outcome import Analysis, about
from penguin_ipm.batch.jobs import generator
from penguin_ipm.batch.refits import Refit, fit_many
from penguin_ipm.config.shared import Config
from penguin_ipm.core.display import Chapter, Figure, Layer, Panel, table
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.progress import current
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.inference.fitter import Fitter
from penguin_ipm.kinds.cjs.config import CjsConfig
from penguin_ipm.parts.assembly import marked_model
from penguin_ipm.parts.likelihoods.live_encounters import LiveEncounters
from penguin_ipm.parts.marked import overdispersion
from penguin_ipm.parts.marked.contingency import TESTS
from penguin_ipm.parts.marked.rates import Rates
from penguin_ipm.parts.rates.rows import pool_rows
from penguin_ipm.readers.encounters import Encounters
from penguin_ipm.runs.fitting import simulated_inputs
from penguin_ipm.study.study import Study

_ADVICE = {
    ("3.SR", True): (
        "Newly marked animals are seen again less often than others, as transients or young would be. Add `new` to "
        "survival, or transient groups to a colony."
    ),
    ("3.SR", False): "Newly marked animals are seen again more often than others. Try `since_marking` in survival.",
    ("3.Sm", True): "New and old animals differ in when they are next seen. Try `new` or `age` in resighting.",
    ("2.CT", True): (
        "Animals seen one year are more often seen the next (trap-happiness, or uneven detection). Add groups or "
        "covariates to resighting, or use a multistate model."
    ),
    ("2.CT", False): (
        "Animals seen one year are less often seen the next (trap-shyness, or skipped breeding). Use a multistate "
        "model with a breeding state."
    ),
    ("2.CL", True): (
        "Being seen affects sightings for more than a year, as temporary emigration does. Use a multistate model "
        "with an unseen state."
    ),
}


def summarise(components: pd.DataFrame) -> pd.DataFrame:
    """Each test and the total, for each group and for all together."""
    groups = dict.fromkeys([*components["group"], "all"])
    tests = [test for test in TESTS if test in set(components["test"])]
    rows = []
    for group in groups:
        own = components if group == "all" else components[components["group"] == group]
        for test in [*tests, "total"]:
            part = own if test == "total" else own[own["test"] == test]
            statistic, df = float(part["statistic"].sum()), int(part["df"].sum())
            rows.append((test, group, statistic, df, chi2.sf(statistic, df) if df else np.nan))
    return pd.DataFrame(rows, columns=["test", "group", "statistic", "df", "p_value"])


def _in_words(tests: pd.DataFrame, components: pd.DataFrame) -> list[str]:
    overall = tests[tests["group"] == "all"].set_index("test")
    total, c_hat = overall.loc["total"], overdispersion.ratio(components)
    if not total["df"]:
        return ["The data are too sparse for any test, so nothing is known about the fit."]
    words = "do not fit" if total["p_value"] < 0.05 else "show no clear departure from"
    by_group = " and group" * (components["group"].nunique() > 1)
    findings = [
        f"The data {words} the CJS model with rates that vary by year{by_group}: χ² = {total['statistic']:.2f} on "
        f"{total['df']:.0f} df, p = {total['p_value']:.2g}."
    ]
    for test, row in overall.drop("total").iterrows():
        if row["p_value"] < 0.05:
            own = components[components["test"] == test]
            positive = test in ("3.Sm", "2.CL") or (own["sign"] * np.sqrt(own["statistic"])).sum() > 0
            findings.append(f"Test {test} fails (p = {row['p_value']:.2g}). {_ADVICE[str(test), bool(positive)]}")
    without = overdispersion.ratio(components, without_3sr=True)
    findings.append(
        f"ĉ = {c_hat:.3g}, which `c_hat: gof` uses. For a model with transients, `c_hat: gof_without_3sr` uses "
        f"{without:.3g}. A ĉ under 1 is used as 1."
    )
    return findings + ["A ĉ over 3 points to a wrong model more than to noise. Change the model first."] * (c_hat > 3)


def saturated(histories: Encounters, pools: np.ndarray) -> float:
    """The greatest log-likelihood that any model could have: each past has its own chances of each next sighting."""
    n, total = len(histories.times), 0.0
    following, releases = np.full(len(pools), n), histories.releases()
    for at in reversed(range(n - 1)):
        following = np.where(histories.seen[:, at + 1], at + 1, following)
        if (here := releases[:, at]).any():
            past = pool_rows(np.column_stack([pools[here], histories.seen[here, :at]]))[1]
            counts = np.zeros((past.max() + 1, n + 1))
            np.add.at(counts, (past, following[here]), histories.count[here])
            total += xlogy(counts, counts / counts.sum(axis=1, keepdims=True)).sum()
    return total


def _cjs_for(config: Config, encounters: Encounters) -> LiveEncounters:
    """A CJS config's own model. For any other kind, rates by year, with transients if a colony has them."""
    if isinstance(config, CjsConfig):
        return LiveEncounters(config.model_copy(update={"c_hat": 1.0}), encounters)
    survival = "~ time * new" if getattr(getattr(config, "tags", None), "transients", None) else "~ time"
    general = {"model": "cjs", "data": {"encounters": encounters.source}, "survival": survival, "resighting": "~ time"}
    return LiveEncounters(
        CjsConfig.model_validate(general), replace(encounters, codes=1 * encounters.seen, alphabet=("0", "1"))
    )


def _bootstrap(config: Config, encounters: Encounters, n: int) -> tuple[float, str, Figure]:
    cjs, progress = _cjs_for(config, encounters), current()
    model = marked_model("mark_recapture", cjs)
    fitter = Fitter(model)
    with progress.stage("bootstrap", "Simulating and refitting", n):
        fitted = fitter.fit()
        if not fitted.converged:
            raise InputError("The CJS model did not converge, so there is nothing to bootstrap from. Simplify it.")

        expected = Compiled(cjs.expect)(fitted.params, model.data)

        def replicate(number: int) -> Refit:
            histories, pools = cjs.draw(generator(config.inference.seed, number), expected, model.data)
            inputs = fitted.inputs._replace(data=model.data | cjs.as_data((histories, pools)))
            return Refit(fitter, fitter.task(inputs=inputs), saturated(histories, pools))

        deviances = []
        for outcome in fit_many([partial(replicate, number) for number in range(n)]):
            if outcome.estimate and outcome.converged:
                deviances.append(2 * (outcome.estimate.terms["encounters"] + outcome.context))
            progress.advance()
    if not deviances:
        raise InputError("No simulated data set could be refitted, so there is no bootstrap ĉ. Simplify the model.")
    observed = 2 * (fitted.terms["encounters"] + saturated(cjs.encounters, cjs.pools.of))
    c_hat, (counts, edges) = float(observed / np.mean(deviances)), np.histogram(deviances, 20)
    layers = [
        Layer(mark="bars", x=(edges[1:] + edges[:-1]) / 2, y=counts, label="Simulated", colour=1),
        Layer(mark="vline", x=[observed], label="Observed"),
    ]
    finding = (
        f"Bootstrap ĉ = {c_hat:.3g} for survival {cjs.config.survival.formula} and resighting "
        f"{cjs.config.resighting.formula}: "
        f"the deviance is {observed:.1f}, and {np.mean(np.array(deviances) >= observed):.0%} of "
        f"{len(deviances)} simulated "
        f"ones were larger; {n - len(deviances)} refits failed. With many rare histories it understates overdispersion."
    )
    return (
        c_hat,
        finding,
        Figure(
            name="bootstrap",
            title="Bootstrap of the deviance",
            panels=[Panel(x_label="Deviance", y_label="Data sets", layers=layers)],
        ),
    )


def goodness_of_fit(config: Config, study: Study, bootstrap: int) -> Analysis:
    rates = study.can(Rates)  # whose encounters may have phantoms, and lack the animals with no covariate
    if (encounters := rates.pools.as_read if rates else study.can(Encounters)) is None:
        raise InputError("gof tests encounter histories, and this config has none. Use `diagnose` on a run.")
    components = overdispersion.test_components(encounters, overdispersion.groups_of(encounters))
    pooled = overdispersion.pooled_groups(encounters, rates.pools.used if rates else ())
    tests, warnings = summarise(components), list(dict.fromkeys([*study.warnings, *pooled]))
    findings, figures = _in_words(tests, components), []
    c_hats = {
        "gof": overdispersion.ratio(components),
        "gof_without_3sr": overdispersion.ratio(components, without_3sr=True),
    }
    if encounters.layout == "m_array":
        warnings.append(
            "Test 3 is refused: it needs whole histories, and this is an m-array. The total is test 2 alone."
        )
    if len(encounters.alphabet) > 2:
        warnings.append(
            "These tests see only whether an animal was seen. States and tag loss can themselves make them fail."
        )
    if bootstrap:
        c_hats["bootstrap"], finding, figure = _bootstrap(config, encounters, bootstrap)
        findings, figures = [*findings, finding], [figure]
    by_occasion = components[components["df"] > 0]
    tables = [table("Tests", tests), table("By occasion", by_occasion.drop(columns="sign"))]
    return Analysis(
        [
            Chapter(
                name="gof", title="Goodness of fit", findings=[*findings, *study.unused], tables=tables, figures=figures
            )
        ],
        {
            "gof": tests,
            "gof_by_occasion": by_occasion,
            "c_hat": pd.DataFrame(c_hats.items(), columns=["method", "c_hat"]),
        },
        about(f"Goodness of fit: {encounters.source.file.name}", simulated_inputs(config), warnings),
    )
