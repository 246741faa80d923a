"""The application, and the options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from penguin_ipm.core.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

Texts = list[str] | None


def option(placeholder: str, meaning: str) -> Any:
    return typer.Option(metavar=placeholder, help=meaning)


ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML config.")]
RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="A folder that `fit` wrote.")]
Out = Annotated[Path | None, option("DIR", "The folder to write. By default a new one under runs/.")]
Set = Annotated[Texts, typer.Option("--set", metavar="KEY=VALUE", help="Change a dotted config key. Repeatable.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in --out.")]
AllowPython = Annotated[bool, typer.Option("--allow-python", help="Let the config run the Python file that it names.")]


Source = Annotated[Path, typer.Argument(metavar="RUN|CONFIG", help="A run, or a config, which is fitted first.")]
Seed = Annotated[int | None, option("N", "By default the config's.")]
Device = Annotated[str | None, option("cpu|gpu", "By default JAX's choice.")]
Scheduler = Annotated[str | None, option("ADDRESS", "A running Dask scheduler to spread the fits over.")]


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"penguin-ipm {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Integrated population models for seabirds and seals. Start with: penguin-ipm init robben_advice"""


def overrides(settings: Texts) -> dict[str, Any]:
    from penguin_ipm.runs.config import parse_overrides

    return parse_overrides(settings or [])


def folder(out: Path | None, config: Path, suffix: str = "") -> Path:
    from penguin_ipm.runs.files import unused

    return out or unused(Path("runs", config.resolve().stem + suffix))
