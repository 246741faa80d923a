"""The linear map from the sampler's coordinates z to u = centre + root·z, chosen so that z is near a unit normal.

With very many entries the root is diagonal, and is kept as a vector.
"""

from collections.abc import Callable

import numpy as np

from penguin_ipm.core.model import Array

Slope = Callable[[np.ndarray], tuple[float, np.ndarray]]
STEP = 1e-5
FLATTEST = 0.05
MOST_DENSE = 1000


def unit(size: int) -> np.ndarray:
    return np.eye(size) if size <= MOST_DENSE else np.ones(size)


def times(root: Array, other: Array) -> Array:
    """The root times a vector or another root."""
    return root @ other if root.ndim == 2 else root * other


def solve(root: np.ndarray, u: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.solve(root, u) if root.ndim == 2 else u / root)


def _power(matrix: np.ndarray, exponent: float, floor: float = 1e-12) -> np.ndarray:
    eigenvalues, vectors = np.linalg.eigh(0.5 * (matrix + matrix.T))
    return (vectors * np.maximum(np.abs(eigenvalues), floor) ** exponent) @ vectors.T


def from_curvature(slope: Slope, u: np.ndarray, still: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Climb to the mode, leaving the `still` entries where they are. Returns it and the root of its covariance.

    The mode is not the estimate, because the Jacobian and the sampling priors pull it in from the bounds.
    """
    root, (value, gradient) = unit(len(u)), slope(u)
    if root.ndim == 1:  # the sampler's coordinates are already in standard errors
        return u, root
    for _ in range(20):
        bends = np.nan_to_num([slope(u + STEP * column)[1] - gradient for column in root.T], posinf=0, neginf=0)
        root = root @ _power(bends @ root / STEP, -0.5, FLATTEST)
        covariance = root @ root.T
        held = covariance[:, still] @ np.linalg.solve(covariance[np.ix_(still, still)], covariance[still])
        step = -(covariance - held) @ gradient
        if not -step @ gradient > 0.05:
            break
        for share in 0.5 ** np.arange(30):
            trial = slope(u + share * step)
            if trial[0] < value and np.all(np.isfinite(trial[1])):
                u, (value, gradient) = u + share * step, trial
                break
    return u, root


def from_draws(z: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """A factor that improves the root, from draws [draw, entry] and the potential's gradients at them.

    The geometric mean of the draws' covariance and the inverse of the gradients' needs few draws, but is too
    narrow along heavy tails. The draws' own covariance is right there, but noisy. So the second is shrunk
    towards the first.
    """
    n, size = z.shape
    if size > MOST_DENSE:
        return np.asarray(((n * z.var(axis=0) + 5) / (n * gradients.var(axis=0) + 5)) ** 0.25)

    def covariance(rows: np.ndarray, prior_draws: float) -> np.ndarray:
        return (n * np.atleast_2d(np.cov(rows.T)) + prior_draws * np.eye(size)) / (n + prior_draws)

    spread, bend = covariance(z, size / 2), covariance(gradients, size / 2)
    half, inverse = _power(bend, 0.5), _power(bend, -0.5)
    mean = _power(inverse @ _power(half @ spread @ half, 0.5) @ inverse, 0.5)
    return mean @ _power(covariance(np.linalg.solve(mean, z.T).T, 5 * size), 0.5)
