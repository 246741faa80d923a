"""Which files in a folder of results the program wrote, so that replacing the results deletes no others."""

from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path

LIST = ".written"  # in each folder of results: a relative path a line
DEEPEST = 3
_ALWAYS = ("diagnostics/replicates_*/batch.json", "diagnostics/replicates_*/journals/*.jsonl", f"*{LIST}")
# Version 0.1.0 kept no list. Its figures and copies of inputs are known by the files that name them.
_FIRST_FILES = """
summary.json estimates.csv covariance.csv posterior.csv posterior.nc rates.csv moult_counts.csv config.yaml report.html
about.json truth_simulated.csv comparison.csv averaged.csv gof.csv gof_by_occasion.csv c_hat.csv projection.csv
growth.csv risk.csv differences.csv break_even.csv figures/projection.png figures/bootstrap.png
diagnostics/profile.csv diagnostics/jitter.csv diagnostics/retrospective.csv diagnostics/hindcast.csv
diagnostics/self_test.csv diagnostics/laplace.csv diagnostics/predictive.csv chapters/*.json
"""


def _files(folder: Path) -> list[Path]:
    """Links are files here, and are never followed."""
    return sorted(path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir())


def list_all(folder: Path) -> None:
    (folder / LIST).write_text("".join(f"{path.relative_to(folder).as_posix()}\n" for path in _files(folder)), "utf-8")


def note(path: Path) -> None:
    """Add a file to the list of the folder of results that it is in, if it is in one."""
    for folder in path.absolute().parents[:DEEPEST]:
        if (folder / LIST).is_file():
            with (folder / LIST).open("a", encoding="utf-8") as stream:
                stream.write(f"{path.absolute().relative_to(folder).as_posix()}\n")
            return


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text("utf-8", errors="replace")
    return ""


def _is_of_first_release(folder: Path, name: str) -> bool:
    if name.startswith("figures/"):
        chapters = "".join(map(_text, folder.glob("chapters/*.json")))
        return name in _FIRST_FILES.split() or f'"name":"{name[8:].removesuffix(".png")}"' in chapters
    if name.startswith("data/"):
        return f"file: {name}" in _text(folder / "config.yaml")
    return any(fnmatchcase(name, pattern) for pattern in _FIRST_FILES.split())


def _own(folder: Path) -> set[Path]:
    names = [path.relative_to(folder).as_posix() for path in _files(folder)]
    own = {name for name in names if any(fnmatchcase(name, pattern) for pattern in _ALWAYS)}
    if (folder / LIST).is_file():
        own |= set(_text(folder / LIST).splitlines())
    else:
        own |= {name for name in names if _is_of_first_release(folder, name)}
    inner = [
        part
        for part in (folder / "projection", folder / "explanation", *folder.glob("runs/*"))
        if part.is_dir() and not part.is_symlink()
    ]
    return {folder / name for name in own}.union(*map(_own, inner))


def others(folder: Path) -> list[Path]:
    """The files that the program did not write, relative to the folder."""
    own = _own(folder)
    return [path.relative_to(folder) for path in _files(folder) if path not in own]
