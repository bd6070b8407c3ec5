"""Scoring a blind receiver against the truth, allowing for what it cannot know."""

import numpy as np

from .._util import checks
from .._util.arrays import Array
from ..waveform import qpsk
from ..waveform.constellation import constellation
from ..waveform.model import stack_taps
from ..waveform.space_time import SPACE_TIME_CODES, SpaceTimeCode


def _code(tx_antennas: int | SpaceTimeCode) -> SpaceTimeCode:
    if isinstance(tx_antennas, SpaceTimeCode):
        return tx_antennas
    return SPACE_TIME_CODES[checks.one_of("tx_antennas", tx_antennas, list(SPACE_TIME_CODES))]


def turn(soft: Array, quarter_turns: int, tx_antennas: int | SpaceTimeCode = 2) -> Array:
    """Apply a phase ambiguity: a by j^q and b by j^-q, or with one antenna all by j^q.

    Args:
        soft: Symbols from the start of a pair, shape (n,).
        quarter_turns: q.
        tx_antennas: From 1 to 4, or a `SpaceTimeCode` of your own.
    """
    fold = _code(tx_antennas).fold
    return fold(fold(soft) * qpsk.TURNS[quarter_turns % 4])


def bit_errors(
    soft: Array,
    sent: Array,
    tx_antennas: int | SpaceTimeCode = 2,
    start: int = 0,
    modulation: str = "qpsk",
) -> Array:
    """Count each symbol's wrong bits under Gray coding, after resolving the phase ambiguity once.

    Args:
        soft: A receiver's output, shape (n,).
        sent: The symbols sent, shape (n,).
        tx_antennas: From 1 to 4, or a `SpaceTimeCode` of your own.
        start: The first symbol that counts in choosing the turn.
        modulation: "qpsk", "bpsk" or "8psk".

    Returns:
        The count for each symbol, shape (n,).
    """
    if len(soft) != len(sent):
        raise ValueError(f"soft and sent must be equally long, got {len(soft)} and {len(sent)}")
    points, fold = constellation(modulation), _code(tx_antennas).fold
    folded = fold(soft)
    counts = [points.bit_errors(fold(folded * q), sent) for q in points.turns]
    return min(counts, key=lambda errors: errors[start:].sum())


def bit_error_rate(
    soft: Array,
    sent: Array,
    tx_antennas: int | SpaceTimeCode = 2,
    start: int = 0,
    modulation: str = "qpsk",
) -> float:
    """Return the BER, after resolving the phase ambiguity once.

    Args:
        soft: A receiver's output, shape (n,).
        sent: The symbols sent, shape (n,).
        tx_antennas: From 1 to 4, or a `SpaceTimeCode` of your own.
        start: The first symbol that is scored. Those before it are left for convergence.
        modulation: "qpsk", "bpsk" or "8psk".
    """
    errors = bit_errors(soft, sent, tx_antennas, start, modulation)
    return float(errors[start:].mean() / constellation(modulation).bits)


def channel_error(estimate: Array, true: Array) -> float:
    """Return the squared error of a blind channel estimate, as a mean over receive antennas.

    Each antenna's taps are scaled to unit energy, and given the phase that fits best.

    Args:
        estimate: Taps, shape (rx_antennas, tx_antennas, n).
        true: The same. The shorter set of taps is padded with zeros.
    """
    size = max(estimate.shape[-1], true.shape[-1])
    found, actual = (
        stack_taps(np.pad(taps, [(0, 0), (0, 0), (0, size - taps.shape[-1])]))
        for taps in (estimate, true)
    )
    norms = np.linalg.norm(found, axis=1) * np.linalg.norm(actual, axis=1)
    match = abs((found.conj() * actual).sum(axis=1)) / np.where(norms > 0, norms, 1)
    return float(np.mean(2 - 2 * np.minimum(match, 1)))


def decibels(power: float) -> float:
    """Return the ratio `power` in dB, no lower than -300."""
    return float(10 * np.log10(max(power, 1e-30)))
