"""Where the wanted user's symbols begin, and which carrier offset fits its codes.

At the right boundary and offset, one mix of the delayed codes lies in the signal subspace, so
Gamma = C^H R^-1 C has one eigenvalue far below the rest. The score is the log of their geometric
mean over the least. Unlike the least alone, it does not favour a boundary for its interference.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import block_diag

from .. import kernels
from ..arrays import Array, phasors
from ..model import SignalModel

#: Boundaries are tried this many chips apart, with a path window that much longer, less one.
STEP = 3
#: Relative to the mean power. It keeps R invertible, and forgives a little mismatch.
_LOADING = 3e-3


class Candidate(NamedTuple):
    """A pair boundary in chips, and a carrier offset in cycles a chip."""

    offset: int
    carrier: float


def _windows(chips: Array, size: int, stride: int) -> Array:
    return np.ascontiguousarray(sliding_window_view(chips, size)[::stride])


def _turned(constraint: Array, carriers: Array) -> Array:
    """Return the constraint as each carrier offset would turn it, shape (carriers, M, paths)."""
    return phasors(np.outer(carriers, np.arange(len(constraint))))[:, :, None] * constraint


def _scan(covariance: Callable[[int], Array], offsets: range, constraints: Array) -> Array:
    """Return Gamma for each offset and each of the constraints (k, dimension, size)."""
    count, dimension, size = constraints.shape
    columns = np.asfortranarray(np.concatenate(list(constraints), axis=1), np.complex64)
    whitened = np.empty((len(offsets), count * size, dimension), np.complex64)
    for white, offset in zip(whitened, offsets, strict=True):
        factor = np.array(covariance(offset), order="F")
        diagonal = factor.ravel("K")[:: dimension + 1]
        diagonal += _LOADING * diagonal.real.mean() + 1e-20
        if not kernels.cholesky(factor):
            raise np.linalg.LinAlgError("the covariance is not positive definite")
        white[:] = columns.T
        kernels.solve_lower(factor, white.T)
    whitened = whitened.reshape(len(offsets), count, size, dimension)
    return whitened.conj() @ whitened.swapaxes(-1, -2)


def _scores(gammas: Array) -> Array:
    logs = np.log(np.maximum(np.linalg.eigvalsh(gammas), 1e-30))
    return logs.mean(axis=-1) - logs[..., 0]


def despread_one_code(model: SignalModel, chips: Array, highest: float) -> Array:
    """Return the symbols on whichever code and antenna stand out most, with the carrier still on.

    One symbol's covariance is not smeared by a carrier offset, so this works before the offset is
    known. It suits a link with one transmit antenna, or one that is dead.
    """
    length, window = model.length, model.window
    steps = int(np.ceil(highest * 8 * length - 0.5))
    carriers = np.arange(-steps, steps + 1) / (8 * length)
    constraints = np.concatenate([_turned(code, carriers) for code in _code_matrices(model)])
    strongest = chips[np.argmax([np.vdot(row, row).real for row in chips])]
    rows = _windows(strongest, length + window, length)
    whole = rows.T @ rows.conj()
    offsets = range(0, length, STEP)
    gammas = _scan(lambda o: whole[o : o + window, o : o + window], offsets, constraints)
    scores = _scores(gammas)
    place, which = np.unravel_index(np.argmax(scores), scores.shape)
    signature = constraints[which] @ np.linalg.eigh(gammas[place, which])[1][:, 0]
    span = slice(offsets[place], offsets[place] + window)
    loading = 10 * _LOADING * whole.diagonal().real.mean() * np.eye(window)
    return rows[:, span] @ np.linalg.solve(whole[span, span] + loading, signature).conj()


def _code_matrices(model: SignalModel) -> list[Array]:
    window, paths = model.window, model.paths
    return [
        model.constraint[a * window :, a * paths :][:window, :paths]
        for a in range(len(model.codes))
    ]


def candidates(
    model: SignalModel, chips: Array, carrier: float, highest: float, count: int
) -> list[Candidate]:
    """Return the likeliest distinct candidates, given the carrier offset modulo 1 / (4 N).

    One alias beyond `highest` is tried on each side: an offset just out of range would otherwise
    be mistaken for its neighbour, which gives a clean constellation of wrong symbols.
    """
    length, period = model.length, model.length * model.tx_antennas
    reach = highest * 4 * length + 1
    aliases = np.arange(-int(reach) - 1, int(reach) + 2) / (4 * length)
    aliases = aliases[abs(aliases + carrier) * 4 * length <= reach]
    # The second half of an observation is conjugated, and so turns the other way.
    halves = [
        _turned(code, sign * aliases)
        for code, sign in zip(_code_matrices(model), (1, -1), strict=False)
    ]
    constraints = np.array([block_diag(*parts) for parts in zip(*halves, strict=True)])
    offsets = range(0, period, STEP)
    still = chips * phasors(-carrier * np.arange(chips.shape[1]))
    scores = np.sum(
        [_scores(_scan(_covariances(model, row), offsets, constraints)) for row in still], axis=0
    )
    found = []
    for _ in range(count):
        place, which = np.unravel_index(np.argmax(scores), scores.shape)
        found.append(Candidate(offsets[place], carrier + aliases[which]))
        distance = abs((np.array(offsets) - offsets[place] + period // 2) % period - period // 2)
        scores[distance <= min(model.paths, length // 2), which] = -np.inf
    return found


def _covariances(model: SignalModel, chips: Array) -> Callable[[int], Array]:
    """Return a function that gives the covariance of one antenna's observations at any offset."""
    length, window, tx = model.length, model.window, model.tx_antennas
    rows = _windows(chips, (2 * tx - 1) * length + window, tx * length)
    plain = rows.T @ rows.conj()
    if tx == 1:
        return lambda offset: plain[offset:, offset:][:window, :window]
    pseudo = rows.T @ rows
    out = kernels.matrix(2 * window, 2 * window)

    def at(offset: int) -> Array:
        first, second = (slice(start, start + window) for start in (offset, offset + length))
        out[:window, :window] = plain[first, first] + plain[second, second]
        out[window:, window:] = out[:window, :window].conj()
        out[window:, :window] = (pseudo[second, first] - pseudo[first, second]).conj()
        return out

    return at
