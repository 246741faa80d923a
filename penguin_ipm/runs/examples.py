"""The bundled examples."""

import re
from pathlib import Path

from penguin_ipm.core.errors import InputError, suggest
from penguin_ipm.runs import files


def _home() -> Path:
    """A wheel carries the examples inside the package; a checkout has them beside it."""
    package = Path(__file__).parents[1]
    return package / "bundled" if (package / "bundled").is_dir() else package.parent


def examples() -> dict[str, str]:
    """Each example's name and the first line of its config."""
    paths = sorted(_home().glob("configs/*.yaml"))
    return {path.stem: path.read_text("utf-8").partition("\n")[0].lstrip("# ") for path in paths}


def copy_example(name: str, folder: Path) -> list[Path]:
    """Copy an example's config and data. Nothing is written if a different file of the same name is there."""
    name = name.removesuffix(".yaml")
    if name not in examples():
        raise InputError(f"There is no example '{name}'. {suggest(name, examples())}")
    text = (_home() / "configs" / f"{name}.yaml").read_text("utf-8")
    wanted = {folder / f"{name}.yaml": text.replace("../data/", "data/").encode()}
    for path in re.findall(r"\.\./(data/[\w/.]+\w)", text):
        wanted[folder / path] = (_home() / path).read_bytes()
    if len(wanted) > 1:
        wanted[folder / "data/SOURCES.md"] = (_home() / "data/README.md").read_bytes()
    for path, content in wanted.items():
        if path.exists() and (path.is_dir() or path.read_bytes() != content):
            raise InputError(f"{path} exists and differs from the example, so nothing was copied. Name another folder.")
    for path, content in wanted.items():
        files.write(path, content)
    return list(wanted)
