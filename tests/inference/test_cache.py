"""The compile cache is private, bounded, sound and never stale."""

import os
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from penguin_ipm import Model, Parameter, run_batch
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
    (home / "a.compiled").write_bytes((home / "a.compiled").read_bytes()[:-9])
    assert cache.load("a") is None


def test_the_least_recently_used_go_when_it_is_full(home, monkeypatch):
    for age, name in enumerate("abc"):
        cache.store(name, program(2))
        os.utime(home / f"{name}.compiled", (age, age))
    cache.load("a")
    monkeypatch.setattr(cache, "MOST_BYTES", 2.5 * (home / "a.compiled").stat().st_size)
    cache.store("d", program(2))
    assert sorted(path.stem for path in home.iterdir()) == ["a", "d"]


def test_a_reader_never_sees_half_of_a_write(home):
    compiled = program(3)
    cache.store("a", compiled)
    with ThreadPoolExecutor(4) as pool:
        loaded = list(pool.map(lambda _: cache.store("a", compiled) or cache.load("a"), range(24)))
    assert all(list(own(np.ones(2))) == [3, 3] for own in loaded)


DATA = {"rain": np.array([1.0, 2, 3]), "temp": np.array([-2.0, -4, -6]), "y": np.array([2.0, 4, 6])}


def slope(predictor):
    """Each model is fitted beside the one before, and then from the disk alone, as another process would."""
    model = Model([Parameter("b")], lambda p, data: {"t": np.sum((data["y"] - p["b"] * predictor(data)) ** 2)}, DATA)
    first = Fitter(model).fit().x[0]
    compiling._recent.clear()
    assert Fitter(model).fit().x[0] == first
    return first


@pytest.mark.parametrize("setting", ["on", "off"])
def test_models_that_read_other_columns_get_their_own_programs(home, monkeypatch, setting):
    if setting == "off":
        monkeypatch.setenv(cache.VARIABLE, "off")
    assert [slope(lambda data, name=name: data[name]) for name in ("rain", "temp")] == pytest.approx([2, -1])


def test_long_constants_and_calls_back_to_python_tell_programs_apart(home):
    long = [np.where(np.arange(50_000) == 25_000, value, 0.0) for value in (1.0, 2.0)]
    assert [compiling.Compiled(lambda x, own=own: own @ x)(np.ones(50_000)) for own in long] == [1, 2]
    codes = [compiling.code_of(lambda x, own=own: own @ x, np.ones(50_000)) for own in (*long, long[0].copy())]
    assert codes[0] == codes[2] != codes[1]
    shape = jax.ShapeDtypeStruct((), float)
    called = [compiling.Compiled(lambda x, f=f: jax.pure_callback(f, shape, x))(np.zeros(())) for f in (np.sin, np.cos)]
    assert called == [0, 1]


def test_the_first_releases_entries_are_removed(home):
    cache.store("a", program(2))
    (home / "old.program").write_bytes(b"")
    cache.store("b", program(2))
    assert sorted(path.stem for path in home.iterdir()) == ["a", "b"]


def test_a_batch_does_not_resume_with_a_model_that_reads_another_column(tmp_path):
    def batch(name):
        model = Model([Parameter("b")], lambda p, data: {"t": np.sum((data["y"] - p["b"] * data[name]) ** 2)}, DATA)
        return run_batch(model, grid={"parameters.b.start": [0]}, out=tmp_path / "batch")

    assert batch("rain").table["estimate"].item() == batch("rain").table["estimate"].item() == pytest.approx(2)
    with pytest.raises(ValueError, match="another config"):
        batch("temp")
