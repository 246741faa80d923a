"""Runs checks on a fit, and adds each to its report."""

from collections.abc import Sequence
from importlib import import_module

import pandas as pd

from penguin_ipm.analyses.checks.common import Check, Options
from penguin_ipm.analyses.outcome import Analysis, about_run
from penguin_ipm.core.display import Chapter
from penguin_ipm.core.errors import InputError, NotApplicable, suggest
from penguin_ipm.runs import files, record
from penguin_ipm.runs.reopening import Fitted

# Each check's title, and its module in `checks`, whose `check` runs it.
CHECKS = {
    "profile": ("Profile", "profile"),
    "jitter": ("Jittered starts", "jitter"),
    "retrospective": ("Retrospective", "peels"),
    "hindcast": ("Hindcast", "hindcast"),
    "self_test": ("Simulate and refit", "self_test"),
    "laplace": ("Laplace's approximation", "importance"),
    "predictive": ("Predictive checks", "predictive"),
    "priors": ("Sensitivity to the priors", "prior_sensitivity"),
    "conflict": ("Conflict between data sets", "conflict"),
}
VERDICTS = {True: "passed", False: "failed", None: "undecided"}


def diagnose(fitted: Fitted, wanted: Sequence[str], options: Options) -> Analysis:
    """Each check is saved as it ends. One that does not apply says so, and stops nothing."""
    run, names = fitted.record, [name.replace("-", "_") for name in wanted] or list(CHECKS)
    for name in set(names) - set(CHECKS):
        raise InputError(f"There is no check '{name}'. {suggest(name, CHECKS)}")
    if run.summary["method"] == "evaluate" or run.summary["max_gradient"] is None:
        raise InputError(f"{run.folder} has no estimates to check. Fit it by laplace or nuts first.")
    if fitted.model.years is not None and not wanted:
        options = options._replace(peels=max(min(options.peels, len(fitted.model.years) - 3), 1))
    chapters, tables, verdicts = [], {}, []
    for name in dict.fromkeys(names):
        title, module = CHECKS[name]
        try:
            found = import_module(f"{__package__}.checks.{module}").check(fitted, options)
            verdict = VERDICTS[found.passed]
        except NotApplicable as reason:
            found, verdict = Check(None, [str(reason)], pd.DataFrame()), "not applicable"
        order = 50 + list(CHECKS).index(name)
        shown = Chapter(
            name=f"check_{name}", title=f"{title}: {verdict}", findings=found.findings, figures=found.figures
        )
        chapters.append(shown.model_copy(update={"order": order}))
        verdicts.append((name, verdict, " ".join(found.findings)))
        if len(found.table):
            tables[name] = found.table
            files.write_csv(run.folder / "diagnostics" / f"{name}.csv", found.table)
        record.save_chapter(run.folder, chapters[-1])
    tables["verdicts"] = pd.DataFrame(verdicts, columns=["check", "verdict", "findings"])
    return Analysis(chapters, tables, about_run(run.summary))
