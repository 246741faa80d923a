"""The compile cache is private, bounded, sound and never stale."""

import os
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from penguin_ipm import Model, Parameter
from penguin_ipm.inference import cache, compiling
from penguin_ipm.inference.fitter import Fitter


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path))
    return tmp_path / "programs"


def program(factor):
    return jax.jit(lambda x: factor * x).lower(np.ones(2)).compile()


def minimum(centre, upper=9.0):
    compiling._recent.clear()
    return (
        Fitter(Model([Parameter("x", 0.0, bounds=(-9, upper))], lambda p, _: {"t": (p["x"] - centre) ** 2})).fit().x[0]
    )


def test_a_second_fit_loads_and_a_changed_model_does_not(home, monkeypatch):
    assert [minimum(1.0), minimum(2.0), minimum(2.0, upper=1.5)] == pytest.approx([1, 2, 1.5])
    monkeypatch.setattr(cache, "store", lambda *_: pytest.fail("compiled again"))
    assert minimum(2.0) == pytest.approx(2)
    assert home.stat().st_mode & 0o777 == 0o700


def test_a_damaged_entry_and_a_folder_that_others_can_write_are_ignored(home):
    cache.store("a", program(2))
    assert list(cache.load("a")(np.ones(2))) == [2, 2]
    home.chmod(0o777)
    assert cache.load("a") is None
    home.chmod(0o700)
    (home / "a.program").write_bytes((home / "a.program").read_bytes()[:-9])
    assert cache.load("a") is None


def test_the_least_recently_used_go_when_it_is_full(home, monkeypatch):
    for age, name in enumerate("abc"):
        cache.store(name, program(2))
        os.utime(home / f"{name}.program", (age, age))
    cache.load("a")
    monkeypatch.setattr(cache, "MOST_BYTES", 2.5 * (home / "a.program").stat().st_size)
    cache.store("d", program(2))
    assert sorted(path.stem for path in home.iterdir()) == ["a", "d"]


def test_a_reader_never_sees_half_of_a_write(home):
    compiled = program(3)
    cache.store("a", compiled)
    with ThreadPoolExecutor(4) as pool:
        loaded = list(pool.map(lambda _: cache.store("a", compiled) or cache.load("a"), range(24)))
    assert all(list(own(np.ones(2))) == [3, 3] for own in loaded)
