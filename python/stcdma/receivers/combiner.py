"""Phase tracking and combining for receivers with one filter per antenna."""

import numpy as np

from .._util.arrays import Array, energy
from .._util.compiler import kernel
from ..waveform import psk
from ..waveform.constellation import QPSK, Constellation

COMBINING = ("mrc", "egc")

#: Symbols that share one phase estimate, and the weight left to those before them. Together
#: they average about 120 symbols: few slips at 3 dB, and little lag at fdT = 5e-4.
_SPAN = 60
_PHASE_MEMORY = 0.35
#: Weight left to earlier blocks in the kurtosis, which as a fourth moment is noisy.
_KURTOSIS_MEMORY = 0.6


class Combiner:
    """Bring each antenna's filter output to one phase, and add them on the unit grid.

    Every antenna's phase is measured against the decisions on the sum, which puts them all in
    the same quadrant. Maximal-ratio weights come from each output's kurtosis and not from
    decisions, which would favour whichever antenna they happened to follow.
    """

    def __init__(self, rx_antennas: int, constellation: Constellation = QPSK) -> None:
        self._order = constellation.order
        self._correlation = np.full(rx_antennas, 1e-9, complex)
        self._kurtosis = np.full(rx_antennas, 1.5)
        #: Unit phasors by which each antenna's output is turned.
        self.phases = np.ones(rx_antennas, complex)

    def process(self, outputs: Array, combining: str) -> Array:
        """Combine a block of outputs, shape (symbols, rx_antennas)."""
        if outputs.shape[1] > 1:
            outputs = outputs * self._weights(abs(outputs) ** 2, combining)
        combined, self._correlation, self.phases = _combine(
            np.ascontiguousarray(outputs, complex), self._correlation, self.phases, self._order
        )
        return combined

    def _weights(self, powers: Array, combining: str) -> Array:
        mean = powers.mean(axis=0) + 1e-100
        if combining == "egc":
            return 1 / np.sqrt(mean)
        kurtosis = np.where(mean > 1e-90, ((powers / mean) ** 2).mean(axis=0), 2)
        self._kurtosis += (1 - _KURTOSIS_MEMORY) * (kurtosis - self._kurtosis)
        # For a constant modulus in Gaussian noise of total power 1, the kurtosis is 2 - signal^2.
        signal = np.sqrt(np.clip(2 - self._kurtosis, 0.01, 0.9999))
        return np.sqrt(signal / mean) / (1 - signal)


@kernel("c16[:, ::1], c16[::1], c16[::1], i8")
def _combine(
    outputs: Array, correlation: Array, phases: Array, order: int
) -> tuple[Array, Array, Array]:
    """Return the sum on the unit grid, and each antenna's correlation and phase after it."""
    combined = np.zeros(len(outputs), np.complex128)
    for start in range(0, len(outputs), _SPAN):
        span, past = outputs[start : start + _SPAN], _PHASE_MEMORY * correlation
        scale, total = 1 / (energy(span.ravel()) ** 0.5 or 1.0), span.dot(np.conj(phases))
        for _ in range(2):
            decisions = psk.nearest(total.astype(np.complex64), order).astype(np.complex128)
            correlation = past + scale * np.conj(decisions).dot(span)
            phases = np.exp(1j * np.arctan2(correlation.imag, correlation.real))
            total = span.dot(np.conj(phases))
        level = np.vdot(decisions, total).real / len(total)
        np.divide(total, level or 1.0, combined[start : start + _SPAN])
    return combined.astype(np.complex64), correlation, phases
