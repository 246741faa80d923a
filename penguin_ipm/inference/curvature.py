"""From the Hessian at a minimum: the covariance, and the directions that the data do not determine."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

FLAT = 1e-8  # an eigenvalue of the Hessian scaled to a unit diagonal
FLAT_AGAINST_GENERIC = 1e-5  # an eigenvalue relative to the information at a generic point
SADDLE = -1e-5
SHARE = 1e-3  # of a gradient that must lie in flat directions for its quantity to count as undetermined


class Structure(NamedTuple):
    """What a likelihood can determine in principle, judged away from any boundary.

    `metric` is the information at a generic point, made positive definite. The columns of `lost` are the directions
    in which the likelihood does not change, in `units` in which each entry has the same effect.
    """

    metric: np.ndarray
    lost: np.ndarray
    units: np.ndarray

    @property
    def deficiency(self) -> int:
        return self.lost.shape[1]

    def confounded(self, gradients: np.ndarray) -> np.ndarray:
        """For each row, whether a quantity with that gradient acts only through a combination with others."""
        scaled = gradients * self.units
        return np.asarray(np.sum((scaled @ self.lost) ** 2, axis=1) > 1e-12 * np.sum(scaled**2, axis=1))


class Curvature(NamedTuple):
    """`basis` columns are the eigen-directions, and `flat` marks those with no curvature."""

    covariance: np.ndarray
    basis: np.ndarray
    flat: np.ndarray
    is_minimum: bool

    def undetermined(self, gradients: np.ndarray) -> np.ndarray:
        """For each row, whether a quantity with that gradient changes along a flat direction."""
        parts = (gradients @ self.basis) ** 2
        return parts[:, self.flat].sum(axis=1) > SHARE**2 * parts.sum(axis=1)


def structure(jacobian: np.ndarray, exempt: np.ndarray) -> Structure:
    """Analyse the Jacobian of a likelihood's cells. `exempt` entries are identified by other means."""
    norms = np.linalg.norm(jacobian, axis=0)
    norms = np.where(norms > 0, norms, 1.0)
    scaled = np.vstack([np.where(exempt, 0.0, jacobian / norms), np.diag(exempt.astype(float))])
    _, singular, rows = linalg.svd(scaled, full_matrices=False)
    lost = singular < 1e-9 * max(singular[0], 1.0)
    metric = (rows.T * np.where(lost, 1.0, singular**2)) @ rows * np.outer(norms, norms)
    return Structure(metric, rows[lost].T, 1 / norms)


def analyse(hessian: np.ndarray, free: np.ndarray, scale: np.ndarray, generic: Structure | None) -> Curvature:
    """Invert the Hessian over the `free` entries, leaving flat directions out."""
    n, inside = len(free), np.ix_(free, free)
    if not free.any():
        return Curvature(np.zeros((n, n)), np.zeros((n, 0)), np.zeros(0, dtype=bool), True)
    if not np.all(np.isfinite(hessian[inside])):
        return Curvature(np.full((n, n), np.nan), np.zeros((n, 0)), np.zeros(0, dtype=bool), False)
    if generic is None:
        metric, flat_below = np.diag(np.maximum(np.abs(np.diag(hessian)), scale**-2)), FLAT
    else:
        metric, flat_below = generic.metric, FLAT_AGAINST_GENERIC
    unit = np.sqrt(np.diag(metric)[free])
    ridge = 1e-14 * np.eye(len(unit))
    eigenvalues, vectors = linalg.eigh(
        hessian[inside] / np.outer(unit, unit), metric[inside] / np.outer(unit, unit) + ridge
    )
    basis = np.zeros((n, len(unit)))
    basis[free] = vectors / unit[:, None]
    flat = eigenvalues < flat_below
    if generic is not None and free.all():
        flat[: generic.deficiency] = True
    covariance = (basis[:, ~flat] / eigenvalues[~flat]) @ basis[:, ~flat].T
    return Curvature(covariance, basis, flat, bool(np.all(eigenvalues > SADDLE)))
