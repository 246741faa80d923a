"""The colony model: its counts, and resightings if there are any."""

from collections.abc import Iterator
from functools import partial

from penguin_ipm.config.parameters import apply_settings
from penguin_ipm.config.python_code import check_outputs
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Array, Data, Model, Values
from penguin_ipm.inference.aids import OtherStarts, SamplingCoordinates
from penguin_ipm.kinds.colony import calibrated_sampling, equations, sampling
from penguin_ipm.kinds.colony.config import ColonyConfig
from penguin_ipm.kinds.colony.effects import Effects
from penguin_ipm.kinds.colony.extension import load_extension
from penguin_ipm.kinds.colony.findings import findings
from penguin_ipm.kinds.colony.future import ColonyFuture
from penguin_ipm.kinds.colony.inputs import ColonyInputs, read_inputs
from penguin_ipm.kinds.colony.parameters import parameters, quantities
from penguin_ipm.kinds.colony.priors import calibrate, other_priors
from penguin_ipm.parts.life_cycle.future import Projection
from penguin_ipm.parts.likelihoods.counts import ColonyCounts
from penguin_ipm.parts.likelihoods.transients import WithTransients
from penguin_ipm.parts.marked.summary import tables
from penguin_ipm.study.abilities import FreshEffects, Grouping, OtherPriors, YearMerging
from penguin_ipm.study.data_sets import DataSet, DataSets
from penguin_ipm.study.study import Evidence, Study


def _larger_colonies(start: Values) -> Iterator[Values]:
    """A spill may kill more birds than the colony has at the starting values, and then there is no likelihood."""
    return (start | {"log_n0": start["log_n0"] + rise} for rise in (1.0, 2.0, 3.0, 4.5))


def _model(config: ColonyConfig, inputs: ColonyInputs) -> Model:
    table, ways = parameters(config, inputs), calibrated_sampling if config.calibrated else sampling
    return Model(
        apply_settings(calibrate(config, inputs, table) if config.calibrated else table, config.parameters),
        partial(equations.terms, config),
        inputs.data,
        derived=partial(equations.derived, config),
        quantities=quantities(config, inputs),
        name="colony",
        years=inputs.years.tolist(),
        aids=[
            SamplingCoordinates(partial(ways.coordinates, config)),
            OtherStarts(_larger_colonies) if config.has_counts else None,
        ],
    )


class ColonyDataSets(DataSets):
    def __init__(self, config: ColonyConfig, inputs: ColonyInputs) -> None:
        def predictions(p: Values, data: Data) -> Values:
            return equations.predictions(config, p, data, equations.state(config, p, data))

        def survival(p: Values, data: Data) -> Array:
            return equations.state(config, p, data).survival

        names = [name for name in equations.FITTED if name in inputs.data]
        self.counts = {name: ColonyCounts(name, inputs.data, inputs.years, predictions) for name in names}
        if "moult_counts" in names:
            self.counts["moult_counts"].columns["adults_cv"] = inputs.data["moult_cv"]
        self.tags = WithTransients(inputs.encounters, inputs.data, survival) if inputs.encounters else None
        sets: list[DataSet] = [*self.counts.values(), *filter(None, [self.tags])]
        super().__init__(sets, inputs.years.tolist(), by_turn=sorted(sets, key=lambda own: own.name))

    def peel(self, data: Data, years: int) -> Data:
        return super().peel(data, years) | {"assessed": 1.0 * (data["years"] <= self.years[-1 - years])}


def build(config: ColonyConfig) -> Study:
    config._extension = load_extension(config.python)
    if config._extension.prey_curve and not config.data.prey:
        raise InputError("python: a prey curve needs data.prey. Add it.")
    inputs = read_inputs(config)
    model, data_sets = _model(config, inputs), ColonyDataSets(config, inputs)
    if config.python:
        check_outputs(model)
    # Terms of a user's own hold data that the model cannot see, so their file is part of what is fitted.
    added = [config.python.file.read_bytes()] if config.python and config._extension.terms else []
    weights = (float(inputs.data.get("c_hat", 1)), *config.balances, *added)
    immigration = "immigrants" if config.calibrated else "log_immigration"
    groupings = {
        "tags.transients": Grouping("transient", "transient_groups", neighbours_only=False),
        "immigration.groups": Grouping(immigration, "immigration_groups", neighbours_only=True),
    }
    read = tables(inputs.encounters) if inputs.encounters else []
    return Study(
        model,
        Evidence(inputs.overview, read, data_sets.observed, weights, weights[:1]),
        partial(findings, config, inputs, data_sets.counts, data_sets.tags),
        [
            data_sets,
            inputs.encounters,
            FreshEffects(Effects(config).draw),
            YearMerging(groupings),
            OtherPriors(other_priors(config)),
            Projection(partial(ColonyFuture, config, inputs, model)) if config.has_counts else None,
        ],
    )
