"""Process-wide JAX settings, made on first use and never on import."""

import os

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
