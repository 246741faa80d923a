"""The command line. Each command imports what it needs when it runs, so that --help is instant."""

import atexit
import gc
import signal
import sys

from penguin_ipm.cli import fitting

# isort: split
from penguin_ipm.cli import analysing, batches
from penguin_ipm.cli.options import app
from penguin_ipm.cli.spelling import spell_out_signs
from penguin_ipm.core.errors import InputError

__all__ = ["analysing", "app", "batches", "fitting", "main"]


def main() -> None:
    """Exit status: 0 done, 1 the system failed, 2 bad input, 3 not converged, 130 interrupted."""
    from penguin_ipm.cli.terminal import Terminal, say
    from penguin_ipm.core.progress import showing

    gc.set_threshold(100_000, 20, 100)  # importing and tracing make millions of objects, and little garbage
    atexit.register(gc.freeze)
    spell_out_signs()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a scheduler's stop tidies up as Ctrl-C does
    try:
        with showing(Terminal()):
            app(prog_name="penguin-ipm")
    except InputError as error:
        say(f"Error: {error}", error=True)
        sys.exit(2)
    except OSError as error:
        say(f"Error: {error}. Earlier results are unchanged.", error=True)
        sys.exit(1)
