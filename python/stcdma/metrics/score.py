"""Scoring a blind receiver against the truth, allowing for what it cannot know."""

import numpy as np

from .._util.arrays import Array
from ..waveform import qpsk
from ..waveform.alamouti import fold
from ..waveform.model import stack_taps


def turn(soft: Array, quarter_turns: int, tx_antennas: int = 2) -> Array:
    """Turn a stream as blindness does: a by j^q and b by j^-q, or all by j^q with one antenna."""
    return fold(fold(soft, tx_antennas) * qpsk.TURNS[quarter_turns % 4], tx_antennas)


def bit_errors(soft: Array, sent: Array, tx_antennas: int = 2, start: int = 0) -> Array:
    """Count each symbol's wrong bits under the one quarter turn that is best from `start` on."""
    if len(soft) != len(sent):
        raise ValueError(f"soft and sent must be equally long, got {len(soft)} and {len(sent)}")
    counts = [qpsk.bit_errors(turn(soft, q, tx_antennas), sent) for q in range(4)]
    return min(counts, key=lambda errors: errors[start:].sum())


def bit_error_rate(soft: Array, sent: Array, tx_antennas: int = 2, start: int = 0) -> float:
    """Return the BER from symbol `start` on, with one quarter turn resolved."""
    return float(bit_errors(soft, sent, tx_antennas, start)[start:].mean() / 2)


def channel_error(estimate: Array, true: Array) -> float:
    """Return the squared error between taps (rx, tx, n), as a mean over receive antennas.

    Each antenna's taps are scaled to unit energy and given the blind phase that fits best. The
    shorter set of taps is padded with zeros.
    """
    size = max(estimate.shape[-1], true.shape[-1])
    ours, theirs = (
        stack_taps(np.pad(taps, [(0, 0), (0, 0), (0, size - taps.shape[-1])]))
        for taps in (estimate, true)
    )
    norms = np.linalg.norm(ours, axis=1) * np.linalg.norm(theirs, axis=1)
    match = abs((ours.conj() * theirs).sum(axis=1)) / np.where(norms > 0, norms, 1)
    return float(np.mean(2 - 2 * np.minimum(match, 1)))


def decibels(power: float) -> float:
    """Return a power ratio in dB, no lower than -300."""
    return float(10 * np.log10(max(power, 1e-30)))
