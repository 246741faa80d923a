"""Fitting, and the run that results."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Model
from penguin_ipm.core.progress import current
from penguin_ipm.core.runtime import on_device
from penguin_ipm.report import page
from penguin_ipm.runs import files, record
from penguin_ipm.runs.record import SUMMARY, Record

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from penguin_ipm.config.shared import Config
    from penguin_ipm.study.study import Study

PathLike = str | os.PathLike[str]
ConfigLike = PathLike | Mapping[str, Any] | Model


class Run(Record):
    """A fitted model, from `fit` or `load_run`.

    `summary` is a dictionary, `estimates` and `posterior` are DataFrames, and `folder` holds the files.
    """

    _model: Model | None = None  # a model made in Python, which no config can rebuild
    _allow_python = False

    def to_arviz(self) -> Any:
        """The draws as ArviZ holds them: InferenceData in ArviZ 0.x, a DataTree in 1.x."""
        from penguin_ipm.runs import posterior

        if self.posterior is None:
            raise InputError("This run has no draws. Fit it with method='nuts'.")
        return posterior.to_arviz(self.folder / "posterior.nc")

    @property
    def figures(self) -> list[str]:
        """The names that `plot` takes."""
        return [spec.name for chapter in record.chapters(self) for spec in chapter.figures]

    def plot(self, name: str) -> "Figure":
        """One of the report's figures, as a matplotlib figure."""
        return page.named_figure(self.summary, record.chapters(self), name)

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Copy the run to a folder, with its report, and use that folder from now on."""
        if self.folder in Path(folder).resolve().parents:
            raise InputError(f"{folder} is inside the run itself. Choose a folder outside it.")
        with files.staged(Path(folder), SUMMARY, overwrite=overwrite) as partial:
            shutil.copytree(self.folder, partial, dirs_exist_ok=True, copy_function=shutil.copyfile)
            page.write_report(Record(partial))
        self.folder = Path(folder).resolve()

    def __repr__(self) -> str:
        return "\n".join(filter(None, [self.summary["title"], record.stamp(self.summary), *self.summary["verdict"]]))

    def _repr_html_(self) -> str:
        return page.summary_html(self.summary, record.chapters(self)[:1])


def load_run(folder: PathLike, *, model: Model | None = None, allow_python: bool = False) -> Run:
    """Open a run folder.

    Analyses that refit need the model again. For a run made from a `Model`, give it as `model`; for one whose
    config names a Python file, give `allow_python`.
    """
    run = Run(Path(folder))
    run._model, run._allow_python = model, allow_python
    return run


def open_study(
    config: ConfigLike, overrides: Mapping[str, Any] | None, *, allow_python: bool
) -> AbstractContextManager[tuple["Config", "Study"]]:
    from penguin_ipm.runs import inputs

    if isinstance(config, Model):
        return nullcontext(inputs.from_model(config, overrides))
    return inputs.opened(config, overrides, allow_python=allow_python)


def _draw_report(folder: Path) -> None:
    with current().stage("report", "Drawing the report"):
        page.write_report(written := Record(folder))
    files.write_json(folder / SUMMARY, written.summary | {"seconds": current().seconds})


def fit(
    config: ConfigLike,
    *,
    out: PathLike | None = None,
    method: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    data: Mapping[str, "pd.DataFrame"] | None = None,
    overwrite: bool = False,
    report: bool = True,
    device: str | None = None,
    allow_python: bool = False,
) -> Run:
    """Fit a config, given as a YAML file or a dictionary, or a `Model`.

    `out` is the run folder. Without it the run is temporary until `Run.save`. `method` is evaluate, mode,
    laplace or nuts. `overrides` maps dotted keys to values, as `--set` does. `data` gives DataFrames in place
    of the config's files, by their names under `data`. Bad input raises ValueError; a fit that does not
    converge is returned, and says so.
    """
    from penguin_ipm.runs import fitting, inputs

    changes = {**(overrides or {}), **{f"data.{name}.file": frame for name, frame in (data or {}).items()}}
    changes |= {"inference.method": method} if method else {}
    progress = current()
    progress.seconds = {}
    failure: BaseException | None = None
    with open_study(config, changes, allow_python=allow_python) as (checked, study), on_device(device):
        if simulated := fitting.simulated_inputs(checked):
            progress.note(fitting.simulated_notice(simulated))
        home = Path(tempfile.mkdtemp(prefix="penguin-ipm-")) if out is None else Path(out)
        with files.staged(home, SUMMARY, overwrite=overwrite) as folder:
            inputs.save_config(checked, folder)
            draws_report = out is not None and report
            fitting.fit_into(folder, checked, study, progress, [page.warm_up] * draws_report)
            if draws_report:
                try:
                    _draw_report(folder)
                except (Exception, KeyboardInterrupt) as error:
                    failure = error
        if failure:
            progress.note(f"The fit is saved in {home}, but has no report. `penguin-ipm report` draws one.")
            raise failure
    run = load_run(home, model=config if isinstance(config, Model) else None, allow_python=allow_python)
    if out is None:
        weakref.finalize(run, shutil.rmtree, home, ignore_errors=True)
    return run
