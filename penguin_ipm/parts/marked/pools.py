"""Animals pooled by everything that their formulas can see."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from penguin_ipm.core import limits
from penguin_ipm.core.errors import InputError, listing, suggest
from penguin_ipm.parts.marked.config import MarkedConfig
from penguin_ipm.parts.marked.grid import ANIMAL, BUILT_IN, SINCE_MARKING, Grid, is_unknown
from penguin_ipm.parts.rates.expressions import Expression
from penguin_ipm.parts.rates.rate import about
from penguin_ipm.parts.rates.rows import distinct, variable
from penguin_ipm.readers import yearly
from penguin_ipm.readers.encounters import Encounters
from penguin_ipm.readers.values import header_key


@dataclass(frozen=True, eq=False)
class Pools(Grid):
    encounters: Encounters
    of: np.ndarray  # each history's pool
    warnings: list[str]
    used: list[str]  # the columns of the encounters that the model depends on
    as_read: Encounters  # the real animals, before any were left out for want of a covariate

    @property
    def columns(self) -> list[str]:
        return list(self.encounters.variables)

    def place(self, pool: int) -> str:
        return self.encounters.place(int(np.argmax(self.of == pool)))

    def order(self, name: str) -> Sequence[str]:
        return {header_key(key): levels for key, levels in self.encounters.source.groups.items()}.get(name, ())

    def marked(self) -> np.ndarray:
        """Numbers first seen [pool, occasion]."""
        counts = np.zeros((len(self.active), len(self.encounters.times)))
        np.add.at(counts, (self.of, self.encounters.first), self.encounters.count)
        return counts

    def design(self, pool: np.ndarray, config: MarkedConfig) -> Encounters:
        """Stand-ins for animals of these pools, which carry only the covariates that the model uses."""
        example = np.zeros(len(self.active), dtype=int)
        example[self.of] = np.arange(len(self.of))
        chosen = self.encounters.take(example[pool])
        needed = {*self.own, *(Expression(config.age.at_marking or "age").variables if np.any(self.age) else ())}
        return replace(chosen, variables={name: read for name, read in chosen.variables.items() if name in needed})


def _age_at_marking(encounters: Encounters, age: Expression) -> np.ndarray:
    columns = {name: encounters.variable(name) for name in age.variables}
    if any(values.dtype == object or values.ndim > 1 for values in columns.values()):
        words = sorted({str(cell) for values in columns.values() if values.dtype == object for cell in values.flat})
        raise InputError(
            f"age.at_marking: {age.text} in {encounters.source.file} is not one number an animal"
            f"{f': it has {listing(words, 5)}' * bool(words)}. Write each age in years, with 0 for the young, and for "
            "an adult of unknown age the least that it can be. If all were marked at one age, set age.at_marking to "
            "that. To use a column of categories in a formula, rename it: `columns: {age_class: age}`."
        )
    with about("age.at_marking"):
        ages = np.asarray(age(columns, len(encounters.count)), dtype=float)
    for history in np.flatnonzero(~((ages >= 0) & (ages <= limits.AGES)))[:1]:
        raise InputError(
            f"{encounters.place(history)}: the age at marking is {ages[history]:g}. Give 0 to {limits.AGES}."
        )
    return ages


def _one_by_one(encounters: Encounters) -> tuple[Encounters, np.ndarray]:
    """A history for each animal, and its name: its own, or else its row, with a number if several share that."""
    if encounters.layout == "m_array" or np.any(encounters.count % 1):
        raise InputError(f"`{ANIMAL}` needs whole histories of whole animals: no m-array, and no phantoms.")
    if (n := encounters.n_animals) * len(encounters.times) > limits.CELLS // 10:
        raise InputError(f"{n:,} animals are too many for an effect each. Use a sample of them.")
    each = encounters.take(np.repeat(np.arange(len(encounters.count)), encounters.count.astype(int)), count=np.ones(n))
    names = pd.Series([f"row{row}" for row in each.rows] if each.names is None else each.names[each.origin], dtype=str)
    numbered = names + "." + (names.groupby(names).cumcount() + 1).astype(str)
    return each, numbered.where(names.duplicated(keep=False), names).to_numpy(dtype=object)


def _check_m_array(encounters: Encounters, names: set[str], age: Expression) -> None:
    """An m-array has forgotten when each animal was marked, but its rows may say how old the animals released were."""
    if needy := sorted(names & set(SINCE_MARKING) - ({"age"} if age.variables else set())):
        remedy = ", or a column `age` with the age at release" * (needy == ["age"])
        raise InputError(
            f"{encounters.source.file} is an m-array, which cannot support {listing(needy)}. Give whole "
            f"histories{remedy}."
        )


def pool(
    encounters: Encounters, config: MarkedConfig, names: Iterable[str], also: Iterable[str] = (),
    annual: yearly.Covariates | None = None,
) -> Pools:  # fmt: skip
    """Pool by the variables that are named. `also` are names that mean something else in this model."""
    names, source, warnings = set(names) - set(also), encounters.source, []
    as_read = encounters
    age = Expression(
        (config.age.at_marking or ("age" if "age" in encounters.variables else "0")) if "age" in names else "0"
    )
    if encounters.layout == "m_array":
        _check_m_array(encounters, names, age)
    for name in set(age.variables) - set(encounters.variables):
        raise InputError(f"age.at_marking: {source.file} has no column '{name}'. {suggest(name, encounters.variables)}")
    annual = annual or yearly.Covariates(config.data.covariates)
    own = sorted(names.intersection(encounters.variables) - set(BUILT_IN))
    for name in set(own) & set(annual):
        raise InputError(f"{name} is a column of both {source.file} and data.covariates. Rename one.")
    for name in dict.fromkeys([*own, *age.variables]):
        values = encounters.variable(name)
        if encounters.layout == "m_array" and values.dtype != object and name in own:
            raise InputError(
                f"{source.file} is an m-array, which cannot support the covariate {name}. If it is a group, "
                "list it under `factors`."
            )
        if values.ndim == 1 and np.any(unknown := is_unknown(values)):
            warnings.append(
                f"{encounters.count[unknown].sum():,.0f} animals have no {name} and are left out. If it is learnt only "
                "from animals that are seen again, survival is then too high."
            )
            encounters = encounters.drop(unknown, f"with no {name}")

    by_animal = ANIMAL in names and ANIMAL not in encounters.variables
    encounters, animals = _one_by_one(encounters) if by_animal else (encounters, None)
    times, first, n = encounters.times, encounters.first, len(encounters.count)
    if np.all(first == len(times) - 1):
        raise InputError(f"{source.file}: every animal is first seen on the last occasion, so there is nothing to fit.")
    ages, columns = _age_at_marking(encounters, age), {name: encounters.variable(name) for name in own}
    # A dot before an animal's marking says nothing, so it takes the occasion's usual value.
    before = np.arange(len(times)) <= first[:, None]
    watched = np.where(before, (encounters.watched & ~before).any(axis=0), encounters.watched)
    keys = [
        np.arange(n) * by_animal,
        first * bool(names & set(SINCE_MARKING)),
        pd.factorize(ages)[0],
        *np.packbits(watched, axis=1).T.astype(int),
    ]
    for column in columns.values():
        keys += [variable(part).codes for part in column.reshape(n, -1).T]
    of, example = distinct(keys, n)
    if len(example) * len(times) > limits.CELLS // 10:
        raise InputError(
            f"The formulas tell {len(example):,} kinds of animal apart, which is too many. Round the covariates."
        )
    earliest = np.full(len(example), len(times))
    np.minimum.at(earliest, of, first)
    shape, cohort = (len(example), len(times)), times[first[example], None]
    return Pools(
        times,
        np.arange(len(times) - 1) >= earliest[:, None],
        watched[example, 1:],
        np.broadcast_to(cohort, (shape[0], shape[1] - 1)),
        ages[example, None] + times[:-1] - cohort if "age" in names else np.zeros((shape[0], shape[1] - 1)),
        {name: np.broadcast_to(column[example].reshape(shape[0], -1), shape) for name, column in columns.items()},
        annual,
        (config.age.plus if "age" in names else None) or np.inf,
        animals,
        encounters,
        of,
        warnings,
        list(dict.fromkeys([*own, *age.variables])),
        as_read,
    )
