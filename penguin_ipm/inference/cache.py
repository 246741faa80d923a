"""Compiled programs kept on disk between runs.

The folder is private to its user, because loading a program runs it. An entry's name is a digest of all
that went into it, so a changed model, engine, library, flag or processor never finds a stale one. Entries
appear by an atomic rename and carry a checksum. The least recently used go when the folder is full.
"""

import hashlib
import os
import pickle
import platform
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from penguin_ipm.core import runtime

VARIABLE = "PENGUIN_IPM_CACHE"
MOST_BYTES = 500_000_000
SUFFIX = ".compiled"
RETIRED = ".program"  # version 0.1.0, whose keys could confuse two models


def folder() -> Path | None:
    """The cache folder, or None if it is switched off, cannot be made or is open to other users."""
    setting = os.environ.get(VARIABLE, "")
    if setting.lower() == "off":
        return None
    try:
        path = Path(setting or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "penguin-ipm"))
        path = path / "programs"
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.lstat()
    except (OSError, RuntimeError):
        return None
    shared = hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o077)
    return path if stat.S_ISDIR(status.st_mode) and not shared else None


@cache
def _surroundings() -> str:
    """Everything but the model that decides what a program compiles to."""
    engine = [path.read_text("utf-8") for path in sorted(Path(__file__).parent.rglob("*.py"))]
    processor = [platform.node()]
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = sorted({line for line in lines if line.startswith(("flags", "Features", "model name"))})
    versions = [*(own.__version__ for own in (jax, jaxlib, np)), platform.python_version(), platform.machine()]
    return repr([engine, processor, versions, os.environ.get("XLA_FLAGS")])


def _device() -> Any:
    chosen = jax.config.values["jax_default_device"]
    return chosen if hasattr(chosen, "id") else runtime.devices()[0]


def key(*parts: str) -> str:
    device = _device()
    where = (device.platform, device.id, device.device_kind, device.client.platform_version)
    settings = sorted(map(str, jax.config.values.items()))
    return hashlib.sha256(repr([_surroundings(), where, settings, parts]).encode()).hexdigest()


@cache
def _link_linear_algebra() -> None:
    """JAX links LAPACK when it first lowers a call to it, which a loaded program skips."""
    jax.jit(jnp.linalg.cholesky).lower(np.eye(2))


def load(name: str) -> Any | None:
    """The program stored under this key, if there is a sound one."""
    if (home := folder()) is None:
        return None
    path = home / (name + SUFFIX)
    try:
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        os.utime(path)
        _link_linear_algebra()
        code, inputs, outputs = pickle.loads(content[32:])
        return serialize_executable.deserialize_and_load(code, inputs, outputs, execution_devices=[_device()])
    except Exception:  # whatever went wrong, compiling afresh is right
        return None


def store(name: str, program: Any) -> None:
    """Keep a program if that is possible. A full disk or a program that cannot be saved is no error."""
    if (home := folder()) is None:
        return
    with suppress(Exception):
        payload = pickle.dumps(serialize_executable.serialize(program))
        with tempfile.TemporaryDirectory(dir=home) as scratch:
            partial = Path(scratch, name)
            partial.write_bytes(hashlib.sha256(payload).digest() + payload)
            partial.replace(home / (name + SUFFIX))
        for path in home.glob("*" + RETIRED):
            path.unlink(missing_ok=True)
        entries = sorted(((path.stat(), path) for path in home.glob("*" + SUFFIX)), key=lambda e: -e[0].st_mtime)
        for total, (_, path) in zip(np.cumsum([status.st_size for status, _ in entries]), entries):
            if total > MOST_BYTES:
                path.unlink(missing_ok=True)
