"""The tap tracker's passes over a block. Each array has a row for a symbol, or for a pair."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from .._util.arrays import Array, energy, squared
from .._util.compiler import kernel
from ..waveform import psk


@kernel("c8[:, ::1], c8[::1], f8, i8")
def decide(fingers: Array, taps: Array, step: float, order: int) -> tuple[Array, Array]:
    """Decide pair by pair on whitened fingers, moving the taps a `step` towards each.

    Return the outputs, at a noise power of 1, and the soft decisions.
    """
    outputs, decisions = np.zeros(len(fingers), np.complex64), np.zeros(len(fingers), np.complex64)
    taps = taps.copy()
    for first in range(0, len(fingers), 2):
        if fingers[first, 0] != 0:
            size = _inner(taps, taps).real ** 0.5 + 1e-20
            for n in range(first, first + 2):
                z = _inner(taps, fingers[n])
                outputs[n], decisions[n] = z / size, psk.posterior_mean(z, order)
            _move(taps, np.float32(step), fingers[first : first + 2], decisions[first : first + 2])
    return outputs, decisions


@kernel(plain=lambda left, right: complex(np.vdot(left, right)))
def _inner(left: Array, right: Array) -> complex:
    total = np.complex64(0)
    for n in range(len(left)):
        total += np.conj(left[n]) * right[n]
    return complex(total)


def _move_in_numpy(taps: Array, step: float, pair: Array, decisions: Array) -> None:
    taps += step * (0.5 * decisions.conj() @ pair - taps)


@kernel(plain=_move_in_numpy)
def _move(taps: Array, step: Any, pair: Array, decisions: Array) -> None:
    a, b = np.conj(decisions[0]) * np.float32(0.5), np.conj(decisions[1]) * np.float32(0.5)
    for n in range(len(taps)):
        taps[n] += step * (a * pair[0, n] + b * pair[1, n] - taps[n])


def _by_pairs_in_numpy(fingers: Array, decisions: Array) -> Array:
    products = fingers * (0.5 * decisions.conj())[:, None]
    return products[0::2] + products[1::2]


@kernel("c8[:, ::1], c8[::1]", plain=_by_pairs_in_numpy)
def by_pairs(fingers: Array, decisions: Array) -> Array:
    """Return the mean of u conj(b) over each pair: a noisy sample of the taps."""
    products = np.zeros((len(fingers) // 2, fingers.shape[1]), np.complex64)
    for pair in range(len(products)):
        first = 2 * pair
        _move(products[pair], np.float32(1), fingers[first:], decisions[first:])
    return products


@lru_cache(maxsize=64)
def _weights(memory: float, pairs: int) -> tuple[Array, Array]:
    """Return each pair's weights on all the others, and on what came before them."""
    times = np.arange(pairs)
    weights = np.exp(-np.minimum(abs(times[:, None] - times) / memory, 30)) - np.eye(pairs)
    return weights.astype(np.float32), np.exp(-np.minimum((times + 1) / memory, 30)).astype("f")


def _smoothed_in_numpy(
    products: Array, heard: Array, past: Array, worth: float, memory: float
) -> tuple[Array, float]:
    weights, from_past = _weights(memory, len(products))
    from_past = from_past * np.float32(worth)
    taps = (weights @ products.view(np.float32)).view(np.complex64) + from_past[:, None] * past
    taps *= (1 / (weights @ heard + from_past + np.float32(1e-20)))[:, None]
    return taps, energy((taps - products) * heard[:, None])


@kernel("c8[:, ::1], f4[::1], c8[::1], f8, f8", plain=_smoothed_in_numpy)
def smoothed(
    products: Array, heard: Array, past: Array, worth: float, memory: float
) -> tuple[Array, float]:
    """Return each pair's taps from all the other `products`, and the energy of their errors.

    Weights fall by e over `memory` pairs. `past` are the earlier taps, `worth` so many pairs.
    """
    decay, parts = np.float32(math.exp(-1 / memory)), products.view(np.float32)
    taps, counts = np.empty_like(parts), np.empty(len(parts), np.float32)
    sums, count = past.view(np.float32) * np.float32(worth), np.float32(worth)
    for pair in range(len(parts)):
        counts[pair] = count = count * decay
        for n in range(len(sums)):
            taps[pair, n] = decay * sums[n]
            sums[n] = taps[pair, n] + parts[pair, n]
        count += heard[pair]
    sums[:], count, total = 0, np.float32(0), 0.0
    for pair in range(len(parts) - 1, -1, -1):
        scale, error = np.float32(1) / (counts[pair] + count + np.float32(1e-20)), np.float32(0)
        for n in range(len(sums)):
            taps[pair, n] = (taps[pair, n] + sums[n]) * scale
            sums[n] = decay * (sums[n] + parts[pair, n])
            error += (taps[pair, n] - parts[pair, n]) * (taps[pair, n] - parts[pair, n])
        count, total = decay * (count + heard[pair]), total + error * heard[pair]
    return taps.view(np.complex64), total


def _matched_in_numpy(fingers: Array, taps: Array) -> tuple[Array, Array]:
    outputs = fingers.reshape(len(taps), 2, -1) @ taps.conj()[..., None]
    return outputs.ravel(), squared(taps).sum(axis=1).repeat(2) + np.float32(1e-20)


@kernel("c8[:, ::1], c8[:, ::1]", plain=_matched_in_numpy)
def matched(fingers: Array, taps: Array) -> tuple[Array, Array]:
    """Return each symbol's fingers combined by its pair's taps, and the energy of those."""
    outputs, strengths = np.empty(len(fingers), np.complex64), np.empty(len(fingers), np.float32)
    for n in range(len(fingers)):
        own = taps[n // 2]
        outputs[n], strengths[n] = _inner(own, fingers[n]), _inner(own, own).real + 1e-20
    return outputs, strengths
