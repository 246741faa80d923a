"""A fisheries model's output: simulated biomass by year, for each catch rule."""

import numpy as np
import pandas as pd

from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.readers import yearly


def read_trajectories(source: yearly.SeriesSource, column: str, years: np.ndarray) -> dict[str, pd.DataFrame]:
    """By scenario, biomass [simulation, year]. A column that the file lacks gives the one name ""."""
    table, year = yearly.read_by_year(source, [column, "biomass", "scenario", "simulation"], unique=False)
    keys = {
        name: table.text(name, required=True) if table.has(name) else np.full(len(table), "", dtype=object)
        for name in ("scenario", "simulation")
    }
    name = yearly.value_column(table, source, column, "biomass")
    rows = pd.DataFrame(keys | {"year": year})
    problem = "is given twice for its scenario and simulation. Keep one row, or add those columns"
    table.refuse(rows.duplicated().to_numpy(), table.first_of(*yearly.YEAR_COLUMNS) or "year", problem)
    rows[name] = table.numbers(name, count=True)
    table.refuse(rows[name].to_numpy() < 0, name, "is negative. Correct it")
    yearly.note_other_years(rows.groupby("year")[name].first(), years, source)
    found = {}
    for scenario, own in rows.groupby("scenario", sort=False):
        wide = own.pivot(index="simulation", columns="year", values=name).reindex(columns=years)
        for simulation, series in wide[wide.isna().any(axis=1)][:1].iterrows():
            where = f" in {scenario}" * bool(scenario) + f", simulation {simulation}" * bool(simulation)
            raise InputError(
                f"{source.file} has no {name} for {listing(series.index[series.isna()])}{where}, which the projection "
                "needs. Fill the gap, or lower --years."
            )
        found[str(scenario)] = wide
    return found
