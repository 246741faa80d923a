"""One set of rates for the marked animals and the population together, and the checks that they make a life cycle."""

from dataclasses import replace

import numpy as np

from penguin_ipm.core import account
from penguin_ipm.core.errors import InputError
from penguin_ipm.kinds.integrated.config import IntegratedConfig
from penguin_ipm.kinds.integrated.inputs import Inputs
from penguin_ipm.parts.life_cycle.census import Census
from penguin_ipm.parts.life_cycle.cycle import make_rates
from penguin_ipm.parts.likelihoods.hidden_states import marked_in_states
from penguin_ipm.parts.marked.rates import RateSet
from penguin_ipm.parts.marked.stack import Stack, on_times, stacked_covariates
from penguin_ipm.parts.rates.log_rate import LogRate
from penguin_ipm.parts.rates.rows import Variable


def _check_variables(config: IntegratedConfig) -> None:
    """The population is unmarked."""
    named, like = set(config.population_variables), config.population.like
    for name in sorted(named & {"cohort", "since_marking", "animal"}):
        raise InputError(
            f"population: its rates cannot depend on `{name}`, which only marked animals have. Use `age` or `time`."
        )
    if "new" in named and like.get("new") != "0":
        raise InputError(
            "population: its rates depend on `new`, which only marked animals have. For the first year of life write "
            "`age == 0`. For transients, add `like: {new: 0}`."
        )


def _size(inputs: Inputs, own: dict[str, np.ndarray], n_pools: int) -> Variable:
    """Rough sizes, made distinct so that each stands for one site and year."""
    census, by, rough = inputs.census, inputs.census.options.by, inputs.rough_sizes[:-1].T
    site = np.zeros((n_pools, 1, 1), dtype=int) + census.site[0]
    if by in own:
        site = np.array([census.groups.index(value) for value in own[by][:, 0]])[:, None, None]
    codes = site * rough.shape[1] + np.arange(rough.shape[1])[:, None]
    return Variable(codes, rough.ravel() * (1 + 1e-8 * np.pi * np.arange(1, rough.size + 1)), "size", by=by)


def _stack(config: IntegratedConfig, inputs: Inputs) -> Stack:
    census, times, parts, by = inputs.census, inputs.times, [own.pools for own in inputs.marked], config.population.by
    age = np.tile(census.ages, len(census.pool_groups))[:, None] + 0.0 * times[:-1]
    active = np.zeros(age.shape, dtype=bool)
    active[:, census.intervals] = True
    own = stacked_covariates(parts, times)
    if by and by not in config.states and by not in own:
        own[by] = np.full((int(census.rows.min()), len(times)), census.groups[0], dtype=object)
    columns = [name for part in parts for name in part.columns]
    for name, value in census.covariates(own, config.population_variables, columns).items():
        own[name] = np.vstack([own[name], np.broadcast_to(value, (len(age), len(times)))])

    def joined(name: str, population: np.ndarray) -> np.ndarray:
        return np.vstack([*(on_times(getattr(part, name), part, times) for part in parts), population])

    stack = Stack(
        times, joined("active", active), joined("surveyed", np.zeros_like(active)),
        joined("cohort", times[:-1] - age - 1), joined("age", age), own, inputs.annual, census.ages[-1],
        parts[0].animals if parts else None, parts,
    )  # fmt: skip
    return replace(stack, size=_size(inputs, own, len(stack.active))) if inputs.names_size else stack


def _of_population(stack: Stack, census: Census, cells: np.ndarray, intervals: np.ndarray) -> tuple:
    """A lookup, and the cells [pool, interval, state] that are the population's `cells` in these `intervals`."""
    active = np.zeros((*stack.active.shape, census.states.size), dtype=bool)
    active[census.rows] = cells[..., None, :] & intervals[:, None]
    return census.cycle.lookup(replace(stack, active=np.asarray(active.any(axis=-1))), arrival=False), active


def _own_rates(config: IntegratedConfig, inputs: Inputs, stack: Stack) -> list[LogRate]:
    """Fecundity and immigration. Their default priors are wide on the scale of the data."""
    census, broods, starts = inputs.census, inputs.broods, inputs.times[:-1]
    stepped = np.isin(starts, census.years[:-1])
    breeding = stepped | np.isin(starts, [] if broods is None else broods["year"])
    young = 2.0 if broods is None else max(broods["young"].sum() / broods["broods"].sum(), 0.01)
    cells = _of_population(stack, census, census.stages.holds & (census.life_cycle.breeders > 0), breeding)
    meaning = "Young for each breeder"
    found = [
        LogRate("fecundity", config.fecundity, *cells, about_it=meaning, start=young, prior_mean=10 * max(young, 1))
    ]
    if config.immigration:
        is_rate = config.immigration.per == "resident"
        unit, meaning = (1.0, "for each resident") if is_rate else (inputs.rough_sizes.mean(), "a year")
        cells = _of_population(stack, census, census.arriving, stepped)
        found.append(
            LogRate(
                "immigration",
                config.immigration,
                *cells,
                about_it=f"Immigrants {meaning}",
                start=0.1 * unit,
                prior_mean=unit,
            )
        )
    return found


def _check_stages(config: IntegratedConfig, census: Census, reach: np.ndarray) -> None:
    """Refuse what cannot be a life cycle."""
    options, states = config.population, census.states
    cause = "No animal of age 1 or more, at the census before breeding, can meet it. Check it, age.plus and `born`"
    if not np.any(census.possible * census.life_cycle.breeders):
        raise InputError(f"population.breeders: nobody breeds under '{options.breeders}'. {cause}.")
    for name, cells in census.series.items():
        for site, there in zip(census.groups, census.at_site):
            if not np.any(census.stages.holds * cells * there):
                where = f" as {name}" * bool(name) + f" at {site}" * bool(site)
                raise InputError(f"population.counted: nobody is counted{where}. {cause}. Young are data.productivity.")
    entered = reach[census.rows, census.intervals.start : census.intervals.stop + 1].any(axis=(0, 1, 2))
    for step in (step for step in census.steps if step.factor and step.factor != "present"):
        levels = np.array(states.factors[step.factor or ""])
        for level in np.setdiff1d(levels, levels[states.level(step.factor or "")[entered]])[:1]:
            raise InputError(
                f"states: nothing in the population enters {step.factor} '{level}': no young are born in it, and no "
                "step or immigration leads to it. Add a step that does, or remove the level."
            )
        if step.choice and step.factor not in (options.by, *options.born):
            account.warn(
                f"All young start in {step.factor} '{levels[0]}'. To confirm that, add it to population.born. If they "
                f"start at their mother's, set `by: {step.factor}`."
            )


def join_rates(config: IntegratedConfig, inputs: Inputs) -> np.ndarray:
    """Give the census its rates. Returns the states [pool, interval, state] that animals can be in."""
    _check_variables(config)
    census, stack = inputs.census, _stack(config, inputs)
    entering, recoverable = np.zeros((*stack.active.shape, census.states.size), bool), np.zeros(len(stack.active), bool)
    for own in inputs.marked:
        cells = stack.cells_of(own.pools)
        entering[cells] = marked_in_states(own.pools, own.start, census.states.size)[:, :-1] > 0
        recoverable[cells[0]] = bool(own.cycle.recovery)
    made, reach = make_rates(census.cycle, stack, entering, int(census.rows.min()), census.grow, recoverable)
    census.locate(reach)
    _check_stages(config, census, reach)
    census.adopt(RateSet([*made, *_own_rates(config, inputs, stack)], stack, config))
    if not census.rates["fecundity"].stand_in[census.data["population_index"]["fecundity"]].any():
        raise InputError("fecundity: nobody breeds, since it is fixed at 0 for every breeder. Change `fixed`.")
    for warning in census.rates.warnings:
        account.warn(warning)
    return reach
