"""Placing the channel in the receiver's path window."""

from typing import Any

import numpy as np
from scipy.linalg import convolution_matrix

from .._util.arrays import Array, squared
from .._util.compiler import kernel
from .._util.limits import MAX_PATHS
from ..waveform.model import SignalModel

#: Chips by which the synchroniser looks beyond each end of the window.
_MARGIN = 2
#: Energy at the ends of the window counts this much less than at its middle.
_END_PENALTY = 0.1
#: An antenna gets a delay of its own if that gains this share of its energy.
_OWN_DELAY_GAIN = 0.05
#: Its paths must also stand this many times above the median delay, or it may hold only noise.
_ABOVE_NOISE = 3


class PathWindow:
    """The receiver's paths, inside the wider `model` that the synchroniser works with."""

    def __init__(self, codes: Any, paths: int, rx_antennas: int) -> None:
        self.narrow = narrow = SignalModel(codes, paths, rx_antennas)
        self.margin = min(_MARGIN, (min(narrow.length, MAX_PATHS) - narrow.paths) // 2)
        self.model = SignalModel(codes, narrow.paths + 2 * self.margin, rx_antennas)
        from_middle = (np.arange(narrow.paths) - (narrow.paths - 1) / 2) / (narrow.paths / 2)
        #: How much the energy at each of the receiver's paths counts.
        self.weights = 1 - _END_PENALTY * from_middle**2
        #: Each row weighs the wider model's delays for one placing of the window.
        self._placings = convolution_matrix(self.weights, self.model.paths)

    def best_shift(self, profile: Array, latest: Array, step: float) -> tuple[int, float]:
        """Move a mean delay `profile` a `step` towards the `latest`.

        Return how many chips later to sample, and the share of the energy that this gains.
        """
        return _best_shift(
            profile, latest, step, self._placings, self.narrow.paths - 1 + self.margin
        )

    def antenna_shifts(self, profiles: Array, extra: int) -> list[int]:
        """Return how many chips later to sample each antenna.

        `profiles` has each antenna's energy at the wider model's delays, and at `extra` more on
        each side. Antennas stay together unless there is reason to part them.
        """
        held = profiles @ convolution_matrix(self.weights, profiles.shape[1]).T
        best, here = held.argmax(axis=1), self.narrow.paths - 1 + self.margin + extra
        strongest = best[held.max(axis=1).argmax()]
        noise = _ABOVE_NOISE * np.median(held, axis=1) * bool(extra)
        apart = (1 - _OWN_DELAY_GAIN) * held.max(axis=1) > np.maximum(held[:, strongest], noise)
        together = held[~apart].sum(axis=0).argmax()
        return [int(place - here) for place in np.where(apart, best, together)]


@kernel("f8[::1], f8[::1], f8, f8[:, ::1], i8")
def _best_shift(
    profile: Array, latest: Array, step: float, placings: Array, here: int
) -> tuple[int, float]:
    profile += step * (latest - profile)
    held = placings.dot(profile)
    best = int(held.argmax())
    return best - here, float(held[best] - held[here])


@kernel("c16[:, :, ::1]")
def energy_shares(taps: Array) -> tuple[Array, float, float]:
    """Return the share of the energy at each delay, and at the weakest Rx and Tx antenna."""
    receivers, transmitters, paths = taps.shape
    energy = squared(taps.ravel())
    shares = (energy / (energy.sum() + 1e-30)).reshape(-1, paths)
    links = shares.dot(np.ones(paths)).reshape(receivers, transmitters)
    weakest = links.dot(np.ones(transmitters)).min(), np.ones(receivers).dot(links).min()
    return np.ones(len(shares)).dot(shares), weakest[0], weakest[1]


def weaker_share(taps: Array) -> float:
    """Return the weaker transmit antenna's share of the energy; 1 if there is only one."""
    return energy_shares(taps)[2]
