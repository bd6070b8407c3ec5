"""What else a fit tells: the next loading, the latest taps, and a filter in a subspace."""

import numpy as np

from ..._util.arrays import Array, energy, present, squared
from ..._util.blas import MATRIX
from ..._util.compiler import kernel
from .decisions import correlate
from .fit import Filter, Fit, project

#: The least share of a filter that is taken to lie off the matched filter. It bounds the loading.
_LEAST_DEPARTURE = 1 / 30


def loading(fit: Fit, unit_weights: Array, channel: Array, sinr: float) -> float:
    """Return the loading, as a prior that the filter lies near the matched filter.

    Its evidence is greatest at: free parameters x error variance / squared distance from that.
    """
    return fit.leverage * fit.count / (sinr * _departure(unit_weights, fit.constraint, channel))


def block_channel(fit: Fit, mean: Filter, rows: Array, decisions: Array) -> Array:
    """Return g as the `decisions` on some `rows` alone give it."""
    # Mismatch shrinks the part that the covariance has seen, but not the change from it.
    lacking = 1 / max(mean.share, 1e-9) - 1
    return _channel_of(*fit.factors[:3], rows, decisions, mean.channel, lacking)


def restricted(fit: Fit, unit_weights: Array, sinr: float, basis: Array) -> tuple[Array, float]:
    """Return the best unit-gain filter within the span of `basis`, and its SINR."""
    factor = np.tril(fit.factor)
    whole, within = unit_weights.conj() @ factor, basis.conj().T @ factor
    wanted = within @ whole.conj()
    solved = np.linalg.solve(within @ within.conj().T, wanted)
    gain = float(np.vdot(solved, wanted).real) / energy(whole) + 1e-9
    share = min(gain, 1) * sinr / (1 + sinr)
    return basis @ solved / gain, share / (1 - share)


@kernel(f"{MATRIX}, {MATRIX}, {MATRIX}, c8[:, ::1], c8[::1], c8[::1], f4")
def _channel_of(
    factor: Array,
    white: Array,
    gamma: Array,
    rows: Array,
    decisions: Array,
    mean: Array,
    part: float,
) -> Array:
    """Return g for the decisions on `rows`, plus a `part` of `mean`."""
    channel = project(factor, white, gamma, correlate(rows, decisions))[2]
    return channel * np.float32(1 / present(decisions)) + mean * np.float32(part)


@kernel(f"c8[::1], {MATRIX}, c8[::1]")
def _departure(weights: Array, constraint: Array, channel: Array) -> float:
    """Return a filter's squared distance from the line of the matched filter."""
    signature, size = np.dot(constraint, channel), energy(weights)
    along = float(squared(np.vdot(weights, signature))) / (energy(signature) + 1e-30)
    return max(size - along, _LEAST_DEPARTURE * size, 1e-30)
