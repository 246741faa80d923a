"""The colony model's objective. Numbers in brackets are the paper's equations."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import sigmoid, softplus
from jax.scipy.special import logit

from penguin_ipm.core import densities
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.kinds.colony.config import ColonyConfig
from penguin_ipm.parts.life_cycle.dynamics import LifeCycle, Vitals, declining
from penguin_ipm.parts.likelihoods import cjs, transients
from penguin_ipm.parts.likelihoods.counts import colony_terms
from penguin_ipm.parts.rates import prey, year_effects

PREY_LEVELS = np.linspace(0.025, 1, 40)  # where the fitted curve is reported
LEAST_SHAPE = 1.000001
SPILLS = ("oil_killed", "oil_month", "chicks_oiled")


class State(NamedTuple):
    """The colony by year. `numbers` is None when there are no counts to scale it."""

    curve: Array
    mortality: Array
    survival: Array
    numbers: Array | None


def prey_curve(config: ColonyConfig, p: Values, biomass: Array) -> Array:
    """f(B)."""
    if own := config._extension.prey_curve:
        return own(p, biomass)
    match config.curve:
        case "logistic":
            return prey.logistic(biomass, p["alpha"], p["beta"], p["gamma"], p["delta"])
        case "inverse_power":
            return prey.inverse_power(biomass, p["u"], p["v"], p["power"], config.mortality.power_floor)
        case "hockey_stick":
            return prey.hockey_stick(biomass, p["alpha"], p["beta"], p["threshold"])
    return prey.constant(biomass, p["alpha"])


def effects(config: ColonyConfig, p: Values, curve: Array) -> tuple[Array, Array]:
    """(20) Each year's mortality effect X, and its standard deviation."""
    if config.calibrated:
        return year_effects.centred_effect(p["sigma_tilde"], curve, p["mortality_deviate"])
    exact = config.mortality.effect_sd == "exact"
    return p["mortality_effect"], year_effects.effect_sd(p["sigma_tilde"], curve, exact=exact)


def immigrants(p: Values) -> Array:
    return p["immigrants"] if "immigrants" in p else jnp.exp(p["log_immigration"])


def mean_success(p: Values, data: Data) -> Array:
    """(18, 29) Mean breeding success as a share of its maximum: η, at the mean of a second prey series."""
    if "breeding_prey" in data:
        return sigmoid(logit(p["eta"]) + p["breeding_slope"] * data["breeding_prey"])
    return p["eta"]


def beta_shapes(config: ColonyConfig, mean: Array) -> tuple[Array, Array]:
    """(31) The shapes of the beta distribution of breeding success, which the paper keeps above one.

    No beta distribution has the standard deviation σ_H at every mean. The calibrated one has it at a mean of ½, and
    narrows towards the ends, so it needs no clamp.
    """
    if config.calibrated:
        kappa = 0.25 / config.breeding.sd**2 - 1
        return mean * kappa, (1 - mean) * kappa
    kappa = mean * (1 - mean) / config.breeding.sd**2 - 1
    return jnp.maximum(mean * kappa, LEAST_SHAPE), jnp.maximum((1 - mean) * kappa, LEAST_SHAPE)


def ages(config: ColonyConfig) -> np.ndarray:
    return np.arange(1, config.ages.plus_group + 1)


def life_cycle(config: ColonyConfig) -> LifeCycle:
    """(13) Chicks enter at age 1, the rest move up an age, and the plus group accumulates."""
    return LifeCycle.by_age(ages(config), config.ages.first_breeding)


def vitals(config: ColonyConfig, mortality: Array, success: Array, spills: Sequence[Array]) -> Vitals:
    """(13, 15, 16) Daughters reaching 1 January are ½·H·e^(−M·months/12)·(1 − p_oil).

    A spill costs the colony those of the birds that it kills which would have lived to the year's end.
    """
    (killed, month, chicks_oiled), options = spills, config.breeding
    daughters = 0.5 * options.maximum * success * jnp.exp(-mortality * options.chick_months / 12) * (1 - chicks_oiled)
    return Vitals(jnp.exp(-mortality), daughters, killed * jnp.exp(-mortality * (1 - month / 12)))


def state(config: ColonyConfig, p: Values, data: Data) -> State:
    """(12–19) Run the colony through the years."""
    curve = prey_curve(config, p, data["prey"])
    mortality = config.mortality.minimum + curve * jnp.exp(effects(config, p, curve)[0])
    if not config.has_counts:
        return State(curve, mortality, jnp.exp(-mortality), None)
    success = jnp.append(p["breeding"], 0.0)  # the last year's chicks are never counted
    years = vitals(config, mortality, success, [data[name] for name in SPILLS])
    first = declining(p["log_n0"], p["lambda"], ages(config), pools_the_old=True)
    steps = jax.tree.map(lambda rate: rate[:-1], years)
    if config.immigration.groups:  # who are present on 1 January of their year
        arrivals = jnp.sum(data["immigration_groups"] * immigrants(p), axis=1)
        arrivals = arrivals[:, None] * (ages(config) == config.immigration.age)
        first, steps = first + arrivals[0], steps._replace(arrivals=arrivals[1:])
    numbers = life_cycle(config).run(first, steps)
    survival = life_cycle(config).survival(numbers, years)
    return State(curve, mortality, jnp.where(survival > 0, survival, jnp.nan), numbers)


def log_moulters(config: ColonyConfig, numbers: Array, survival: Array) -> Array:
    """(36) Females in adult plumage that a moult count sees."""
    adults = config.counts.moult_visibility * jnp.sum(numbers[..., 1:], axis=-1)
    return jnp.log(adults) + jnp.log(survival) * config.counts.moult_month / 12


def predictions(config: ColonyConfig, p: Values, data: Data, now: State) -> dict[str, tuple[Array, Array]]:
    """(35–37) For each series of counts, the logarithm that the model predicts and its standard deviation."""
    counts, numbers = config.counts, now.numbers
    predicted: dict[str, tuple[Array, Array]] = {}
    if numbers is not None and "moult_counts" in data:
        sd = jnp.sqrt(data["moult_cv"] ** 2 + counts.moult_extra_sd**2 + p["sigma_add"] ** 2)
        predicted["moult_counts"] = (log_moulters(config, numbers, now.survival), sd)
    if numbers is not None and "juvenile_proportion" in data:
        proportion = counts.juvenile_detection * numbers[:, 0] / jnp.sum(numbers, axis=1)
        predicted["juvenile_proportion"] = (jnp.log(proportion), counts.juvenile_sd)
    if numbers is not None and "nest_counts" in data:
        mature = jnp.sum(numbers[:, config.ages.first_breeding - 1 :], axis=1)
        predicted["nest_counts"] = (jnp.log(p["breeding_proportion"] * mature), counts.nest_sd)
    return predicted


def mortality_terms(config: ColonyConfig, p: Values, data: Data, now: State) -> Values:
    """(21, 22, 27) The prior of the mortality effects, their balance, and the prior of δ."""
    options, (effect, sd) = config.mortality, effects(config, p, now.curve)
    prior = densities.normal(p["mortality_deviate"], 0, 1) if config.calibrated else densities.normal_kernel(effect, sd)
    terms = {"mortality_effects": jnp.sum(prior)}
    if config.balances[0] != "off":
        balance = (
            options.balance_weight * jnp.sum(data["assessed"] * (now.mortality - options.minimum - now.curve)) ** 2
        )
        if options.balance == "normalised":
            balance -= 0.5 * jnp.log1p(2 * options.balance_weight * jnp.sum(data["assessed"] * (now.curve * sd) ** 2))
        terms["mortality_balance"] = balance
    if config.curve == "logistic" and options.delta_prior:
        terms["delta_prior"] = softplus(-(p["delta"] - options.delta_prior[0]) / options.delta_prior[1])
    return terms


def breeding_terms(config: ColonyConfig, p: Values, data: Data) -> Values:
    """(32, 33) The prior of breeding success, and its balance. In years that are peeled off it sits at its mean."""
    options, mean, assessed = config.breeding, mean_success(p, data), data["assessed"][1:] > 0
    prior, residual = densities.beta(p["breeding"], *beta_shapes(config, mean)), p["breeding"] - mean
    terms = {"breeding_effects": jnp.sum(jnp.where(assessed | config.calibrated, prior, residual**2))}
    if config.balances[1] != "off":
        terms["breeding_balance"] = options.balance_weight * (options.maximum * jnp.sum(assessed * residual)) ** 2
    return terms


def terms(config: ColonyConfig, p: Values, data: Data) -> Values:
    """(34, 39) All terms of the objective."""
    now = state(config, p, data)
    found = colony_terms(predictions(config, p, data, now), data)
    found |= mortality_terms(config, p, data, now)
    if config.has_counts:
        found |= breeding_terms(config, p, data)
    if "tallies" in data:
        found["tags"] = transients.term(p, data, now.survival)
    if own := config._extension.terms:
        added = own(p, now._asdict() | {"years": data["years"], "prey": data["prey"], "assessed": data["assessed"]})
        for name in found.keys() & added.keys():
            raise InputError(f"python: the colony model already has a term '{name}'. Give yours another name.")
        found |= added
    return found


FITTED = {"moult_counts": "moulters", "juvenile_proportion": "juvenile_proportion", "nest_counts": "nests"}


def derived(config: ColonyConfig, p: Values, data: Data) -> Values:
    now = state(config, p, data)
    found = {"survival": now.survival, "mortality": now.mortality}
    if now.numbers is not None:
        found |= {
            "moulters": jnp.exp(log_moulters(config, now.numbers, now.survival)),
            "numbers": now.numbers,
        }
        found |= {FITTED[name]: jnp.exp(mean) for name, (mean, _) in predictions(config, p, data, now).items()}
        found["breeding_success"] = config.breeding.maximum * p["breeding"]
        found["mean_breeding_success"] = config.breeding.maximum * mean_success(p, data) + 0 * p["breeding"]
    if "log_immigration" in p:
        found["immigrants"] = immigrants(p)
    if "marked" in data:
        survival, resighting, staying = transients.rates(p, data, now.survival)
        found["resighted"] = cjs.expected_seen(data["marked"], survival, resighting, survival * staying)
    found["mortality_on_curve"] = config.mortality.minimum + now.curve
    effect, found["mortality_effect_sd"] = effects(config, p, now.curve)
    if config.calibrated:
        found["mortality_effect"] = effect
    if config.curve != "constant":
        found["mortality_by_prey"] = config.mortality.minimum + prey_curve(config, p, PREY_LEVELS)
    return found
