"""Process-wide JAX settings, made on first use and never on import."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from penguin_ipm.core.errors import InputError

_LOOP_OPTION = "xla_backend_extra_options"


def configure_jax() -> None:
    """Switch on float64 and let XLA compile a small loop as one function.

    The loop option more than halves the cost of a gradient on JAX 0.10. It takes effect only before the
    first array is made, and a user's own value for it is left alone.
    """
    flags = os.environ.get("XLA_FLAGS", "")
    if _LOOP_OPTION not in flags:
        option = f"--{_LOOP_OPTION}=xla_cpu_small_while_loop_byte_threshold=1000000000"
        os.environ["XLA_FLAGS"] = f"{flags} {option}".strip()

    import jax

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_cpu_enable_async_dispatch", False)  # or threads would queue for the one device


def usable_cores() -> int:
    """The cores that this process may run on, which on a cluster node is fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def devices() -> list[Any]:
    """The devices that work runs on: those of the chosen kind, or else JAX's own choice."""
    import jax

    configure_jax()
    chosen = jax.config.values["jax_default_device"]
    return list(jax.local_devices(backend=getattr(chosen, "platform", chosen)))


def is_parallel_device() -> bool:
    """Whether to vectorise many chains or fits, rather than give each a thread."""
    found = devices()
    return len(found) > 1 or found[0].platform != "cpu"


@contextmanager
def on_device(kind: str | None) -> Iterator[None]:
    """Run on cpu or gpu for the length of the block. None leaves the choice to JAX."""
    if kind is None:
        yield
        return
    if kind not in ("cpu", "gpu"):
        raise InputError(f"--device {kind}: choose cpu or gpu.")
    import jax

    configure_jax()
    try:
        chosen, before = jax.local_devices(backend=kind)[0], jax.config.values["jax_default_device"]
    except RuntimeError:
        raise InputError(
            f"--device {kind}: JAX finds no {kind.upper()} on this machine. Use --device cpu, or install JAX's build "
            "for your GPU and check its driver."
        ) from None
    if chosen == devices()[0]:
        yield
        return
    jax.config.update("jax_default_device", chosen)
    try:
        yield
    finally:
        jax.config.update("jax_default_device", before)
