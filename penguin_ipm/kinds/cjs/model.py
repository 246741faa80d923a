"""The CJS model is its live encounters alone."""

from functools import partial

from penguin_ipm.kinds.cjs.config import CjsConfig
from penguin_ipm.kinds.cjs.findings import findings
from penguin_ipm.parts.assembly import marked_model, marked_study
from penguin_ipm.parts.likelihoods.live_encounters import LiveEncounters
from penguin_ipm.readers.encounters.read import read_encounters
from penguin_ipm.study.study import Study


def build(config: CjsConfig) -> Study:
    animals = LiveEncounters(config, read_encounters(config.data.encounters))
    return marked_study(marked_model("mark_recapture", animals), animals, partial(findings, animals))
