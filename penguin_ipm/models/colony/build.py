"""Assembles the colony study."""

from collections.abc import Iterator
from functools import partial

from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Hooks, Model, Values
from penguin_ipm.models import encounter_summary
from penguin_ipm.models.colony import calibrated_sampling, equations, present, sampling
from penguin_ipm.models.colony.config import ColonyConfig
from penguin_ipm.models.colony.extension import load_extension
from penguin_ipm.models.colony.future import ColonyFuture
from penguin_ipm.models.colony.inputs import read_inputs
from penguin_ipm.models.colony.observations import observations
from penguin_ipm.models.colony.parameters import parameters, quantities
from penguin_ipm.models.colony.priors import calibrate, other_priors
from penguin_ipm.models.colony.simulation import Simulator
from penguin_ipm.models.custom import check_outputs
from penguin_ipm.models.schema import apply_settings
from penguin_ipm.models.study import Grouping, Study, from_key


def _larger_colonies(start: Values) -> Iterator[Values]:
    """A spill may kill more birds than the colony has at the starting values, and then there is no likelihood."""
    return (start | {"log_n0": start["log_n0"] + rise} for rise in (1.0, 2.0, 3.0, 4.5))


def build(config: ColonyConfig) -> Study:
    config._extension = load_extension(config.python)
    if config._extension.prey_curve and not config.data.prey:
        raise InputError("python: a prey curve needs data.prey. Add it.")
    inputs = read_inputs(config)
    simulator = Simulator(config, inputs)
    size = ["moulters" if "moult_counts" in inputs.data else "nests"] if config.has_counts else []
    table = parameters(config, inputs)
    model = Model(
        apply_settings(calibrate(config, inputs, table) if config.calibrated else table, config.parameters),
        partial(equations.terms, config),
        inputs.data,
        derived=partial(equations.derived, config),
        quantities=quantities(config, inputs),
        name="colony",
        simulate=from_key(simulator.simulate),
        peel=simulator.peel,
        years=inputs.years.tolist(),
        hooks=Hooks(
            coordinates=partial((calibrated_sampling if config.calibrated else sampling).coordinates, config),
            draw_effects=simulator.draw_effects,
            other_starts=_larger_colonies if config.has_counts else None,
            observe=simulator.observe,
            headline=["survival", *size],
        ),
    )
    if config.python:
        check_outputs(model)
    # Terms of a user's own hold data that the model cannot see, so their file is part of what is fitted.
    added = [config.python.file.read_bytes()] if config.python and config._extension.terms else []
    observed = {name: inputs.data[name].values for name in equations.FITTED if name in inputs.data}
    axes = {name: [("year", inputs.years.tolist())] for name in observed}
    if inputs.encounters:
        observed |= encounter_summary.distinct_histories(inputs.encounters)
        axes |= encounter_summary.history_axes(inputs.encounters)
    immigration = "immigrants" if config.calibrated else "log_immigration"
    return Study(
        model,
        partial(present.chapters, config, inputs),
        overview=inputs.overview,
        tables=encounter_summary.tables(inputs.encounters) if inputs.encounters else [],
        warnings=inputs.warnings,
        unused=encounter_summary.dropped(inputs.encounters) if inputs.encounters else [],
        review=partial(present.review, config, inputs),
        encounters=inputs.encounters,
        observed=observed,
        axes=axes,
        groupings={
            "tags.transients": Grouping("transient", "transient_groups", neighbours_only=False),
            "immigration.groups": Grouping(immigration, "immigration_groups", neighbours_only=True),
        },
        weighting=(float(inputs.data.get("c_hat", 1)), *config.balances, *added),
        likelihood_weights=(float(inputs.data.get("c_hat", 1)),),
        observations=partial(observations, config, inputs),
        priors=other_priors(config),
        cautions=[] if config.calibrated else [present.TOO_NARROW],
        future=(lambda _: ColonyFuture(config, inputs)) if config.has_counts else None,
        simulate_inputs=simulator.files,
    )
