"""Variants of the bundled integrated models."""

import numpy as np
import pandas as pd
import yaml
from conftest import ROOT, example

from penguin_ipm.runs.inputs import opened

PLAIN = {"survival": "~ I(age == 0)", "fecundity": "~ I(age == 1)"}


def study_of(raw):
    with opened(raw, None) as (_, study):
        return study


def table(species, name):
    return pd.read_csv(ROOT / f"data/{species}/{name}_simulated.csv", dtype={"ch": str})


def config(species="songbird", *, data=None, **changes):
    """`data` replaces inputs with tables, or with whole sections. None removes an input or a key."""
    raw = yaml.safe_load(example(species).read_text("utf-8")) | {"inference": {"method": "laplace"}}
    for source in raw["data"].values():
        source["file"] = ROOT / "configs" / source["file"]
    for name, own in (data or {}).items():
        raw["data"][name] = raw["data"].get(name, {}) | {"file": own} if isinstance(own, pd.DataFrame) else own
    raw["data"] = {name: own for name, own in raw["data"].items() if own is not None}
    return {key: value for key, value in (raw | changes).items() if value is not None}


def m_array(histories, *, dead=False):
    """From histories that start in 2001. A live animal is released again each time that it is seen."""
    years, found = 2001 + np.arange(len(histories["ch"][0])), {}
    for row in histories.to_dict("records"):
        seen = [i for i, code in enumerate(row["ch"]) if code == "1"]
        for start, end in list(zip(seen, [*seen[1:], None]))[: 1 if dead else None]:
            age = min(row.get("marking_age", 0) + start - seen[0], 1)
            cells = found.setdefault((years[start], age), np.zeros(len(years), int))
            cells[end or 0] += row["freq"]
    rows = [
        {"year": year, "age": age, "released": cells.sum()} | dict(zip(map(str, years[1:]), cells[1:]))
        for (year, age), cells in found.items()
        if year < years[-1]
    ]
    return pd.DataFrame(rows)


def two_woods():
    counts, birds, broods = (table("songbird", name) for name in ("counts", "histories", "broods"))
    return {
        "counts": counts.assign(oak=counts["pairs"], pine=counts["pairs"][::-1].to_numpy() // 2).drop(columns="pairs"),
        "encounters": pd.concat([birds.assign(wood="oak"), birds.assign(wood="pine")]),
        "productivity": pd.concat([broods.assign(wood="oak"), broods.assign(wood="pine")]),
    }


def variants():
    counts, birds = table("songbird", "counts"), table("songbird", "histories")
    by_stage = counts.assign(young=(0.45 * counts["pairs"]).round(), old=(0.55 * counts["pairs"]).round())
    ages = pd.DataFrame(
        {"year": np.repeat([2005, 2010, 2015], 2), "age": [1, 2] * 3, "count": [20, 27, 24, 25, 19, 28]}
    )
    rain = pd.DataFrame({"year": range(2001, 2021), "rain": np.sin(np.arange(20))})
    fewer = table("songbird", "broods").eval("young = young * 3 // 4")
    weather = "~ I(age == 0) + (1 | weather | time)"
    return {
        "year_effects": config(),
        "no_noise": config(**PLAIN, population={"noise": "none", "counts": "normal"}),
        "immigration_rate": config(**PLAIN, immigration={"formula": "~ 1"}, data={"productivity": fewer}),
        "immigration_number": config(
            **PLAIN, immigration={"per": "year", "as": {"age": 2}}, data={"productivity": fewer}
        ),
        "density": config(survival="~ I(age == 0)", fecundity="~ I(age == 1) + I(size / 200)"),
        "walk_and_ar1": config(survival="~ I(age == 0) + ar1(1 | time)", fecundity="~ 1 + rw(1 | time)"),
        "correlated": config(survival=weather, fecundity="~ 1 + (1 | weather | time)"),
        "covariate": config(survival="~ I(age == 0) + rain", fecundity="~ 1", data={"covariates": {"file": rain}}),
        "by_stage": config(
            **PLAIN,
            population={"counted": {"young": "age == 1", "old": "age >= 2"}},
            data={"counts": by_stage.drop(columns="pairs")},
        ),
        "composition": config(**PLAIN, data={"age_composition": {"file": ages}}),
        "m_array": config(**PLAIN, age={"at_marking": "age", "plus": 2}, data={"encounters": {"file": m_array(birds)}}),
        "no_counts": config(**PLAIN, population=None, data={"counts": None}),
        "no_broods": config(survival="~ I(age == 0)", fecundity="~ 1", data={"productivity": None}),
        "no_marks": config(
            survival={"formula": "~ 1", "fixed": {"age == 0": 0.3}},
            fecundity="~ 1",
            resighting=None,
            age={"plus": 1},
            data={"encounters": None},
        ),
        "other_years": config(
            **PLAIN, data={"counts": counts[5:].drop(10), "productivity": table("songbird", "broods")[:20]}
        ),
        "two_woods": config(survival="~ I(age == 0)", fecundity="~ wood", population={"by": "wood"}, data=two_woods()),
        "raptor": config("raptor"),
        "three_colonies": config("three_colonies"),
    }
