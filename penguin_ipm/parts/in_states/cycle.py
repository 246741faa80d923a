"""From a multistate config to its yearly cycle."""

from dataclasses import replace

import numpy as np

from penguin_ipm.core import limits
from penguin_ipm.core.errors import InputError
from penguin_ipm.parts.in_states.config import Process, StatesConfig
from penguin_ipm.parts.life_cycle import steps
from penguin_ipm.parts.life_cycle.cycle import Cycle
from penguin_ipm.parts.life_cycle.states import Codes, States, readings
from penguin_ipm.parts.rates.config import RateConfig


def _step(process: Process, states: States) -> steps.Step:
    arguments = (process.name, process.name.replace("_", " ").capitalize(), process, states, process.factor)
    levels = states.factors[process.factor]
    if process.change:
        return steps.change(*arguments, process.from_, process.to or "", process.otherwise)
    if process.move:
        return steps.move(*arguments, np.ones((len(levels),) * 2, dtype=bool))
    counts = np.array(levels, dtype=int)
    return replace(
        steps.move(*arguments, counts[:, None] >= counts) if process.dependent else steps.lose(*arguments),
        marks_only=True,
    )


def make_cycle(config: StatesConfig) -> Cycle:
    states = States(config.states | ({"present": ["here", "away"]} if config.fidelity else {}))
    tagged = {step.lose for step in config.steps if isinstance(step, Process) and step.lose}
    survival = "Survival" if tagged else "Survival, confounded with tag loss"
    made, arrival = [], False
    for step in config.steps:
        arrival |= step == "age"
        if step == "survive":
            made.append(steps.survive(config.survival, survival, states, arrival=arrival))
        elif isinstance(step, Process):
            made.append(replace(_step(step, states), arrival=arrival))
    if config.fidelity:
        made.append(
            steps.change("fidelity", "Fidelity", config.fidelity, states, "present", ["here"], "here", "away", 0.9)
        )
    by_factor = [
        readings(factor, levels, config.observations.get(factor), counts_tags=factor in tagged)
        for factor, levels in config.states.items()
    ]
    if np.prod([float(len(own.texts)) for own in by_factor]) > 50 * limits.STATES:
        raise InputError("states: the factors and their readings make too many codes. Use fewer.")
    codes, classified = Codes.every(states, by_factor), [own.factor for own in by_factor if own.choice]
    for factor in set(config.classification) - set(classified):
        raise InputError(
            f"classification: no level of '{factor}' has several readings under `observations`. Remove it."
        )
    classification = {f: config.classification.get(f) or RateConfig(formula=f"~ 0 + {f}:reading") for f in classified}
    visible = codes.visible & states.having({"present": "here"} if config.fidelity else {})
    return Cycle(states, codes, made, config.resighting, visible, config.recovery, classification)
