"""What a blind receiver knows: its codes, how many paths to allow, and its antennas."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag, convolution_matrix

from .._util import checks
from .._util.arrays import Array, energy
from .._util.compiler import kernel
from .._util.limits import MAX_DIMENSION, MAX_PATHS
from ..codes import as_codes, codes_differ

_NO_PHASES = np.zeros(0)


class SignalModel:
    """The signal as a blind receiver sees it, for use in a receiver of your own.

    The observation of one symbol at one receive antenna is y = b C g + interference + noise. Here b
    is the folded symbol, which is what antenna 1 sends; C is `constraint`; and g = [h1; conj h2]
    stacks the taps from the transmit antennas.

    Let r1 and r2 be the N + paths - 1 chips of a pair's two symbol periods. Then y is [r1; conj r2]
    for the first symbol, and [r2; -conj r1] for the second. The second is the paper's barred
    problem in other coordinates, so both share C and g. With one transmit antenna, y is just the
    symbol's chips and g the taps.

    Args:
        codes: The user's spreading codes, shape (tx_antennas, N), as +1/-1 or 0/1. None means
            `code_book()`.
        paths: The longest channel to allow for, in chips, from 1 to N.
        rx_antennas: From 1 to 4.
    """

    def __init__(self, codes: Any = None, paths: int = 6, rx_antennas: int = 1) -> None:
        self.codes = as_codes(codes)
        if not codes_differ(codes):
            raise ValueError(
                "a blind receiver needs a different code on each transmit antenna, "
                "got the same code, or its negative, on both"
            )
        self.tx_antennas, self.length = self.codes.shape
        self.paths = checks.integer("paths", paths, 1, self.length, "the code length")
        checks.integer("paths", paths, 1, MAX_PATHS)
        self.rx_antennas = checks.rx_antennas(rx_antennas)
        #: Chips that one symbol touches; the paper's M.
        self.window = self.length + self.paths - 1
        #: The length of each half of y, or 0 if one transmit antenna leaves it whole.
        self.half = self.window * (self.tx_antennas - 1)
        #: Length of y.
        self.dimension = self.tx_antennas * self.window
        checks.integer(
            "tx_antennas x rx_antennas x (code length + paths - 1)",
            self.rx_antennas * self.dimension,
            1,
            MAX_DIMENSION,
        )
        #: C, shape (dimension, tx_antennas * paths): each code at each delay.
        self.constraint: Array = block_diag(
            *(convolution_matrix(code, self.paths) for code in self.codes)
        )

    def observe(self, chips: Array, phases: Array | None = None, out: Array | None = None) -> Array:
        """Stack chips into one observation y per symbol and antenna.

        Args:
            chips: Contiguous, shape (rx_antennas, n N + paths - 1), from the start of a pair. n
                must count whole pairs.
            phases: Radians to take out of the carrier, one for each two symbols.
            out: An earlier result for these chips, to be written over.

        Returns:
            Shape (n, rx_antennas, dimension).
        """
        count = (chips.shape[1] - self.paths + 1) // self.length
        shape = count, len(chips), self.tx_antennas, self.window
        stacked = np.empty(shape, chips.dtype) if out is None else out.reshape(shape)
        if count % self.tx_antennas or (phases is not None and 2 * len(phases) != count):
            raise ValueError(
                f"chips must hold whole pairs, one for each phase, got {count} symbols"
            )
        _stack(chips, self.length, _NO_PHASES if phases is None else phases, stacked)
        return stacked.reshape(count, len(chips), self.dimension)

    def taps(self, stacked: Array) -> Array:
        """Turn g, `stacked` as (rx_antennas, tx * paths), into taps (rx_antennas, tx, paths).

        They are scaled to a mean energy of 1 per receive antenna.
        """
        taps = np.array(stacked, np.complex128, order="C").reshape(-1, self.tx_antennas, self.paths)
        taps.imag[:, 1:] *= -1
        return taps * (len(taps) / (energy(taps) or 1)) ** 0.5

    def stacked(self, taps: Any) -> Array:
        """Turn `taps` (rx_antennas, tx, paths) into one unit-norm g per receive antenna."""
        shape = (self.rx_antennas, self.tx_antennas, self.paths)
        if np.shape(taps) != shape:
            raise ValueError(f"the taps must have shape {shape}, got {np.shape(taps)}")
        rows = stack_taps(np.asarray(taps))
        norms = np.linalg.norm(rows, axis=1, keepdims=True)
        if not (np.isfinite(norms).all() and norms.all()):
            raise ValueError(
                f"each antenna's taps must be finite and not all 0, got norms {norms.ravel()}"
            )
        return rows / norms


def _stack_by_strides(chips: Array, length: int, phases: Array, stacked: Array) -> None:
    count, antennas, tx_antennas, window = stacked.shape
    strides = (length * chips.itemsize, *chips.strides)
    windows: Array = np.ndarray((count, antennas, window), chips.dtype, chips.data, strides=strides)
    if len(phases):
        windows = windows * np.exp(-1j * phases).astype(chips.dtype).repeat(2)[:, None, None]
    stacked[:, :, 0] = windows
    if tx_antennas == 2:
        np.conjugate(windows[1::2], out=stacked[0::2, :, 1])
        stacked[1::2, :, 1] = -windows[0::2].conj()


@kernel("c8[:, ::1], i8, f8[::1], c8[:, :, :, ::1]", plain=_stack_by_strides)
def _stack(chips: Array, length: int, phases: Array, stacked: Array) -> None:
    count, antennas, tx_antennas, window = stacked.shape
    turn = np.complex64(1)
    for symbol in range(count):
        if len(phases) and symbol % 2 == 0:
            turn = np.complex64(np.exp(-1j * phases[symbol // 2]))
        for antenna in range(antennas):
            source, own = chips[antenna, symbol * length :], stacked[symbol, antenna, 0]
            for n in range(window):
                own[n] = source[n] * turn
            if tx_antennas == 2:
                mirror, sign = stacked[symbol ^ 1, antenna, 1], np.float32(2 * (symbol % 2) - 1)
                for n in range(window):
                    mirror[n] = complex(sign * own[n].real, -sign * own[n].imag)


def stack_taps(taps: Array) -> Array:
    """Return g = [h1; conj h2] for taps (..., tx_antennas, paths), shape (..., tx * paths)."""
    stacked = taps.astype(np.complex128)
    stacked[..., 1:, :] = stacked[..., 1:, :].conj()
    return stacked.reshape(*taps.shape[:-2], -1)


def turned_towards(vector: Array, reference: Array) -> Array:
    """Give `vector` the phase that brings it closest to `reference`."""
    return vector * np.exp(1j * np.angle(np.vdot(vector, reference)))
