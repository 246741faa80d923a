"""One self-contained HTML page, and its figures as files."""

import base64
import io
import re
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup, escape

from penguin_ipm.core.display import Chapter, Figure
from penguin_ipm.core.errors import InputError, suggest
from penguin_ipm.runs import files, record
from penguin_ipm.runs.record import ESTIMATION, Record

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)


def _with_code(text: str) -> Markup:
    """Messages mark keys and commands with backticks."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(text))))


_TEMPLATES.filters["with_code"] = _with_code


def _warnings(summary: dict[str, Any]) -> list[str]:
    return [*summary["warnings"], *summary.get("cautions", [])]


def _in_order(summary: dict[str, Any], chapters: Sequence[Chapter]) -> list[Chapter]:
    """How the estimation went comes last, with the checks of a fit that converged."""
    checks = [line for line in summary["verdict"][1:] if summary["converged"] and line not in _warnings(summary)]
    last = [own for own in chapters if own.name == ESTIMATION]
    found = [own for own in chapters if own not in last]
    found += [own.model_copy(update={"findings": [*checks, *own.findings]}) for own in last]
    return [own for own in found if own.findings or own.tables or own.figures]


def _png(pixels: np.ndarray) -> bytes:
    from PIL import Image

    stream = io.BytesIO()
    Image.fromarray(pixels[..., :3]).save(stream, "png", compress_level=3)
    return stream.getvalue()


def _pixels(spec: Figure, stamp: str) -> np.ndarray:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    from penguin_ipm.report import figures

    canvas = FigureCanvasAgg(figures.draw(spec, stamp))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())


def _encode(spec: Figure, pixels: np.ndarray, folder: Path) -> list[str]:
    """Write a figure's file, and return its panels for the page."""
    from penguin_ipm.report.figures import grid

    (rows, columns), whole = grid(spec), _png(pixels)
    files.write(folder / "figures" / f"{spec.name}.png", whole)
    cells = [cell for row in np.array_split(pixels, rows) for cell in np.array_split(row, columns, axis=1)]
    panels = [whole] if len(cells) == 1 else map(_png, cells[: len(spec.panels)])
    return [base64.b64encode(panel).decode() for panel in panels]


def write_page(folder: Path, summary: dict[str, Any], chapters: Sequence[Chapter]) -> Path:
    """`summary` needs `title`, `converged`, `verdict`, `warnings` and `simulated_inputs`."""
    shown = _in_order(summary, chapters)
    specs, stamp = [spec for chapter in shown for spec in chapter.figures], record.stamp(summary)
    with ThreadPoolExecutor(1) as pool:  # one figure is compressed while the next is drawn
        encoded = {spec.name: pool.submit(_encode, spec, _pixels(spec, stamp), folder) for spec in specs}
    images = {name: future.result() for name, future in encoded.items()}
    parts = {"run": summary, "chapters": shown, "images": images, "warnings": _warnings(summary)}
    page = _TEMPLATES.get_template("page.html").render(parts)
    files.write(folder / "report.html", page)
    return folder / "report.html"


def warm_up() -> None:
    """Load matplotlib, its fonts and the page's template."""
    import_module("matplotlib.backends.backend_agg")
    import_module("penguin_ipm.report.figures")
    _TEMPLATES.get_template("page.html")


def write_report(run: Record) -> Path:
    return write_page(run.folder, run.summary, record.chapters(run))


def summary_html(summary: dict[str, Any], chapters: Sequence[Chapter]) -> str:
    """The verdict and findings, for a notebook."""
    return _TEMPLATES.get_template("notebook.html").render(run=summary, chapters=chapters, warnings=_warnings(summary))


def named_figure(summary: dict[str, Any], chapters: Sequence[Chapter], name: str) -> Any:
    from penguin_ipm.report.figures import draw

    specs = {spec.name: spec for chapter in chapters for spec in chapter.figures}
    if name not in specs:
        raise InputError(f"There is no figure '{name}'. {suggest(name, specs)}")
    return draw(specs[name], record.stamp(summary))
