"""python data/recipes/whole_animals.py [FOLDER]: the simulated songbird, raptor, colonies, trend and prey files.

Animals are whole, and each lives, moves and breeds by chance. Nothing here comes from the package, so a fit to these
files tests it against a known truth. Marked animals share the population's rates, but are drawn apart from it.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit

FIRST_YEAR = 2001
SONGBIRD = {"survival": [0.3, 0.55], "fecundity": [2.6, 3.5], "resighting": 0.6, "count_sd": 0.08}
RAPTOR = {"survival": [0.5, 0.8], "fecundity": 1.3, "recruitment": 0.5, "recovery": 0.15}
CATCHES = {"no_fishing": 0.0, "fishing": 0.15}
COLONIES = {"survival": [0.55, 0.85], "fecundity": [0.4, 0.55, 0.75], "moving": [0.1, 0.02], "resighting": 0.6}
SITES = ["north", "middle", "south"]


def with_year_effects(rng, means, sd, years):
    """Probabilities [year, class]."""
    return expit(logit(means) + rng.normal(0, sd, (years, len(means))))


def histories_table(codes, **columns):
    table = pd.DataFrame({"ch": ["".join(map(str, row)) for row in codes], **columns})
    return table.value_counts().rename("freq").sort_index().reset_index()


def live_histories(rng, marked_in, ages, sites, survival, moves, resighting):
    """Codes [animal, year], which are a site's number from 1. `survival` and `moves` are for the young and adults."""
    codes = np.zeros((len(ages), len(survival) + 1), dtype=int)
    for row, first, age, site in zip(codes, marked_in, ages, sites):
        row[first] = site + 1
        for year in range(first, len(survival)):
            stage = min(age + year - first, 1)
            if rng.random() > survival[year, stage]:
                break
            site = rng.choice(len(moves[stage]), p=moves[stage][site])
            row[year + 1] = (site + 1) * (rng.random() < resighting)
    return codes


def songbird(rng, years=20):
    """The files, and the true number of females in each year."""
    survival = with_year_effects(rng, SONGBIRD["survival"], 0.2, years - 1)
    fecundity = np.multiply.outer(np.exp(rng.normal(0, 0.1, years)), SONGBIRD["fecundity"])
    females = [np.array([90, 110])]  # yearlings, and older
    for (of_young, of_adults), young in zip(survival, fecundity):
        daughters = rng.poisson(females[-1] @ young / 2)
        females.append(np.array([rng.binomial(daughters, of_young), rng.binomial(females[-1].sum(), of_adults)]))
    pairs, calendar = np.sum(females, axis=1), FIRST_YEAR + np.arange(years)
    counts = np.round(pairs * np.exp(rng.normal(0, SONGBIRD["count_sd"], years))).astype(int)

    marked_in, ages = np.repeat(np.arange(years - 1), 100), np.tile([0] * 70 + [1] * 30, years - 1)
    codes = live_histories(rng, marked_in, ages, 0 * ages, survival, np.ones((2, 1, 1)), SONGBIRD["resighting"])
    broods = {"year": np.repeat(calendar, 2), "age": np.tile([1, 2], years), "broods": 20}
    files = {
        "counts": pd.DataFrame({"year": calendar, "pairs": counts}),
        "histories": histories_table(codes, marking_age=ages),
        "broods": pd.DataFrame(broods | {"young": rng.poisson(20 * fecundity.ravel())}),
    }
    return files, pairs


def ring_recoveries(rng, survival, each_year):
    """Birds ringed as nestlings. A second 1 is a bird found dead in the year before."""
    codes = np.zeros((len(survival) * each_year, len(survival) + 1), dtype=int)
    for row, first in zip(codes, np.repeat(np.arange(len(survival)), each_year)):
        row[first] = 1
        for year in range(first, len(survival)):
            if rng.random() > survival[year, min(year - first, 1)]:
                row[year + 1] = rng.random() < RAPTOR["recovery"]
                break
    return histories_table(codes)


def raptor(rng, years=25):
    """A bird first breeds at 2 or at 3."""
    survival = np.tile(RAPTOR["survival"], (years - 1, 1))
    fecundity = RAPTOR["fecundity"] * np.exp(rng.normal(0, 0.2, years))
    yearlings, waiting, pairs = 20, 8, [60]
    for (of_young, of_adults), young in zip(survival, fecundity):
        aged_two = rng.binomial(yearlings, of_adults)
        recruits = rng.binomial(aged_two, RAPTOR["recruitment"])
        yearlings = rng.binomial(rng.poisson(pairs[-1] * young / 2), of_young)
        pairs.append(rng.binomial(pairs[-1] + waiting, of_adults) + recruits)
        waiting = aged_two - recruits
    calendar = FIRST_YEAR + np.arange(years)
    return {
        "counts": pd.DataFrame({"year": calendar, "pairs": rng.poisson(pairs)}),
        "recoveries": ring_recoveries(rng, survival, 80),
        "broods": pd.DataFrame({"year": calendar, "broods": 40, "young": rng.poisson(40 * fecundity)}),
    }


def three_colonies(rng, years=12):
    survival = np.tile(COLONIES["survival"], (years - 1, 1))
    moves = np.array([np.where(np.eye(3), 1 - 2 * each, each) for each in COLONIES["moving"]])
    pairs = [np.array([600, 300, 120])]
    for of_young, of_adults in survival:
        recruits = rng.binomial(rng.poisson(pairs[-1] * COLONIES["fecundity"] / 2), of_young)
        settled = rng.multinomial(recruits, moves[0]) + rng.multinomial(rng.binomial(pairs[-1], of_adults), moves[1])
        pairs.append(settled.sum(axis=0))
    calendar = FIRST_YEAR + np.arange(years)
    counts = pd.DataFrame(np.round(pairs * np.exp(rng.normal(0, 0.1, (years, 3)))), columns=SITES, dtype="Int64")
    counts.loc[[3, 4], "middle"] = None

    marked_in, sites, ages = np.indices((years - 1, 3, 2)).reshape(3, -1).repeat(20, axis=1)
    codes = live_histories(rng, marked_in, ages, sites, survival, moves, COLONIES["resighting"])
    broods = {"year": np.repeat(calendar, 3), "site": SITES * years, "broods": 50}
    return {
        "counts": counts.assign(year=calendar)[["year", *SITES]],
        "histories": histories_table(codes, marking_age=ages),
        "broods": pd.DataFrame(broods | {"young": rng.poisson(50 * np.tile(COLONIES["fecundity"], years))}),
    }


def islands(rng, years=36):
    """The counts and true sizes of eight colonies. Most are in decline, and each is counted in two years of three."""
    growth = rng.normal(np.linspace(-0.09, 0.02, 8), 0.12, (years, 8))
    sizes = np.geomspace(6000, 150, 8) * np.exp(np.cumsum(growth, axis=0))
    counts = pd.DataFrame(np.round(sizes * np.exp(rng.normal(0, 0.12, sizes.shape))), dtype="Int64")
    counts = counts.mask(rng.random(sizes.shape) < 1 / 3).set_axis([f"island_{name}" for name in "abcdefgh"], axis=1)
    return counts.set_index(pd.Index(1988 + np.arange(years), name="year")).reset_index(), sizes


def sardine(rng, simulations=50, years=20, catches=CATCHES):
    """Each simulation has the same recruitment under every catch, which is a share of the biomass."""
    recruits, tables = rng.lognormal(np.log(130_000), 0.7, (years, simulations)), []
    for scenario, catch in catches.items():
        biomass = np.full(simulations, 350_000.0)
        for year, new in enumerate(recruits, start=2011):
            biomass = (0.6 * biomass + new) * (1 - catch)
            own = {"simulation": 1 + np.arange(simulations), "year": year, "biomass": biomass.round(-2).astype(int)}
            tables.append(pd.DataFrame({"scenario": scenario} | own))
    return pd.concat(tables)


def write_all(folder):
    rng = np.random.default_rng(1)
    made = {"songbird": songbird(rng)[0], "raptor": raptor(rng), "three_colonies": three_colonies(rng)}
    made |= {"islands": {"counts": islands(rng)[0]}, "robben": {"sardine_futures": sardine(rng)}}
    for example, files in made.items():
        (folder / example).mkdir(parents=True, exist_ok=True)
        for name, table in files.items():
            table.to_csv(folder / example / f"{name}_simulated.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    write_all(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1])
