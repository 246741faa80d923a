"""python benchmarks/conflict.py: how often the conflict check fails on simulated songbird studies.

Each is checked as it is, and with counts that grow a tenth a year faster than the rates allow, as immigrants make them.
"""

from types import SimpleNamespace

import numpy as np
from known_truth import STUDIES
from songbirds import read

from penguin_ipm.analyses.checks import conflict
from penguin_ipm.analyses.checks.common import Options
from penguin_ipm.batch.running import Spread
from penguin_ipm.runs import fitting


def fails(fitter, study, swelling):
    counts = study.model.data["counts"]
    swollen = counts._replace(value=counts.value * swelling ** np.arange(len(counts.value))[:, None])
    data = study.model.data | {"counts": swollen}
    estimate = fitter.fit(fitter.task(inputs=fitter.layout.inputs._replace(data=data)))
    fitted = SimpleNamespace(study=study, fitter=fitter, estimate=estimate, data=data)
    return conflict.check(fitted, Options([], None, 0, 1, Spread())).passed is False


if __name__ == "__main__":
    config, study, _ = read(STUDIES)
    fitter = fitting.fitter_for(study, config)
    studies = [read(number)[1] for number in range(100)]
    for words, swelling in (("agree", 1.0), ("conflict", 1.1)):
        failed = sum(fails(fitter, own, swelling) for own in studies)
        print(f"SIMULATED DATA. It fails {failed} of 100 studies whose data {words}.", flush=True)
