"""A batch's folder. Each process appends to a journal of its own, a line a fit, so a crash loses no finished one."""

import csv
import io
import json
import os
import secrets
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO

from penguin_ipm.batch.jobs import Entry, Spec
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.version import __version__
from penguin_ipm.runs import files
from penguin_ipm.runs.record import FORMAT_VERSION

MANIFEST = "batch.json"


def claim(folder: Path, spec: Spec) -> Spec:
    """Start a batch in the folder, or join the one that is there if it is the same."""
    manifest = folder / MANIFEST
    strangers = (
        [path for path in folder.glob("*") if not path.name.startswith(f".{MANIFEST}")] if folder.is_dir() else []
    )
    if not manifest.exists():
        if strangers or folder.is_file():
            raise InputError(f"{folder} exists and is not a batch, so it is left alone. Choose another --out.")
        draft = folder / f".{MANIFEST}.{secrets.token_hex(4)}"
        files.write_json(
            draft,
            {
                "format_version": FORMAT_VERSION,
                "digest": spec.digest,
                "version": __version__,
                "guide": spec.guide,
                "settings": spec.settings,
            },
        )
        try:
            os.link(draft, manifest)  # of shards that start together, exactly one succeeds
        except FileExistsError:
            pass
        except OSError:  # a file system with no links
            draft.replace(manifest)
        draft.unlink(missing_ok=True)
    try:
        saved = json.loads(manifest.read_text("utf-8"))
        same, guide = saved["digest"] == spec.digest, saved["guide"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{manifest} is damaged. Restore it, or choose another --out.") from None
    if not same:
        raise InputError(
            f"{folder} holds a batch with another config, other data or other options, and resuming would mix the "
            "two. Undo the change, or choose another --out."
        )
    return replace(spec, guide=guide)


class Journal:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._own: IO[bytes] | None = None

    def append(self, entry: Entry) -> None:
        if self._own is None:
            (self.folder / "journals").mkdir(exist_ok=True)
            self._own = (self.folder / "journals" / f"{secrets.token_hex(8)}.jsonl").open("xb")
        self._own.write(json.dumps(entry, allow_nan=False).encode() + b"\n")
        self._own.flush()

    def close(self) -> None:
        if self._own:
            self._own.close()

    def places(self) -> dict[int, tuple[Path, int]]:
        """Where each finished fit is. A line that a crash cut short is no fit."""
        found: dict[int, tuple[Path, int]] = {}
        for path in sorted(self.folder.glob("journals/*.jsonl")):
            with path.open("rb") as stream:
                offset = 0
                for line in stream:
                    try:
                        found.setdefault(json.loads(line)["number"], (path, offset))
                    except ValueError:
                        pass
                    finally:
                        offset += len(line)
        return found

    def entries(self, size: int) -> Iterator[Entry]:
        """The finished fits among the first `size`, in order and once each."""
        for number, (path, offset) in sorted(self.places().items()):
            if number < size:
                with path.open("rb") as stream:
                    stream.seek(offset)
                    yield json.loads(stream.readline())

    def finished(self, size: int) -> int:
        return sum(number < size for number in self.places())

    def settle_table(self, path: Path, size: int) -> None:
        """Write the table if every fit is finished, or else remove that of a smaller batch.

        Another shard may finish and write between the count and the removal, so the fits are then counted again.
        """
        if path.exists() and self.finished(size) < size:
            path.unlink(missing_ok=True)
        if self.finished(size) == size:
            self.write_table(path, size)

    def write_table(self, path: Path, size: int) -> None:
        """One row for each fit and quantity. A fit with no estimates has one row, with its problem."""
        outer: dict[str, None] = {}
        inner: dict[str, None] = dict.fromkeys(["parameter", "index", "estimate"])
        for entry in self.entries(size):
            inner |= dict.fromkeys(entry.pop("rows", {}))
            outer |= dict.fromkeys(entry)
        with ExitStack() as stack:
            writer = csv.writer(
                stack.enter_context(io.TextIOWrapper(stack.enter_context(files.replacing(path)), "utf-8", newline="")),
                lineterminator="\n",
            )
            writer.writerow(map(files.guard, [*outer, *inner]))
            for entry in self.entries(size):
                rows, shared = (
                    entry.get("rows") or {"parameter": [None]},
                    [files.guard(entry.get(name)) for name in outer],
                )
                columns = [rows.get(name, [None] * len(rows["parameter"])) for name in inner]
                writer.writerows([*shared, *map(files.guard, row)] for row in zip(*columns))
