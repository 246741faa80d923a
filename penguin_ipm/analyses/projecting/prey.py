"""Scenarios of prey: levels, the past, files of trajectories, and catches taken from them."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from penguin_ipm.analyses.summaries import by_scenario, in_words, quantiles
from penguin_ipm.batch.jobs import generator
from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.core.model import Values
from penguin_ipm.parts.life_cycle.future import Future, Prey
from penguin_ipm.readers import yearly
from penguin_ipm.readers.source import Source
from penguin_ipm.readers.trajectories import read_trajectories

MOST_PREY = 10.0
MOST_DRAWS = 100_000


class Plan(NamedTuple):
    prey: Sequence[float | str | Path] = ()
    catch: Sequence[float] = ()
    years: int = 20
    spills: Path | None = None
    threshold: float | None = None
    draws: int = 2000
    seed: int = 1
    options: object = None


class Scenario(NamedTuple):
    prey: np.ndarray  # [draw, year]
    level: float  # its mean


def _file_name(source: str, plan: Plan) -> str:
    """A file's stem, unless another scenario would have the same name."""
    stem = Path(source).stem
    is_shared = any(str(other) != source and stem in (str(other), Path(str(other)).stem) for other in plan.prey)
    return (source if source != stem else f"./{source}") if is_shared else stem


def _level(source: str) -> float | None:
    try:
        return float(source)
    except ValueError:
        return None


def _read_file(source: str, prey: Prey, years: np.ndarray, plan: Plan) -> dict[str, pd.DataFrame]:
    """Relative prey [simulation, year], by scenario."""
    if not Path(source).exists():
        raise InputError(f"--prey {source}: expected a level such as 0.3, the word history, or a file that exists.")
    found = read_trajectories(yearly.SeriesSource(file=Path(source)), prey.column, years)
    typical = max(own.max(axis=1).median() for own in found.values()) / prey.maximum
    if 0 < typical < 1e-3 or typical > MOST_PREY:
        raise InputError(
            f"{source}: the values are not in the units of the fitted prey, whose maximum is {prey.maximum:,.7g}. "
            "Convert them."
        )
    stem = _file_name(source, plan)
    named = {name: f"{stem}: {name}" if len(plan.prey) > 1 else name for name in found if name}
    return {named.get(name, stem): own / prey.maximum for name, own in found.items()}


def _simulations(tables: dict[str, pd.DataFrame]) -> int:
    """How many there are in each scenario that has them. They must be the same ones."""
    numbered = {name: own.index for name, own in tables.items() if own.index[0]}
    first = next(iter(numbered), "")
    for name, own in numbered.items():
        if len(odd := own.symmetric_difference(numbered[first])):
            raise InputError(
                f"--prey: {first} and {name} cannot be paired, since only one of them has simulation "
                f"{listing(odd, 5)}. Give every scenario the same simulations."
            )
    return len(numbered[first]) if numbered else 1


def _plain(source: str, prey: Prey, shape: tuple[int, int], seed: int) -> dict[str, Scenario]:
    if (level := _level(source)) is None:
        return {"history": Scenario(generator(seed, 2).choice(prey.history, shape), prey.history.mean())}
    if not 0 <= level <= MOST_PREY:
        raise InputError(
            f"--prey {source}: a level is relative to the series' maximum, {prey.maximum:,.7g}. "
            "Give, for instance, 0.3."
        )
    return {f"{level:g}": Scenario(np.full(shape, level), level)}


def files_of(plan: Plan) -> list[str]:
    return [source for source in map(str, plan.prey) if source != "history" and _level(source) is None]


def scenarios(future: Future, years: np.ndarray, plan: Plan) -> dict[str, Scenario]:
    """Draw i of every scenario has the same simulation. The draws are rounded up to use each equally often."""
    if not future.prey:
        if plan.prey or plan.catch:
            raise InputError("This model's rates do not depend on prey. Leave out --prey and --catch.")
        return {"fitted rates": Scenario(np.ones((plan.draws, len(years))), 1.0)}
    for catch in (catch for catch in plan.catch if not 0 <= catch <= 1):
        raise InputError(f"--catch {catch:g}: give the share of the prey that is taken, from 0 to 1.")
    files = {source: _read_file(source, future.prey, years, plan) for source in files_of(plan)}
    each = _simulations({name: own for tables in files.values() for name, own in tables.items()})
    if each > MOST_DRAWS:
        raise InputError(f"--prey: there are {each:,} simulations; the limit is {MOST_DRAWS:,}. Use a sample.")
    shape, bases = (each * -(-plan.draws // each), len(years)), dict[str, Scenario]()
    for source in map(str, plan.prey or ["history"]):
        read = {name: own.to_numpy() for name, own in files.get(source, {}).items()}
        given = {name: Scenario(np.resize(own, shape), own.mean()) for name, own in read.items()}
        bases |= given or _plain(source, future.prey, shape, plan.seed)
    return {
        name + f" less {catch * 100:g}%" * (catch > 0): Scenario(base.prey * (1 - catch), base.level * (1 - catch))
        for name, base in bases.items()
        for catch in dict.fromkeys([0.0, *plan.catch])
    }


def outside_range(prey: Prey, chosen: dict[str, Scenario]) -> pd.DataFrame:
    """The share of each scenario's years in which the fitted curve is extrapolated."""
    low, high = prey.history.min() - 1e-12, prey.history.max() + 1e-12
    return by_scenario(chosen, lambda own: {"below": np.mean(own.prey < low), "above": np.mean(own.prey > high)})


def break_even(growth: Callable[[np.ndarray], np.ndarray], n: int) -> np.ndarray:
    """The prey level at which each draw's growth is 1: 0 if it grows even with none, ∞ if it shrinks at the maximum."""
    low, high = np.zeros(n), np.ones(n)
    never, always = growth(high) < 1, growth(low) >= 1
    for _ in range(24):
        middle = (low + high) / 2
        grows = growth(middle) >= 1
        low, high = np.where(grows, low, middle), np.where(grows, middle, high)
    return np.select([never, always], [np.inf, 0.0], (low + high) / 2)


def break_even_table(future: Future, draws: Values, n: int) -> tuple[pd.DataFrame, str]:
    assert future.prey
    levels = break_even(lambda prey: future.growth(draws, prey), n)
    scales = {"relative": 1, "biomass": future.prey.maximum}
    found = by_scenario(scales, lambda scale: quantiles(levels * scale), "unit")
    words = (
        f"The colony breaks even at a prey level of {in_words(found.iloc[0])}, a biomass of {in_words(found.iloc[1])}."
    )
    if never := np.mean(np.isinf(levels)):
        words = (
            words if never < 0.5 else ""
        ) + f" With probability {never:.2f} it shrinks even at the highest prey level seen."
    return found, words.strip()


def read_spills(future: Future, years: np.ndarray, plan: Plan) -> pd.DataFrame:
    spills = pd.DataFrame(columns=yearly.SPILL_COLUMNS, dtype=float)
    if plan.spills:
        spills = yearly.read_oil_spills(Source(file=plan.spills))
        if not future.takes_spills or len(spills.index.difference(years)):
            raise InputError(
                f"{plan.spills}: spills apply to a colony model, in the projected years {years[0]}–{years[-1]}. Remove "
                "the others."
            )
    return spills.reindex(years, fill_value=0.0)
