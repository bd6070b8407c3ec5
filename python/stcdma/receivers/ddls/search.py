"""Finding the wanted user in a batch of observations, from the codes alone."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigh

from ... import kernels
from ...arrays import Array
from ...model import SignalModel
from .decisions import Soft, apply, refine, soften
from .fit import FLOOR, Filter, Fit, joint_constraint

#: Eigenvectors tried. Under heavy load the channel is not always the one with the least eigenvalue.
_CANDIDATES = 3
_ROUNDS = 6
_FIRST_SINR = 2.0


def blind_loading(covariance: Array, count: int) -> float:
    """Return a loading worth one observation of noise for each dimension.

    A Cholesky pivot is what is left of one chip after predicting it from those before, so the
    smaller pivots measure the noise.
    """
    size = max(min(len(covariance), 3 * count // 4), 1)
    corner = np.array(covariance[:size, :size], order="F")
    corner += np.eye(size, dtype=np.float32) * FLOOR * corner.diagonal().real.max()
    if not kernels.cholesky(corner):
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    variances = corner.diagonal().real ** 2 / (count - np.arange(size))
    return len(covariance) * float(np.sort(variances)[size // 5])


def blind_starts(fit: Fit, rows: Array) -> list[Array]:
    """Return minimum-variance outputs for the likeliest channels, each turned onto the grid.

    The channels are the paper's subspace estimates with p = 2, over all antennas at once.
    """
    solved = kernels.solve_lower(fit.factor, fit.white.copy("F"), adjoint=True).astype(complex)
    plain = fit.constraint.conj().T @ fit.constraint
    channels = eigh(solved.conj().T @ solved, plain, check_finite=False)[1][:, :_CANDIDATES]
    starts = []
    for weights in (solved @ channels).T:
        outputs = apply((weights / np.linalg.norm(weights)).astype(np.complex64), rows)
        fourth = np.sum(outputs**4 / (abs(outputs) ** 2 + 1e-20))
        starts.append(outputs * complex(np.exp(-0.25j * np.angle(-fourth))))
    return starts


def best_filter(fit: Fit, rows: Array, starts: Sequence[Array]) -> tuple[Filter, Soft]:
    """Refine each start. Return the best that is the wanted user's, or failing that the best."""
    found = [refine(fit, rows, 0, soften(start, _FIRST_SINR), _ROUNDS)[:2] for start in starts]
    return max(found, key=lambda pair: (pair[0].ours, pair[1].sinr))


def blind_solution(model: SignalModel, observations: Array) -> tuple[Filter, Soft]:
    """Solve a batch (symbols, rx_antennas, dimension) from nothing."""
    rows, fit = observations.reshape(len(observations), -1), Fit(joint_constraint(model))
    fit.factorise(len(rows), blind_loading(kernels.gram(rows, fit.factor), len(rows)), rows)
    return best_filter(fit, rows, blind_starts(fit, rows))
