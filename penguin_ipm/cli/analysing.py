"""The commands that go on from a config or a run."""

from pathlib import Path
from typing import Annotated

import typer

from penguin_ipm.cli import options
from penguin_ipm.cli.options import (
    AllowPython,
    ConfigFile,
    Device,
    Out,
    Overwrite,
    RunFolder,
    Scheduler,
    Seed,
    Set,
    Source,
    Texts,
    app,
    option,
)
from penguin_ipm.cli.terminal import say, show_lines, show_result


@app.command()
def gof(
    config: ConfigFile,
    out: Out = None,
    settings: Set = None,
    bootstrap: Annotated[int, option("N", "Also estimate ĉ from N simulated data sets.")] = 0,
    overwrite: Overwrite = False,
    allow_python: AllowPython = False,
) -> None:
    """Test encounter data for goodness of fit, and estimate ĉ."""
    from penguin_ipm.api import analyses

    out, changes = options.folder(out, config, "-gof"), options.overrides(settings)
    show_result(
        analyses.gof(
            config, bootstrap=bootstrap, out=out, overrides=changes, overwrite=overwrite, allow_python=allow_python
        ),
        out,
    )


@app.command()
def compare(
    sources: Annotated[
        list[Path], typer.Argument(metavar="RUN RUN... | CONFIG", help="Runs, or a config with `candidates`.")
    ],
    out: Out = None,
    settings: Set = None,
    overwrite: Overwrite = False,
    allow_python: AllowPython = False,
) -> None:
    """Rank models by AICc, or sampled runs by LOO, and average them."""
    from penguin_ipm.api import analyses

    out, changes = options.folder(out, sources[0], "-comparison"), options.overrides(settings)
    show_result(
        analyses.compare(*sources, out=out, overrides=changes, overwrite=overwrite, allow_python=allow_python), out
    )


@app.command()
def simulate(
    source: Source,
    out: Out = None,
    seed: Seed = None,
    method: Annotated[str | None, option("evaluate", "Take a config's starts as the truth, unfitted.")] = None,
    keep_effects: Annotated[bool, typer.Option("--keep-effects", help="Do not draw fresh random effects.")] = False,
    settings: Set = None,
    overwrite: Overwrite = False,
    allow_python: AllowPython = False,
) -> None:
    """Write a data set simulated from a fit, with a config for it."""
    from penguin_ipm.api import analyses

    changes = options.overrides(settings) | ({"inference.method": method} if method else {})
    config = analyses.simulate(
        source, out=options.folder(out, source, "-simulated"), seed=seed, keep_effects=keep_effects, overrides=changes,
        overwrite=overwrite, allow_python=allow_python,
    )  # fmt: skip
    say(f"SIMULATED DATA are in {config.parent / 'data'}. Fit them with: penguin-ipm fit {config}")


@app.command()
def project(
    run: RunFolder,
    prey: Annotated[
        Texts, option("LEVEL|history|FILE", "A scenario; a level is relative to the maximum. Repeatable.")
    ] = None,
    catch: Annotated[
        list[float] | None, option("SHARE", "Also project with this share of the prey taken. Repeatable.")
    ] = None,
    choices: Annotated[
        Path | None, typer.Option("--options", metavar="FILE", help="Management options to compare.")
    ] = None,
    years: Annotated[int, option("N", "How far ahead.")] = 20,
    spills: Annotated[Path | None, option("FILE", "Future oil spills.")] = None,
    threshold: Annotated[
        float | None,
        option(
            "N",
            "A size of concern: female moulters (half the adults counted), or for other species the animals "
            "counted. By default a tenth of the last fitted.",
        ),
    ] = None,
    draws: Annotated[int, option("N", "Trajectories a scenario.")] = 2000,
    seed: Seed = None,
    out: Annotated[Path | None, option("DIR", "By default RUN/projection, which joins the run's report.")] = None,
    overwrite: Overwrite = False,
    allow_python: AllowPython = False,
) -> None:
    """Project a population, and tabulate the risks."""
    from penguin_ipm.api import analyses

    result = analyses.project(
        analyses.as_run(run, allow_python), prey=prey or (), catch=catch or (), years=years, spills=spills,
        threshold=threshold, draws=draws, seed=seed, options=choices, out=out, overwrite=overwrite,
    )  # fmt: skip
    show_result(result, out or run / "projection")


@app.command()
def explain(
    run: RunFolder,
    seed: Seed = None,
    out: Annotated[Path | None, option("DIR", "By default RUN/explanation, which joins the run's report.")] = None,
    overwrite: Overwrite = False,
    allow_python: AllowPython = False,
) -> None:
    """Say what growth responds to, and what made it change."""
    from penguin_ipm.api import analyses

    result = analyses.explain(analyses.as_run(run, allow_python), seed=seed, out=out, overwrite=overwrite)
    show_result(result, out or run / "explanation")


@app.command()
def diagnose(
    run: RunFolder,
    checks: Annotated[
        Texts,
        typer.Argument(
            metavar="[CHECK]...",
            help="profile, jitter, retrospective, hindcast, self_test, laplace, predictive, priors or conflict. "
            "By default all.",
        ),
    ] = None,
    parameter: Annotated[Texts, option("NAME", "What to profile: alpha, resighting[1995]. Repeatable.")] = None,
    replicates: Annotated[int | None, option("N", "Jittered starts (40) and simulated data sets (100).")] = None,
    peels: Annotated[int, option("N", "Years to peel off.")] = 5,
    seed: Seed = None,
    device: Device = None,
    scheduler: Scheduler = None,
    allow_python: AllowPython = False,
) -> None:
    """Check a fit, and add the verdicts to its report."""
    from penguin_ipm.api import analyses

    result = analyses.diagnose(
        analyses.as_run(run, allow_python), *checks or (), parameters=parameter or (), replicates=replicates,
        peels=peels, seed=seed, device=device, scheduler=scheduler,
    )  # fmt: skip
    show_result(result, run)


@app.command()
def export(
    run: RunFolder,
    formats: Annotated[
        Texts, typer.Option("--format", metavar="admb|inp|draws", help="By default admb and inp.")
    ] = None,
    out: Annotated[Path | None, option("DIR", "By default RUN/export.")] = None,
    allow_python: AllowPython = False,
) -> None:
    """Write a run as ADMB's .par, .std and .cor, MARK's .inp, or draws for R."""
    from penguin_ipm.api import analyses

    show_lines(map(str, analyses.export(analyses.as_run(run, allow_python), *formats or (), out=out)), "Wrote ")
