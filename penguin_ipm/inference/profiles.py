"""Profiles of the variances: their intervals, and the points over which other intervals are averaged."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

FAR_ENOUGH = 7.0  # a rise of the objective beyond which the density is under a thousandth of its peak
MOST_STEPS = 24
WIDENING = 1.4
FINE = 2001


class Profile(NamedTuple):
    """The rise of the marginal objective above its minimum, on a fine grid of one variance."""

    grid: np.ndarray
    rise: np.ndarray
    is_cut_short: bool  # it had not risen far when it could be followed no further upwards

    def interval(self, level: float) -> tuple[float, float]:
        """The values that a likelihood-ratio test would not reject."""
        inside = self.grid[self.rise <= ndtri(0.5 + level / 2) ** 2 / 2]
        return float(inside[0]), float(inside[-1])

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        density = np.exp(-self.rise)
        below = np.append(0.0, np.cumsum((density[1:] + density[:-1]) * np.diff(self.grid)))
        return np.asarray(np.interp(shares * below[-1], below, self.grid))


Height = Callable[[float], float]


def _walk(rise_at: Height, centre: float, step: float, end: float) -> dict[float, float]:
    """Rises at ever longer steps from the centre, up to the bound or until the density is negligible."""
    rises, here, latest = {}, centre, 0.0
    for _ in range(MOST_STEPS):
        if here == end or latest > FAR_ENOUGH:
            break
        remaining = end - here
        if abs(step) >= 0.8 * abs(remaining):  # many objectives are steep near a bound, so it is approached by halves
            step = remaining if abs(remaining) < 0.1 * abs(end - centre) else remaining / 2
        trial = end if step == remaining else here + step
        if (rise := rise_at(trial)) < latest + FAR_ENOUGH:
            rises[trial], here, latest, step = rise, trial, rise, step * WIDENING
        else:  # too long a step, or there is no value there
            step /= 3
    return rises


def follow(rise_at: Height, centre: float, step: float, lower: float, upper: float) -> Profile:
    """Follow a profile both ways from its minimum at `centre`."""
    from scipy.interpolate import PchipInterpolator

    rises = _walk(rise_at, centre, -step, lower) | {centre: 0.0} | _walk(rise_at, centre, step, upper)
    x, rise = np.array(sorted(rises.items())).T
    is_cut_short = bool(x[-1] < upper and rise[-1] < FAR_ENOUGH / 2)
    if len(x) == 1:
        return Profile(np.repeat(x, 2), np.zeros(2), is_cut_short)
    # The signed root of the rise is a straight line for a normal likelihood, so few points trace it well.
    root = PchipInterpolator(x, np.sign(x - centre) * np.sqrt(np.maximum(rise, 0)))
    grid = np.union1d(np.interp(np.linspace(0, len(x) - 1, FINE), np.arange(len(x)), x), [centre])
    return Profile(grid, root(grid) ** 2, is_cut_short)


def nodes(profiles: Sequence[Profile]) -> tuple[np.ndarray, np.ndarray]:
    """Points [node, variance] spread evenly through the profiles' densities, and the log density at each."""
    from scipy.stats import qmc

    power = min(3 + len(profiles) + (len(profiles) > 1), 7)
    shares = qmc.Sobol(len(profiles), scramble=False).random_base2(power) + 0.5 ** (power + 1)
    points = np.column_stack([own.quantiles(column) for own, column in zip(profiles, shares.T)])
    rises = [np.interp(column, own.grid, own.rise) for own, column in zip(profiles, points.T)]
    return points, -np.sum(rises, axis=0)


def mixture_quantile(weights: np.ndarray, means: np.ndarray, sds: np.ndarray, share: float) -> np.ndarray:
    """For each entry, a quantile of a mixture of normal distributions [node, entry]."""
    sds = np.maximum(sds, 1e-150)
    own = means + ndtri(share) * sds
    low, high = own.min(axis=0), own.max(axis=0)
    for _ in range(40):
        middle = (low + high) / 2
        is_below = weights @ ndtr((middle - means) / sds) < share
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return np.asarray((low + high) / 2)
