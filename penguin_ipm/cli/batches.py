"""The commands that run many fits. The same command resumes one that was stopped."""

from pathlib import Path
from typing import Annotated

import typer

from penguin_ipm.cli import options
from penguin_ipm.cli.options import AllowPython, ConfigFile, Device, Scheduler, Seed, Set, Source, Texts, app, option
from penguin_ipm.cli.terminal import say, show_result

Resumable = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="The folder to write or resume. By default one under runs/.")
]
Shard = Annotated[str | None, option("I/N", "Do only the I-th of N shares, counting from 1.")]
Vectorise = Annotated[
    bool | None, typer.Option("--vectorise/--threads", help="By default threads on one CPU device, else vectorised.")
]


@app.command()
def batch(
    source: Source,
    grid: Annotated[Texts, option("KEY=[A,B]", "Values of a dotted key. Repeatable.")] = None,
    datasets: Annotated[Path | None, option("DIR", "A folder with a file or a subfolder for each data set.")] = None,
    role: Annotated[
        str | None, typer.Option("--input", metavar="NAME", help="The input under `data` that those files replace.")
    ] = None,
    replicates: Annotated[int | None, option("N", "Simulate and refit N data sets.")] = None,
    keep: Annotated[Texts, option("NAME", "A quantity for the table. Repeatable.")] = None,
    method: Annotated[str | None, option("mode|laplace|nuts", "By default laplace.")] = None,
    out: Resumable = None,
    seed: Seed = None,
    settings: Set = None,
    device: Device = None,
    vectorise: Vectorise = None,
    scheduler: Scheduler = None,
    shard: Shard = None,
    allow_python: AllowPython = False,
) -> None:
    """Fit a grid of configs, a folder of data sets, or simulated replicates."""
    from penguin_ipm.api.batches import run_batch

    done = run_batch(
        source,
        out=out or Path("runs", f"{source.resolve().stem}-batch"),
        grid=options.overrides(grid),
        datasets=datasets,
        input=role,
        replicates=replicates,
        seed=seed,
        keep=keep or (),
        method=method,
        overrides=options.overrides(settings),
        device=device,
        vectorise=vectorise,
        scheduler=scheduler,
        shard=shard,
        allow_python=allow_python,
    )
    say(repr(done) + f"\nResults: {done.path}" * (done.finished == done.size))
    if done.failed or (done.finished < done.size and not shard):
        raise typer.Exit(3)


@app.command()
def power(
    config: ConfigFile,
    out: Resumable = None,
    settings: Set = None,
    device: Device = None,
    vectorise: Vectorise = None,
    scheduler: Scheduler = None,
    shard: Shard = None,
) -> None:
    """Find how many birds to tag, and for how long, to detect the effect of a closure."""
    from penguin_ipm.api import batches

    out, changes = out or Path("runs", config.stem), options.overrides(settings)
    result = batches.power(
        config, out=out, overrides=changes, device=device, vectorise=vectorise, scheduler=scheduler, shard=shard
    )
    show_result(result, out)
    if not result.tables and not shard:
        raise typer.Exit(3)
