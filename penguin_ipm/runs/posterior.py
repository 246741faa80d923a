"""Draws as labelled arrays, their summary and their file. The only module that knows ArviZ, 0.23 or 1.x."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penguin_ipm.core.model import Values, entry_name
from penguin_ipm.inference.verdict import Mixing

if TYPE_CHECKING:
    from penguin_ipm.inference.layout import Layout
    from penguin_ipm.inference.nuts import Sample
    from penguin_ipm.models.study import Study


def _arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.x
        import arviz
    return arviz


def summarise(sample: "Sample", layout: "Layout") -> tuple[pd.DataFrame, Mixing]:
    """A row for each entry, and the sampler's checks. An entry that is constant has no R-hat or ESS."""
    import xarray as xr

    rows = [(name, label) for name, draws in sample.draws.items() for label in layout.labels(name, draws.shape[-1])]
    draws = np.concatenate(list(sample.draws.values()), axis=-1)
    pooled = draws.reshape(-1, len(rows))
    table = pd.DataFrame(rows, columns=["parameter", "index"]).assign(ess_bulk=np.nan, r_hat=np.nan)
    with np.errstate(all="ignore"):
        moving = np.isfinite(pooled).all(axis=0) & (np.ptp(pooled, axis=0) > 1e-12 * np.abs(pooled[0]))
        q05, median, q95 = np.quantile(pooled, [0.05, 0.5, 0.95], axis=0)
        mean, sd = (
            np.where(moving, pooled.mean(axis=0), median),
            np.where(moving, pooled.std(axis=0, ddof=1), 0.0),
        )
        if moving.any():
            labelled = xr.Dataset({"x": (("chain", "draw", "entry"), draws[..., moving])})
            table.loc[moving, "ess_bulk"] = _arviz().ess(labelled, method="bulk")["x"].to_numpy()
            table.loc[moving, "r_hat"] = _arviz().rhat(labelled)["x"].to_numpy()
    ess, r_hat = (
        table[name].fillna(worst).where(moving, best)
        for name, worst, best in (("ess_bulk", 0, np.inf), ("r_hat", np.inf, 0))
    )
    mixing = Mixing(
        float(ess.min()) if moving.any() else 0.0,
        float(r_hat.max()) if moving.any() else np.inf,
        int(sample.stats["diverging"].sum()),
        len(pooled),
        int(np.sum(sample.stats["n_steps"] >= 2**sample.settings.max_tree_depth - 1)),
        entry_name(*rows[ess.argmin()]),
        entry_name(*rows[r_hat.argmax()]),
    )
    table = table.assign(mean=mean, sd=sd, q05=q05, median=median, q95=q95)
    return table[["parameter", "index", "mean", "sd", "q05", "median", "q95", "ess_bulk", "r_hat"]], mixing


def save(path: Path, sample: "Sample", layout: "Layout", study: "Study", attributes: dict[str, str]) -> None:
    """Write draws, sampler statistics and observed data as NetCDF groups."""
    import xarray as xr

    posterior, observed = xr.Dataset(attrs=attributes), xr.Dataset()
    for name, draws in sample.draws.items():
        labels = layout.labels(name, draws.shape[-1])
        if labels == [""]:
            posterior[name] = (("chain", "draw"), draws[..., 0])
        else:
            posterior[name] = xr.DataArray(draws, {f"{name}_index": labels}, ("chain", "draw", f"{name}_index"))
    for name, values in study.observed.items():
        axes = study.axes.get(name) or [(f"{name}_{i}", None) for i in range(np.ndim(values))]
        observed[name] = xr.DataArray(values, {dim: at for dim, at in axes if at is not None}, [dim for dim, _ in axes])
    stats = xr.Dataset({name: (("chain", "draw"), values) for name, values in sample.stats.items()})
    numbered = {"chain": np.arange(sample.settings.chains), "draw": np.arange(sample.settings.draws)}
    groups = {"posterior": posterior.assign_coords(numbered), "sample_stats": stats.assign_coords(numbered)}
    xr.DataTree.from_dict(groups | ({"observed_data": observed} if observed else {})).to_netcdf(path, engine="h5netcdf")


def load_draws(path: Path) -> Values:
    """Arrays [draw, entry], with the chains one after another."""
    import xarray as xr

    with xr.open_dataset(path, group="posterior", engine="h5netcdf") as posterior:
        size = posterior.sizes["chain"] * posterior.sizes["draw"]
        return {str(name): values.to_numpy().reshape(size, -1) for name, values in posterior.items()}


def to_arviz(path: Path) -> Any:
    return _arviz().from_netcdf(str(path))
