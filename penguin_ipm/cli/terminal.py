"""What the terminal shows: progress, verdicts and tables. Users' text is never read as markup."""

import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from penguin_ipm.core.progress import Progress

if TYPE_CHECKING:
    from penguin_ipm.api.result import Result
    from penguin_ipm.core.display import Table

MOST_ROWS = 60


def say(text: str = "", *, error: bool = False) -> None:
    print(
        re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text),
        file=sys.stderr if error else sys.stdout,
        flush=True,
    )


def show_lines(lines: Iterable[str], prefix: str = "") -> None:
    for line in lines:
        say(prefix + line)


def show_table(table: "Table") -> None:
    rows = [table.columns, *table.rows[:MOST_ROWS]]
    widths = [max(len(row[i]) for row in rows) for i in range(len(table.columns))]
    say(f"\n{table.title}")
    show_lines(("  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in rows), "  ")
    show_lines(
        filter(
            None,
            [f"… and {len(table.rows) - MOST_ROWS:,} more rows" * (len(table.rows) > MOST_ROWS), table.note],
        ),
        "  ",
    )


def show_verdict(summary: dict[str, Any]) -> None:
    say()
    if summary["simulated_inputs"]:
        say(f"SIMULATED DATA: {', '.join(summary['simulated_inputs'])}")
    show_lines(summary["verdict"][:1])
    show_lines(summary["verdict"][1:], "  ")
    show_lines(summary["warnings"], "Warning: ")


def show_result(result: "Result", folder: Path) -> None:
    """Exits with 3 if what the result rests on did not converge."""
    analysis = result._analysis
    show_verdict(analysis.about)
    for chapter in analysis.chapters:
        say(f"\n{chapter.title}")
        show_lines(chapter.findings, "  ")
        for table in chapter.tables[:1]:
            show_table(table)
    say(f"\nResults: {folder}" + f"\nReport: {folder / 'report.html'}" * (folder / "report.html").exists())
    if analysis.about["converged"] is False:
        sys.exit(3)


class Terminal(Progress):
    """A bar for each stage on a terminal; elsewhere, plain lines. Both go to standard error."""

    def __init__(self) -> None:
        super().__init__()
        self._bar: Any = None
        self._done, self._total = 0, 0

    def begin(self, description: str, total: int | None) -> None:
        self._done, self._total = 0, total or 0
        if not sys.stderr.isatty():
            say(f"{description} ...", error=True)
            return
        from rich import console, progress

        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            console=console.Console(stderr=True),
            transient=True,
        )
        self._bar.add_task(description, total=total)
        self._bar.start()

    def advance(self, steps: int = 1) -> None:
        before, self._done = self._done, self._done + steps
        if self._bar:
            self._bar.advance(self._bar.task_ids[0], steps)
        elif self._done < self._total and 4 * self._done // self._total > 4 * before // self._total:
            say(f"  {self._done:,} of {self._total:,}", error=True)

    def end(self, description: str, seconds: float) -> None:
        if self._bar:
            self._bar.stop()
        say(f"{description if self._bar else ' '} took {seconds:.1f} s", error=True)
        self._bar = None

    def note(self, text: str) -> None:
        say(text, error=True)
