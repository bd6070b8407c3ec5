"""How the symbols of a space-time code's block add up in the chips, for detectors that cancel.

`code` is a `SpaceTimeCode`'s `tables`. Signatures have shape (..., rx, tx, window).
"""

from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.compiler import kernel

#: The type of `code`.
TABLES = "Tuple((i8[:, ::1], f4[:, ::1], b1[::1], i8[:, ::1]))"


@kernel()
def _add(target: Array, source: Array, sign: Any, conjugated: bool) -> None:
    real = np.float32(sign)
    imag = -real if conjugated else real
    for n in range(len(source)):
        target[n] += complex(real * source[n].real, imag * source[n].imag)


def _less_in_numpy(chips: Array, pieces: Array, code: Any, length: int) -> Array:
    sources, signs, mirrored, _ = code
    heard, slots = np.zeros_like(pieces[:, :, 0]), sources.shape[1]
    for (antenna, symbol), slot in np.ndenumerate(sources):
        part = pieces[symbol::slots, :, antenna]
        heard[slot::slots] += signs[antenna, symbol] * (part.conj() if mirrored[antenna] else part)
    total = np.zeros((len(heard) + 1, len(chips), length), np.complex64)
    total[:-1] = heard[..., :length]
    total[1:, :, : heard.shape[2] - length] += heard[..., length:]
    total = total.swapaxes(0, 1).reshape(len(chips), -1)[:, : chips.shape[1]]
    return (chips - total) * (chips != 0)


@kernel(plain=_less_in_numpy)
def less_pieces(chips: Array, pieces: Array, code: Any, length: int) -> Array:
    """Return chips less what `pieces` make: folded symbols times their signatures.

    Chips that are 0 are erased, and stay so.
    """
    sources, signs, mirrored, _ = code
    rest, slots = np.zeros_like(chips), sources.shape[1]
    for rx in range(len(chips)):
        row, heard = chips[rx], rest[rx]
        for tx in range(len(sources)):
            for symbol in range(len(pieces)):
                which = symbol % slots
                first = (symbol - which + sources[tx, which]) * length
                _add(heard[first:], pieces[symbol, rx, tx], signs[tx, which], mirrored[tx])
        for n in range(len(row)):
            kept = np.float32((row[n].real != 0) | (row[n].imag != 0))
            heard[n] = complex(
                kept * (row[n].real - heard[n].real), kept * (row[n].imag - heard[n].imag)
            )
    return rest


def _leaks_in_numpy(own: Array, code: Any) -> Array:
    every = np.zeros((code[3][-1, 0] + 1, *own.shape), own.dtype)
    for leak, part, tx, sign, conjugated in code[3].tolist():
        every[leak, ..., part, :] += sign * (
            own[..., tx, :].conj() if conjugated else own[..., tx, :]
        )
    return every.reshape(len(every) * len(own), -1)


@kernel(plain=_leaks_in_numpy)
def with_leaks(own: Array, code: Any) -> Array:
    """Return the users' `own` signatures as rows, and then how their block's other symbols show."""
    terms, (users, antennas, tx_antennas, window) = code[3], own.shape
    every = np.zeros(((terms[-1, 0] + 1) * users, antennas, tx_antennas, window), np.complex64)
    for term in terms:
        for user in range(users):
            for rx in range(antennas):
                target, source = every[term[0] * users + user, rx, term[1]], own[user, rx, term[2]]
                _add(target, source, np.float32(term[3]), term[4] != 0)
    return every.reshape(len(every), -1)
