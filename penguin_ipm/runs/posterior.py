"""Draws as labelled arrays, their summary and their file. The only module that knows ArviZ, 0.23 or 1.x."""

import sys
import threading
import warnings
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from penguin_ipm.core.model import Values, entry_name
from penguin_ipm.inference.verdict import Mixing

if TYPE_CHECKING:
    from penguin_ipm.inference.layout import Layout
    from penguin_ipm.inference.sample.nuts import Sample
    from penguin_ipm.runs.pointwise import Pointwise
    from penguin_ipm.study.study import Study

_importing = threading.Lock()


def load_arviz() -> Any:
    """ArviZ 0.23 announces 1.x on import, and notes that in the user's cache folder, which may be read-only."""
    with _importing, warnings.catch_warnings(), ExitStack() as stack:
        warnings.simplefilter("ignore", FutureWarning)
        if "arviz" not in sys.modules and version("arviz") < "1":
            scratch = stack.enter_context(TemporaryDirectory())
            stack.enter_context(patch("platformdirs.user_cache_dir", lambda *_, **__: scratch))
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
            table.loc[moving, "ess_bulk"] = load_arviz().ess(labelled, method="bulk")["x"].to_numpy()
            table.loc[moving, "r_hat"] = load_arviz().rhat(labelled)["x"].to_numpy()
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


def _data_groups(study: "Study", pointwise: "Pointwise", numbered: dict[str, np.ndarray]) -> dict[str, Any]:
    """The data, their replicates, and one array of log-likelihoods, so that `arviz.loo` needs no `var_name`."""
    import xarray as xr

    def labelled(name: str, values: np.ndarray, leading: tuple[str, ...] = ()) -> Any:
        own = axes.get(name) or [(f"{name}_{i}", None) for i in range(np.ndim(values) - len(leading))]
        return xr.DataArray(values, {dim: at for dim, at in own if at is not None}, [*leading, *(d for d, _ in own)])

    replicated = [own for own in pointwise.data_sets if own.name in pointwise.replicates]
    axes = {name: own.axes for name, own in study.evidence.observed.items()} | {
        own.name: own.axes for own in replicated
    }
    observed = {own.name: own.values for own in replicated}
    observed |= {name: own.values for name, own in study.evidence.observed.items()}
    groups = {"observed_data": xr.Dataset({name: labelled(name, values) for name, values in observed.items()})}
    if pointwise.replicates:
        replicates = {name: labelled(name, values, ("chain", "draw")) for name, values in pointwise.replicates.items()}
        thinned = numbered | {"draw": numbered["draw"][:: pointwise.thinning]}
        groups["posterior_predictive"] = xr.Dataset(replicates, thinned)
        # ArviZ's plots want a replicate of every variable. As coordinates, the others are still found by name.
        groups["observed_data"] = groups["observed_data"].set_coords(observed.keys() - replicates.keys())
    if pointwise.log_likelihood:
        labels = [entry_name(own.name, label) for own in pointwise.data_sets for label in own.labels]
        scores = np.concatenate(list(pointwise.log_likelihood.values()), axis=-1)
        array = xr.DataArray(scores, numbered | {"observation": labels}, ("chain", "draw", "observation"))
        groups["log_likelihood"] = xr.Dataset({"observations": array})
    return {name: group for name, group in groups.items() if group}


def save(
    path: Path, sample: "Sample", layout: "Layout", study: "Study", pointwise: "Pointwise", attributes: dict[str, str]
) -> None:
    """Write draws, sampler statistics and the data's groups as NetCDF."""
    import xarray as xr

    posterior = xr.Dataset(attrs=attributes)
    for name, draws in sample.draws.items():
        labels = layout.labels(name, draws.shape[-1])
        if labels == [""]:
            posterior[name] = (("chain", "draw"), draws[..., 0])
        else:
            posterior[name] = xr.DataArray(draws, {f"{name}_index": labels}, ("chain", "draw", f"{name}_index"))
    stats = xr.Dataset({name: (("chain", "draw"), values) for name, values in sample.stats.items()})
    numbered = {"chain": np.arange(sample.settings.chains), "draw": np.arange(sample.settings.draws)}
    groups = {"posterior": posterior.assign_coords(numbered), "sample_stats": stats.assign_coords(numbered)}
    xr.DataTree.from_dict(groups | _data_groups(study, pointwise, numbered)).to_netcdf(path, engine="h5netcdf")


def leave_one_out(path: Path) -> pd.DataFrame:
    """For each observation, by Pareto-smoothed importance sampling: `elpd`, `pareto_k`, and the fitted `lpd`."""
    import xarray as xr
    from scipy.special import logsumexp

    with xr.open_dataset(path, group="log_likelihood", engine="h5netcdf") as group:
        scores = group["observations"].load()
    pooled = scores.to_numpy().reshape(-1, scores.sizes["observation"])
    table = pd.DataFrame({"lpd": logsumexp(pooled, axis=0) - np.log(len(pooled))}, scores["observation"].to_numpy())
    table["elpd"], table["pareto_k"] = table["lpd"], 0.0
    if (varies := np.ptp(pooled, axis=0) > 1e-9).any():
        arviz, groups = load_arviz(), {"log_likelihood": scores[..., varies].to_dataset()}
        data = arviz.InferenceData(**groups) if arviz.__version__ < "1" else xr.DataTree.from_dict(groups)
        efficiency = arviz.ess(groups["log_likelihood"], method="mean")["observations"].mean() / len(pooled)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about high k, which the comparison puts in its own words
            found = arviz.loo(data, pointwise=True, reff=float(efficiency))
        table.loc[varies, "elpd"] = np.asarray(found.loo_i if arviz.__version__ < "1" else found.elpd_i)
        table.loc[varies, "pareto_k"] = np.asarray(found.pareto_k)
    return table


def load_draws(path: Path) -> Values:
    """Arrays [draw, entry], with the chains one after another."""
    import xarray as xr

    with xr.open_dataset(path, group="posterior", engine="h5netcdf") as posterior:
        size = posterior.sizes["chain"] * posterior.sizes["draw"]
        return {str(name): values.to_numpy().reshape(size, -1) for name, values in posterior.items()}


def to_arviz(path: Path) -> Any:
    """All is read at once, since Windows cannot replace a run while one of its files is open."""
    import xarray as xr

    with xr.open_datatree(path, engine="h5netcdf") as tree:
        tree.load()
    arviz = load_arviz()
    if arviz.__version__ < "1":
        return arviz.InferenceData(**{name: group.to_dataset() for name, group in tree.children.items()})
    return tree
