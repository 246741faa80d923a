"""Writing results so that an interruption or a full disk leaves earlier ones whole."""

import json
import math
import re
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.core.progress import current
from penguin_ipm.runs import ownership

# Text that a spreadsheet would run as a formula, unless it is a plain number.
_FORMULA = r"'*(?![-+]?[0-9.]+(?:e[-+]?[0-9]+)?$)\s*[=+\-@\t\r]"
IS_OPEN = "If another program, such as Excel, has a file there open, close it."


def _beside(path: Path, word: str) -> Path:
    return path.with_name(f".{path.name}.{word}-{secrets.token_hex(4)}")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A stream whose contents replace the file in one step, if the block ends without an error."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = _beside(path, "partial")
    try:
        with partial.open("wb") as stream:
            yield stream
        try:
            partial.replace(path)
        except PermissionError as error:
            raise InputError(f"{path} could not be replaced ({error.strerror}). {IS_OPEN} Then try again.") from None
        ownership.note(path)
    finally:
        partial.unlink(missing_ok=True)


def write(path: Path, content: str | bytes) -> None:
    with replacing(path) as stream:
        stream.write(content.encode() if isinstance(content, str) else content)


def plain(value: Any) -> Any:
    """A value as strict JSON holds it, with null for what is not finite."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, value: Any) -> None:
    write(path, json.dumps(plain(value), indent=2, allow_nan=False, ensure_ascii=False) + "\n")


def guard(cell: Any) -> Any:
    return "'" + cell if isinstance(cell, str) and re.match(_FORMULA, cell) else cell


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write a table, with an apostrophe before any text that a spreadsheet would take for a formula."""
    safe = table.apply(lambda column: column if pd.api.types.is_numeric_dtype(column) else column.map(guard))
    write(path, safe.rename(columns=guard).to_csv(index=False, lineterminator="\n"))


def read_csv(path: Path, text: Sequence[str] = ()) -> pd.DataFrame:
    """Read back what `write_csv` wrote. If `text` columns are named, the others are numbers."""

    def unguard(cell: str) -> str:
        return cell[1:] if cell.startswith("'") and re.match(_FORMULA, cell) else cell

    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False).rename(columns=unguard)
        numbers = {name: table[name].replace("", "nan").astype(float) for name in table if text and name not in text}
        return table.map(unguard).assign(**numbers)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path} is missing or damaged ({error}). Restore it from a copy, or fit again.") from None


def unused(path: Path) -> Path:
    """The path, or the first of NAME-2, NAME-3 and so on that is free."""
    return next(p for n in count(1) if not (p := path.with_name(path.name + f"-{n}" * (n > 1))).exists())


def check_target(target: Path, marker: str, *, overwrite: bool) -> None:
    """Only an empty folder is replaced unasked, and only one that holds `marker` is ever replaced."""
    if target.exists() and not (target.is_dir() and not any(target.iterdir())):
        if not (target / marker).is_file():
            raise InputError(f"{target} exists and holds other files, so it is left alone. Choose another --out.")
        if not overwrite:
            raise InputError(
                f"{target} already holds results. Choose another --out, or add --overwrite to replace them."
            )


def _carry_over(old: Path, new: Path) -> None:
    """Move the user's own files from replaced results to the new ones."""
    theirs = ownership.others(old)
    for path in theirs:
        (new / path).parent.mkdir(parents=True, exist_ok=True)
        (old / path).rename(unused(new / path))
    if theirs:
        current().note(f"Kept in {new}, since penguin-ipm did not write them: {listing(theirs)}.")


def _mention_leftovers(target: Path) -> None:
    """They are not removed, because another fit may be filling one at this moment."""
    hidden = [f".{target.name}.{word}-" for word in ("partial", "replaced")]
    if left := [path for path in target.parent.glob(".*") if path.name.startswith(tuple(hidden))]:
        current().note(
            f"Left by a command that was killed, or is still running: {listing(left)}. If none is, delete it."
        )


def _set_aside(partial: Path, target: Path) -> Path:
    """Give finished results a name that can be seen. Windows lets a folder be copied when it cannot be renamed."""
    kept = unused(target)
    with suppress(OSError):
        return partial.rename(kept)
    try:
        shutil.copytree(partial, kept)
    except OSError:
        return partial
    shutil.rmtree(partial, ignore_errors=True)
    return kept


def _take_place(partial: Path, target: Path, marker: str) -> None:
    """If this raises an error, the target is as it was."""
    if target == Path.cwd() and not any(target.iterdir()):  # the shell would be left in a deleted folder
        for entry in sorted(partial.iterdir(), key=lambda entry: entry.name == marker):
            entry.rename(target / entry.name)
        partial.rmdir()
        return
    old = _beside(target, "replaced")
    try:
        if target.exists():
            target.rename(old)
        partial.rename(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
    try:
        if old.exists():
            _carry_over(old, target)
            shutil.rmtree(old)
    except OSError as error:
        current().note(f"Part of the old folder is left in {old} ({error.strerror}). Look in it, then delete it.")


@contextmanager
def staged(target: Path, marker: str, *, overwrite: bool = False) -> Iterator[Path]:
    """A hidden folder to fill, which becomes `target` only if the block ends without an error."""
    check_target(target, marker, overwrite=overwrite)
    target = target.resolve()
    _mention_leftovers(target)
    partial = _beside(target, "partial")
    try:
        partial.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"{target} cannot be made: {error.strerror}. Choose another --out.") from None
    try:
        yield partial
        if not (partial / ownership.LIST).exists():  # a copy of a run brings its own
            ownership.list_all(partial)
    except BaseException:
        shutil.rmtree(partial, ignore_errors=True)
        raise
    try:
        check_target(target, marker, overwrite=overwrite)
    except InputError:
        kept = _set_aside(partial, target)
        raise InputError(f"{target} was filled by something else meanwhile. These results are in {kept}.") from None
    try:
        _take_place(partial, target, marker)
    except OSError as error:
        raise InputError(
            f"{target} could not be replaced ({error.strerror}). {IS_OPEN} The new results are whole, in "
            f"{_set_aside(partial, target)}."
        ) from None
