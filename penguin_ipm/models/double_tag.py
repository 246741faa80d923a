"""Survival with the loss of either of two kinds of tag (Sidhu, Catchpole & Dann 2011), as a multistate model."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field, model_validator

from penguin_ipm.core.errors import suggest
from penguin_ipm.models import overdispersion
from penguin_ipm.models.formulas.config import RateConfig
from penguin_ipm.models.marked.config import MarkedConfig
from penguin_ipm.models.marked.pools import BUILT_IN, pool
from penguin_ipm.models.multistate import steps
from penguin_ipm.models.multistate.build import read_yearly
from penguin_ipm.models.multistate.config import Name
from penguin_ipm.models.multistate.cycle import Cycle
from penguin_ipm.models.multistate.likelihood import Multistate
from penguin_ipm.models.multistate.states import Codes, States, readings
from penguin_ipm.models.multistate.study import multistate_study
from penguin_ipm.models.study import Kind, Study
from penguin_ipm.readers.encounters import Coding

CODES = ("01", "10", "11")  # in the order of the states, after the one with no tag


class DoubleTagConfig(MarkedConfig):
    """Survival and tag loss from animals with one or both of two kinds of tag."""

    tags: list[Name] = Field(min_length=2, max_length=2)
    """The two columns of tag codes. In formulas, each is 1 for an animal that was given that tag at marking."""
    retention: dict[str, RateConfig] = {}
    """For each tag, the probability that it stays on through a year. By default `~ 1`."""
    loss: Literal["independent", "dependent"] = "independent"
    """With `dependent`, a tag's retention changes once the animal's other tag is lost."""
    recovery: RateConfig | None = None
    """The probability that a tagged animal that dies is found. Without it, dead recoveries are dropped."""

    @model_validator(mode="after")
    def _known_tags(self) -> "DoubleTagConfig":
        if self.tags[0] == self.tags[1] or set(self.tags) & set(BUILT_IN):
            raise ValueError("tags: give two different names, neither that of a built-in variable.")
        for tag in set(self.retention) - set(self.tags):
            raise ValueError(f"retention: '{tag}' is not one of the tags. {suggest(tag, self.tags)}")
        return self


def _cycle(config: DoubleTagConfig) -> Cycle:
    states = States({f"has_{tag}": ["0", "1"] for tag in config.tags})
    made = [steps.survive(config.survival, "Apparent survival", states)]
    for tag, other in (config.tags, config.tags[::-1]):
        rate = config.retention.get(tag, RateConfig())
        if config.loss == "dependent":
            rate = rate.model_copy(update={"formula": f"{rate.formula} + I({other} and not has_{other})"})
        step = steps.change(
            f"{tag}_retention", f"Retention of the {tag}", rate, states, f"has_{tag}", ["1"], "1", "0", 0.9
        )
        made.append(step)
    by_factor = [readings(factor, levels, None, counts_tags=False) for factor, levels in states.factors.items()]
    codes = Codes(states, by_factor, CODES, np.array([list(map(int, code)) for code in CODES]))
    untagged = {" and ".join(f"not has_{tag}" for tag in config.tags): 0.0}
    recovery = config.recovery and config.recovery.model_copy(update={"fixed": config.recovery.fixed | untagged})
    return Cycle(states, codes, made, config.resighting, codes.visible, recovery)


def build(config: DoubleTagConfig) -> Study:
    cycle = _cycle(config)
    encounters = read_yearly(config.data.encounters, Coding(CODES, tuple(config.tags), bool(config.recovery)))
    given = np.zeros(encounters.origin.max() + 1, dtype=int)
    given[encounters.origin] = encounters.codes[np.arange(len(encounters.count)), encounters.first]
    at_marking = {tag: (1.0 * (given & bit > 0)).copy for tag, bit in zip(config.tags, (2, 1))}
    encounters = replace(encounters, variables=encounters.variables | at_marking)
    pools = pool(encounters, config, cycle.variables, also=cycle.own_names)
    model = Multistate(
        config, cycle, pools, given[pools.encounters.origin], overdispersion.resolve(config.c_hat, encounters)
    )
    study = multistate_study(model, "double_tag", ["Survival allows for tag loss, but not for permanent emigration."])
    caution = (
        "With no permanent mark, dependent loss is only partly identified: an animal that loses both tags at once "
        "looks dead. Survival then rests on the form of the model."
    )
    return replace(study, warnings=study.warnings + [caution] * (config.loss == "dependent"))


KIND = Kind(DoubleTagConfig, build)
