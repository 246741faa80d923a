"""One small set of birds, written in every layout, and a bird-by-bird likelihood to check against."""

import numpy as np
import pandas as pd
from scipy.special import expit

YEARS = list(range(2001, 2007))


def flock(seed=0, n=300):
    rng = np.random.default_rng(seed)
    first, sex = rng.integers(0, 6, n), rng.choice(["f", "m"], n)
    alive = np.cumprod((np.arange(6) <= first[:, None]) | (rng.random((n, 6)) < 0.75), axis=1) * (
        np.arange(6) >= first[:, None]
    )
    seen = (alive * (rng.random((n, 6)) < 0.6) > 0) | (np.arange(6) == first[:, None])
    return pd.DataFrame(
        {"ch": ["".join(map(str, row)) for row in seen * 1], "sex": sex, "weight": rng.integers(20, 40, n) / 10}
    )


def write(birds, layout, folder):
    """The config section that reads the birds in a layout."""
    seen, path = np.array([list(map(int, ch)) for ch in birds["ch"]]), folder / f"{layout}.csv"
    source, columns = {"file": path}, birds.drop(columns="ch")
    if layout == "histories":
        birds.to_csv(path, index=False)
    elif layout == "columns":
        pd.DataFrame(seen, columns=[f"yr{year}" for year in YEARS]).join(columns).to_csv(path, index=False)
    elif layout == "headerless":
        pd.DataFrame(seen).join(columns).to_csv(path, index=False, header=False)
        source["covariates"] = list(columns)
    elif layout == "inp":
        records = [f"{b.ch} {int(b.sex == 'f')} {int(b.sex == 'm')} {b.weight};" for b in birds.itertuples()]
        source = {"file": path.with_suffix(".inp"), "groups": {"sex": ["f", "m"]}, "covariates": ["weight"]}
        source["file"].write_text("/* two\nlines */\n" + "\n".join(records))
    elif layout == "sightings":
        bird, occasion = np.repeat(np.nonzero(seen), 2, axis=1)
        dates = [f"{2001 + at}-09-15" if i % 2 else f"{2002 + at}-02-20" for i, at in enumerate(occasion)]
        columns.iloc[bird].assign(date=dates, ring=[f"0{i}E1" for i in bird]).sample(frac=1, random_state=1).to_csv(
            path, index=False
        )
    else:
        table = pd.DataFrame(
            0, pd.MultiIndex.from_product([["f", "m"], YEARS[:-1]], names=["sex", "year"]), ["released", *YEARS[1:]]
        )
        for row, sex in zip(seen, birds["sex"]):
            years = [YEARS[at] for at in np.flatnonzero(row)]
            for year, later in zip(years, [*years[1:], None]):
                for column in filter(None, ["released", later]) if year < YEARS[-1] else ():
                    table.loc[(sex, year), column] += 1
        table.to_csv(path)
    return source | {"first_year": 2001}


def one_by_one(history, survival, resighting, released=True):
    """A history's probability, summed over the last occasion alive. `survival[j]` and `resighting[j]` are interval
    j's.
    """
    seen = [code == "1" for code in history]
    first, last, total = seen.index(True), len(seen) - 1 - seen[::-1].index(True), 0.0
    for final in range(last, len(seen)) if released else [last]:
        lived = np.prod(
            [survival[j] * (resighting[j] if seen[j + 1] else 1 - resighting[j]) for j in range(first, final)]
        )
        total += lived * (1 - survival[final] if released and final < len(seen) - 1 else 1)
    return total


def logistic(*parts):
    return expit(sum(parts))
