"""Double tags as hidden states: each tag is on or off."""

from dataclasses import replace
from functools import partial

import numpy as np

from penguin_ipm.core import account
from penguin_ipm.kinds.double_tag.config import DoubleTagConfig
from penguin_ipm.kinds.double_tag.findings import findings
from penguin_ipm.parts.assembly import marked_model, marked_study
from penguin_ipm.parts.life_cycle import steps
from penguin_ipm.parts.life_cycle.cycle import Cycle
from penguin_ipm.parts.life_cycle.states import Codes, States, readings
from penguin_ipm.parts.likelihoods.hidden_states import HiddenStates, read_yearly
from penguin_ipm.parts.marked.pools import pool
from penguin_ipm.parts.rates.config import RateConfig
from penguin_ipm.readers.encounters.config import Coding
from penguin_ipm.study.study import Study

CODES = ("01", "10", "11")  # in the order of the states, after the one with no tag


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
    animals = HiddenStates.with_own_rates(config, cycle, pools, given[pools.encounters.origin])
    if config.loss == "dependent":
        account.warn(
            "With no permanent mark, dependent loss is only partly identified: an animal that loses both tags at once "
            "looks dead. Survival then rests on the form of the model."
        )
    return marked_study(marked_model("double_tag", animals), animals, partial(findings, animals))
