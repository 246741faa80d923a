"""The commands that lead to a run: init, check, fit and report."""

from pathlib import Path
from typing import Annotated

import typer

from penguin_ipm.cli import options
from penguin_ipm.cli.options import AllowPython, ConfigFile, Device, Out, Overwrite, RunFolder, Set, app, option
from penguin_ipm.cli.terminal import say, show_lines, show_table, show_verdict


@app.command()
def init(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="The example. Leave it out to list them.")
    ] = None,
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to put it.")] = Path(),
) -> None:
    """Copy a bundled example and its data."""
    from penguin_ipm.runs.examples import copy_example, examples

    if name is None:
        show_lines(f"{example:<20} {about}" for example, about in examples().items())
        return
    written = copy_example(name, folder)
    show_lines(map(str, written), "Wrote ")
    say(f"{examples()[written[0].stem]}\nThe config's comments say how to run and change it.")


@app.command()
def check(config: ConfigFile, settings: Set = None, allow_python: AllowPython = False) -> None:
    """Read and summarise the inputs, and fit nothing."""
    from penguin_ipm.analyses.power.closure import PowerConfig
    from penguin_ipm.analyses.power.trials import spec_of
    from penguin_ipm.runs import chapters, fitting, inputs
    from penguin_ipm.runs.config import read_raw, validate

    raw, place, lines = read_raw(config, options.overrides(settings))
    if "analysis" in raw:
        size = spec_of(validate(PowerConfig, raw, place, lines)).size
        say(f"The design is sound. `penguin-ipm power` will fit {size:,} SIMULATED data sets.")
        return
    with inputs.opened(config, options.overrides(settings), allow_python=allow_python) as (checked, study):
        if simulated := fitting.simulated_inputs(checked):
            say(fitting.simulated_notice(simulated))
        show_lines([*study.evidence.overview, *study.unused])
        for table in [*study.evidence.tables, chapters.parameter_table(study.model)]:
            show_table(table)
        say()
        show_lines(study.warnings, "Warning: ")
        say("The config and its inputs can be fitted.")


@app.command()
def fit(
    config: ConfigFile,
    out: Out = None,
    method: Annotated[str | None, option("evaluate|mode|laplace|nuts", "How far to go.")] = None,
    settings: Set = None,
    overwrite: Overwrite = False,
    no_report: Annotated[bool, typer.Option("--no-report", help="Leave the page and figures to `report`.")] = False,
    device: Device = None,
    allow_python: AllowPython = False,
) -> None:
    """Fit a model, and write its run folder and report."""
    from penguin_ipm.api import run
    from penguin_ipm.runs.record import chapters

    out = options.folder(out, config)
    fitted = run.fit(
        config, out=out, method=method, overrides=options.overrides(settings), overwrite=overwrite,
        report=not no_report, device=device, allow_python=allow_python,
    )  # fmt: skip
    show_lines(fitted.summary["unused"])
    show_verdict(fitted.summary)
    scores = {
        "objective": "Objective",
        "marginal_objective": "marginal",
        "neg2loglik": "−2 ln L",
        "aicc": "AICc",
    }
    scores["aicc"] = "QAICc" if fitted.summary.get("c_hat", 1) > 1 else "AICc"
    say(
        "; ".join(
            f"{words} {fitted.summary[key]:.4f}" for key, words in scores.items() if fitted.summary.get(key) is not None
        )
    )
    if fitted.converged:
        show_lines(["", *chapters(fitted)[0].findings])
    say(f"\nResults: {out}" + ("" if no_report else f"\nReport: {out / 'report.html'}"))
    if fitted.summary["converged"] is False:
        raise typer.Exit(3)


@app.command()
def report(folder: RunFolder) -> None:
    """Draw a run's report and figures again."""
    from penguin_ipm.report.page import write_report
    from penguin_ipm.runs.record import Record

    run = Record(folder)
    write_report(run)
    show_verdict(run.summary)
    say(f"Report: {folder / 'report.html'}")


@app.command()
def schema(
    markdown: Annotated[bool, typer.Option("--markdown", help="The config reference in its place.")] = False,
) -> None:
    """Print the JSON Schema of configs, for completion in an editor."""
    import json

    from penguin_ipm.cli import reference

    say(reference.markdown().rstrip() if markdown else json.dumps(reference.json_schema(), indent=1))
