"""Management options: their file, and what each does to the rates and the numbers in each year."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from penguin_ipm.core import limits
from penguin_ipm.core.errors import InputError, listing, suggest
from penguin_ipm.core.schema import Section
from penguin_ipm.parts.life_cycle.future import Future
from penguin_ipm.parts.life_cycle.levers import Changes, each_cell, label_cells
from penguin_ipm.parts.rates.config import Condition
from penguin_ipm.parts.rates.expressions import Expression
from penguin_ipm.parts.rates.rate import about
from penguin_ipm.parts.rates.review import check_condition
from penguin_ipm.parts.rates.rows import Variable, where
from penguin_ipm.readers.source import decode, read_bytes
from penguin_ipm.runs.config import validate
from penguin_ipm.runs.yaml_file import parse_yaml

ACTIONS = ("add", "remove", "catastrophe")
MOST_OPTIONS = 50
AS_FITTED = "Correct `where`. The model's oldest age stands for all older ones."


class During(Section):
    from_: int | None = Field(default=None, alias="from")
    to: int | None = None


class Effect(Section):
    times: NonNegativeFloat = 1.0
    plus: float = 0.0
    where: Condition = "1"

    @model_validator(mode="after")
    def _says_something(self) -> "Effect":
        if not self.model_fields_set & {"times", "plus"}:
            raise ValueError("Give `times` or `plus`.")
        return self


class Change(Effect, During):
    pass


class Animals(During):
    number: NonNegativeFloat
    as_: dict[str, str] = Field(default={}, alias="as")


class Catastrophe(During):
    chance: float = Field(ge=0, le=1)


def _each(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


class _Option(NamedTuple):
    """Fills in one option's `changes`. `years` begin with the last fitted one."""

    place: str
    future: Future
    years: np.ndarray
    changes: Changes

    def during(self, key: str, span: During, earliest: int, latest: int) -> np.ndarray:
        first, last = earliest if span.from_ is None else span.from_, latest if span.to is None else span.to
        if not earliest <= first <= min(last, latest):
            raise InputError(
                f"{self.place}, {key}: `from` must be from {earliest} to {latest}, and no later than `to`. Earlier "
                "years were fitted; for later ones raise --years."
            )
        return np.asarray((first <= self.years) & (self.years <= last))

    def of_rates(self, key: str, span: During) -> np.ndarray:
        first_open = self.future.first_open
        return self.during(key, span, self.years[first_open], self.years[-2] + first_open)

    def cells(self, rate: str, effect: Effect) -> np.ndarray:
        if rate not in (levers := self.future.levers):
            raise InputError(f"{self.place}: this model has no rate '{rate}'. {suggest(rate, [*levers, *ACTIONS])}")

        def lookup(name: str) -> Variable:
            if name not in levers[rate].variables:
                raise InputError(f"There is no variable '{name}' here. {suggest(name, levers[rate].variables)}")
            return levers[rate].variables[name]

        check_condition(f"{self.place}, {rate}", Expression(effect.where))
        with about(f"{self.place}, {rate}"):
            if not (cells := where(Expression(effect.where), lookup, levers[rate].classes >= 0)).any():
                raise InputError(f"'{effect.where}' holds for no animal whose rate can change. {AS_FITTED}")
        return cells

    def change_rate(self, rate: str, raw: Any) -> None:
        if rate not in self.future.levers:
            self.cells(rate, Effect(times=1))
        change = validate(Change, raw, f"{self.place}, {rate}", {})
        at = np.multiply.outer(self.of_rates(rate, change), self.cells(rate, change))
        self.changes.times[rate][at] *= change.times
        self.changes.plus[rate][at] = self.changes.plus[rate][at] * change.times + change.plus

    def move_animals(self, key: str, raw: Any) -> None:
        animals, cells = validate(Animals, raw, f"{self.place}, {key}", {}), self.future.stages
        for name, level in animals.as_.items():
            if name not in (variables := self.future.variables):
                raise InputError(f"{self.place}, {key}.as: there is no '{name}'. {suggest(name, variables)}")
            known = [own if isinstance(own, str) else f"{own:g}" for own in variables[name].levels]
            if level not in known:
                raise InputError(f"{self.place}, {key}.as: there is no {name} '{level}'. {suggest(level, known)}")
            cells = cells & (variables[name].codes == known.index(level))
        if cells.sum() != 1:
            stages = [
                label_cells(one, self.future.stages, self.future.variables) for one in each_cell(self.future.stages)
            ]
            raise InputError(
                f"{self.place}, {key}.as: this names {cells.sum()} stages, and must name one, as {{age: 1}} might. "
                f"At a census, the stages are {listing(stages) or 'just that one'}."
            )
        counted_in = self.during(key, animals, self.years[1], self.years[-1])
        self.changes.added[:-1] += (
            np.multiply.outer(counted_in[1:], cells) * animals.number * (1 if key == "add" else -1)
        )

    def strike(self, k: int, raw: Any) -> None:
        place, own = f"{self.place}, catastrophe", dict(raw) if isinstance(raw, Mapping) else {}
        rates = {name: own.pop(name) for name in list(own) if name not in ("chance", "from", "to")}
        catastrophe = validate(Catastrophe, own, place, {})
        if not rates:
            raise InputError(f"{place}: say what it does, as in `survival: {{times: 0.7}}`.")
        self.changes.chance[self.of_rates("catastrophe", catastrophe), k] = catastrophe.chance
        for rate, effects in rates.items():
            for effect in (validate(Effect, one, f"{place}, {rate}", {}) for one in _each(effects)):
                cells = self.cells(rate, effect)
                self.changes.catastrophe_times[rate][:, k, cells] *= effect.times
                self.changes.catastrophe_plus[rate][:, k, cells] += effect.plus


def read_options(source: Any, future: Future, years: np.ndarray) -> dict[str, Changes]:
    """`source` is a YAML file or a dictionary."""
    place, raw = "The options", source
    if not isinstance(source, Mapping):
        place, path = os.fspath(source), Path(source)
        raw = parse_yaml(decode(read_bytes(path, limits.CONFIG_BYTES), path), place)[0]
    if not isinstance(raw, Mapping) or not 1 <= len(raw) <= MOST_OPTIONS:
        raise InputError(f"{place} must name 1 to {MOST_OPTIONS} options, such as `as_now: {{}}` on a line of its own.")
    for name in (name for name, own in raw.items() if not isinstance(own or {}, Mapping)):
        raise InputError(f"{place}, {name}: an option is a mapping, such as {{fecundity: {{times: 1.2}}}}.")
    most, found = max(len(_each((own or {}).get("catastrophe", []))) for own in raw.values()), {}
    for name, actions in raw.items():
        found[str(name)] = changes = future.unchanged(len(years) - 1, most)
        option = _Option(f"{place}, {name}", future, years, changes)
        for key, k, one in ((key, *own) for key, value in (actions or {}).items() for own in enumerate(_each(value))):
            if key == "catastrophe":
                option.strike(k, one)
            elif key in ACTIONS:
                option.move_animals(key, one)
            else:
                option.change_rate(key, one)
    return found
