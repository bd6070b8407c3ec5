"""The body of a version 2 packet: interleaved bits, with markers among them.

The interleaver scatters a burst's or a fade's bits over the whole code word. The markers are known
symbols, which show the quarter turn all along the packet. After a phase slip only the stretch
between two of them is in doubt, and the interleaver scatters that too.
"""

from functools import lru_cache

import numpy as np

from .._util.arrays import Array
from ..waveform import qpsk

#: Symbols in a marker, and data symbols between two. A body begins and ends with a marker.
_MARKER, _STRETCH = 8, 112
#: 2^32 over the golden ratio. Its multiples fall as evenly as any can, however many are taken.
_GOLDEN = 2654435769
#: A marker changes the turn if it fits that much better, as a share of a whole clean marker.
_SLIP_MARGIN = 0.35


def with_markers(data_symbols: int) -> int:
    """Return the length of a body."""
    return data_symbols + _MARKER * (1 + -(-data_symbols // _STRETCH))


def arranged(signs: Array) -> Array:
    """Interleave a code word's signs, and add the markers' as +1."""
    body = np.ones(2 * with_markers(len(signs) // 2), np.float32)
    body[_layout(len(body) // 2)[1]] = signs
    return body


def restored(symbols: Array, whitening: Array) -> Array:
    """Return the code word's soft values from a body's symbols, and the signs that whitened it."""
    markers, places = _layout(len(symbols))
    matches = (symbols[markers] * whitening.view(np.complex64)[markers].conj()).sum(axis=1)
    margin = _SLIP_MARGIN * 2**0.5 * _MARKER * abs(symbols).mean()
    turns, turn = [], 1 + 0j
    for match in matches.tolist():
        best = qpsk.nearest_turn(match)
        turn = best if (match / best).real > (match / turn).real + margin else turn
        turns.append(turn.conjugate())
    # Where it slipped is not known. The mean of the two turns erases just the bits in doubt.
    back = np.interp(np.arange(len(symbols)), markers.mean(axis=1), turns)
    return (qpsk.components(symbols * back) * whitening)[places]


@lru_cache(maxsize=16)
def _layout(symbols: int) -> tuple[Array, Array]:
    """Return the markers' symbols, a row for each, and the place in the body of each code bit."""
    starts = np.r_[0 : symbols - _MARKER : _MARKER + _STRETCH, symbols - _MARKER]
    markers = starts[:, None] + np.arange(_MARKER)
    free = np.delete(np.arange(2 * symbols).reshape(-1, 2), markers.ravel(), axis=0).ravel()
    places = np.empty_like(free)
    places[np.argsort(np.arange(len(free), dtype=np.int64) * _GOLDEN % (1 << 32))] = free
    return markers, places
