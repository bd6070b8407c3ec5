"""Where the wanted user's symbols begin, and which carrier offset fits its codes.

At the right boundary and offset, one mix of the delayed codes lies in the signal subspace, so
Gamma = C^H R^-1 C has one eigenvalue far below the rest. The score is the log of their geometric
mean over the least. Unlike the least alone, it does not favour a boundary for its interference.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import block_diag

from .._util import linalg
from .._util.arrays import Array, phasors
from .._util.limits import MAX_SKEW
from ..waveform.model import SignalModel

#: Boundaries are tried this many chips apart, with a path window that much longer, less one.
STEP = 3
#: Relative to the mean power. It keeps R invertible, and forgives a little mismatch.
_LOADING = 3e-3
_DESPREAD_LOADINGS = 0.03, 0.5, 8
#: Boundaries that differ between antennas are tried first if they score this much more.
_SKEW_MARGIN = 0.3
#: So many of the best offsets are scored again on all antennas at once.
_RESCORED = 10


class Candidate(NamedTuple):
    """Each antenna's pair boundary in chips, and a carrier offset in cycles per chip."""

    offsets: tuple[int, ...]
    carrier: float


def _windows(chips: Array, size: int, stride: int) -> Array:
    return np.ascontiguousarray(sliding_window_view(chips, size)[::stride])


def _turned(constraint: Array, carriers: Array) -> Array:
    """Return the constraint as each carrier offset would turn it, shape (carriers, M, paths)."""
    return phasors(np.outer(carriers, np.arange(len(constraint))))[:, :, None] * constraint


def _scan(covariance: Callable[[int], Array], offsets: Sequence[int], constraints: Array) -> Array:
    """Return Gamma for each offset and each of the constraints (k, dimension, size)."""
    count, dimension, size = constraints.shape
    adjoints = np.asfortranarray(np.concatenate(list(constraints), axis=1).T.conj(), np.complex64)
    whitened = np.empty((len(offsets), dimension, count * size), np.complex64)
    for white, offset in zip(whitened, offsets, strict=True):
        factor = np.array(covariance(offset), order="F")
        diagonal = factor.ravel("K")[:: dimension + 1]
        diagonal += _LOADING * diagonal.real.mean() + 1e-20
        linalg.cholesky(factor)
        white[:] = adjoints.T
        linalg.eliminate(white.T, factor, False)
    whitened = whitened.reshape(len(offsets), dimension, count, size).swapaxes(1, 2)
    return whitened.swapaxes(-1, -2) @ whitened.conj()


def _scores(gammas: Array) -> Array:
    logs = np.log(np.maximum(np.linalg.eigvalsh(gammas), 1e-30))
    return logs.mean(axis=-1) - logs[..., 0]


def despread_one_code(model: SignalModel, chips: Array, highest: float) -> list[Array]:
    """Return the symbols on whichever code and antenna stand out most, with the carrier still on.

    One symbol's covariance is not smeared by a carrier offset, so this works before the offset is
    known. It suits a link with one transmit antenna, or one that is dead. There is one result for
    each of several loadings: a light one rejects strong users, and a heavy one forgives mismatch.
    """
    length, window = model.length, model.window
    steps = int(np.ceil(highest * 8 * length - 0.5))
    carriers = np.arange(-steps, steps + 1) / (8 * length)
    constraints = np.concatenate([_turned(code, carriers) for code in code_matrices(model)])
    strongest = chips[np.argmax([np.vdot(row, row).real for row in chips])]
    rows = _windows(strongest, length + window, length)
    whole = rows.T @ rows.conj()
    offsets = range(0, length, STEP)
    gammas = _scan(lambda o: whole[o : o + window, o : o + window], offsets, constraints)
    scores = _scores(gammas)
    place, which = np.unravel_index(np.argmax(scores), scores.shape)
    signature = constraints[which] @ np.linalg.eigh(gammas[place, which])[1][:, 0]
    span = slice(offsets[place], offsets[place] + window)
    white = whole.diagonal().real.mean() * np.eye(window)
    filters = (
        np.linalg.solve(whole[span, span] + x * white, signature) for x in _DESPREAD_LOADINGS
    )
    return [rows[:, span] @ weights.conj() for weights in filters]


def code_matrices(model: SignalModel) -> list[Array]:
    """Return each transmit antenna's code at each delay, shape (window, paths)."""
    window, paths = model.window, model.paths
    return [
        model.constraint[a * window :, a * paths :][:window, :paths]
        for a in range(len(model.codes))
    ]


def candidates(
    model: SignalModel, chips: Array, carrier: float, highest: float, count: int
) -> Iterator[Candidate]:
    """Yield the likeliest distinct candidates, given the carrier offset modulo 1 / (4 N).

    One alias beyond `highest` is tried on each side: an offset just out of range would otherwise
    be mistaken for its neighbour, which gives a clean constellation of wrong symbols.
    """
    length, period = model.length, model.length * model.tx_antennas
    reach = highest * 4 * length + 1
    aliases = np.arange(-int(reach) - 1, int(reach) + 2) / (4 * length)
    aliases = aliases[abs(aliases + carrier) * 4 * length <= reach]
    constraints = turned_constraints(model, aliases)
    offsets = range(0, period, STEP)
    still = chips * phasors(-carrier * np.arange(chips.shape[1]))
    each = np.array(
        [_scores(_scan(_covariances(model, r[None]), offsets, constraints)) for r in still]
    )
    # The shortest way from one offset to another, as they repeat every period.
    ways = (np.array(offsets) - np.array(offsets)[:, None] + period // 2) % period - period // 2
    scores = each.sum(axis=0)

    # For each antenna and each offset of the first, the best offset within reach.
    nearby = np.where((abs(ways) <= MAX_SKEW)[..., None], each[1:, None], -np.inf)
    skewed = each[0] + nearby.max(axis=2).sum(axis=0)
    if skewed.max() > scores.max() + _SKEW_MARGIN:
        place, which = np.unravel_index(np.argmax(skewed), skewed.shape)
        lags = 0, *ways[place, nearby[:, place, :, which].argmax(axis=1)]
        yield Candidate(tuple(offsets[place] + lag for lag in lags), carrier + aliases[which])
    tried = np.zeros(scores.shape, bool)
    for index in range(count):
        if index == 1 and len(chips) > 1:
            # One antenna alone has too few dimensions for a heavy load, but is cheaper to scan.
            places = np.argsort(-scores.max(axis=1))[:_RESCORED]
            joint = np.array([block_diag(*[each] * len(chips)) for each in constraints])
            scores = np.full(scores.shape, -np.inf)
            chosen = [offsets[place] for place in places]
            scores[places] = _scores(_scan(_covariances(model, still), chosen, joint))
        place, which = np.unravel_index(np.argmax(np.where(tried, -np.inf, scores)), scores.shape)
        yield Candidate((offsets[place],) * len(chips), carrier + aliases[which])
        tried[abs(ways[place]) <= STEP] = True


def turned_constraints(model: SignalModel, carriers: Array) -> Array:
    """Return one antenna's C as each carrier offset would turn it, (carriers, dimension, size)."""
    # The second half of an observation is conjugated, and so turns the other way.
    halves = [
        _turned(code, sign * carriers)
        for code, sign in zip(code_matrices(model), (1, -1), strict=False)
    ]
    return np.array([block_diag(*parts) for parts in zip(*halves, strict=True)])


def _covariances(model: SignalModel, chips: Array) -> Callable[[int], Array]:
    """Return a function that gives the covariance of the antennas' observations at any offset."""
    length, window, tx, antennas = model.length, model.window, model.tx_antennas, len(chips)
    span = (2 * tx - 1) * length + window
    rows = np.concatenate([_windows(row, span, tx * length) for row in chips], axis=1)
    plain = (rows.T @ rows.conj()).reshape(antennas, span, antennas, span)
    pseudo = (rows.T @ rows).reshape(plain.shape) if tx == 2 else plain
    out = np.empty((antennas, tx, window) * 2, np.complex64)

    def at(offset: int) -> Array:
        first, second = (slice(start, start + window) for start in (offset, offset + length))
        out[:, 0, :, :, 0] = plain[:, first, :, first]
        if tx == 2:
            out[:, 0, :, :, 0] += plain[:, second, :, second]
            out[:, 0, :, :, 1] = pseudo[:, first, :, second] - pseudo[:, second, :, first]
            out[:, 1, :, :, 1] = out[:, 0, :, :, 0].conj()
            out[:, 1, :, :, 0] = -out[:, 0, :, :, 1].conj()
        return out.reshape(antennas * tx * window, -1)

    return at
