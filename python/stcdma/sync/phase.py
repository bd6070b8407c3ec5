"""The carrier's phase, pair by pair, from the detector's decisions.

A phase error t turns the first half of an observation by t and the conjugated half by -t. It has
to be taken out before the filter, as the other users turn with it. With u and v the filter's
outputs on the two halves, the right t gives, for the symbol b,

    z = u exp(-jt) + v exp(jt) = b + noise,        d = u exp(-jt) - v exp(jt) = c b + noise.

Both are needed: with equally strong transmit antennas z is b cos t, which has no slope at 0.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from .. import qpsk
from ..arrays import Array
from ..model import SignalModel

#: The variance of the phase's step from one pair to the next that the filter is built for, in
#: square radians: a linewidth of 10 Hz at 1 Mchip/s and N = 32.
_WANDER = 4e-3
#: Symbols whose phase errors are added up, to test whether the phase moves.
_GROUP = 20
#: The phase is taken to move if those sums vary this many times more than chance makes them.
#: A steady carrier does that in about one block of a hundred.
_MOVING = 3.0
#: When the phase is unknown, these are tried on the first symbols. A half turn changes nothing.
_TRIALS, _TRIAL_SYMBOLS = np.linspace(-np.pi / 2, np.pi / 2, 25), 32
#: Of trials that fit about equally, this prefers the one nearest to the prediction.
_TRIAL_PRIOR = 0.01


class Halves(NamedTuple):
    """A filter's outputs u and v, for an even number of symbols."""

    first: Array
    second: Array

    @classmethod
    def of(cls, model: SignalModel, weights: Array, observations: Array) -> "Halves":
        """Filter observations (symbols, rx_antennas, dimension)."""
        masks = np.arange(len(weights)) // model.window % model.tx_antennas == [[0], [1]]
        return cls(*(weights.conj() * masks) @ observations.reshape(len(observations), -1).T)

    @property
    def outputs(self) -> Array:
        """z, with no phase taken out."""
        return self.first + self.second

    def part(self, which: slice) -> "Halves":
        """Return some of the symbols."""
        return Halves(self.first[which], self.second[which])

    def turned(self, phases: Array) -> "Halves":
        """Take out each pair's phase, in radians."""
        turns = np.exp(1j * np.repeat(phases, 2)).astype(np.complex64)
        return Halves(self.first * turns.conj(), self.second * turns)


class Track(NamedTuple):
    """Each pair's phase in radians, and whether it moved enough to be worth following."""

    phases: Array
    moving: bool


class PhaseDetector:
    """Learns c and the noise in z and d from symbols whose phase is right, and measures others."""

    def __init__(self, halves: Halves) -> None:
        self.learn(halves)

    def learn(self, halves: Halves) -> None:
        """Take symbols whose phase has been taken out."""
        outputs, differences, count = (
            halves.outputs,
            halves.first - halves.second,
            len(halves.first),
        )
        decisions = qpsk.decide(outputs)
        gain = float(np.vdot(decisions, outputs).real) / count + 1e-15
        self._balance = complex(np.vdot(decisions, differences)) / (count * gain)
        powers = [float(np.vdot(x, x).real) / (count * gain**2) for x in (outputs, differences)]
        self._noise = max(powers[0] - 1, 1e-5)
        #: How much an error in d counts, against one in z.
        self._weight = self._noise / max(powers[1] - abs(self._balance) ** 2, self._noise)
        self._power = max(sum(powers) / 2, 0.5)

    def follow(self, halves: Halves, known: bool = True) -> Track:
        """Measure the phase. If it is `known`, it starts near 0."""
        # The halves' power does not depend on the phase, so it gives the gain.
        energy = sum(float(np.vdot(half, half).real) for half in halves) + 1e-30
        scale = (self._power * len(halves.first) / energy) ** 0.5
        first, second = halves.first * scale, halves.second * scale
        start = 0.0 if known else self._first_phase(first, second)
        turn = cmath.exp(1j * start)
        first, second = first / turn, second * turn
        outputs, differences = first + second, first - second
        errors, information = self._gradient(outputs, differences, qpsk.decide(outputs))
        sums = errors[: len(errors) // _GROUP * _GROUP].reshape(-1, _GROUP).sum(axis=1)
        steps = errors[2:] - errors[:-2]
        if (
            len(sums) > 1
            and sums.var(ddof=1) > _MOVING * _GROUP * steps.dot(steps) / len(steps) / 2
        ):
            return Track(start + self._smoothed(first.tolist(), second.tolist()), True)
        mean = errors.sum() / (information.sum() + 1e-30)
        return Track(np.full(len(outputs) // 2, start + mean), False)

    def _gradient(self, z: Any, d: Any, decisions: Any) -> tuple[Any, Any]:
        """Return a Gauss-Newton step's numerator and denominator, for numbers or arrays."""
        pull = d.conjugate() * (z - decisions)
        pull += self._weight * z.conjugate() * (d - self._balance * decisions)
        return pull.imag, abs(d) ** 2 + self._weight * abs(z) ** 2

    def _first_phase(self, first: Array, second: Array) -> float:
        turns = np.exp(1j * _TRIALS)[:, None].astype(np.complex64)
        first, second = first[:_TRIAL_SYMBOLS] / turns, second[:_TRIAL_SYMBOLS] * turns
        decisions = qpsk.decide(first + second)
        misfit = abs(first + second - decisions) ** 2
        misfit += self._weight * abs(first - second - self._balance * decisions) ** 2
        return float(_TRIALS[np.argmin(misfit.mean(axis=1) + _TRIAL_PRIOR * _TRIALS**2)])

    def _smoothed(self, first: list[complex], second: list[complex]) -> Array:
        """An extended Kalman filter forwards, and the Rauch-Tung-Striebel smoother back."""
        phase, variance, phases, variances = 0.0, _WANDER, [], []
        size, noise = qpsk.AMPLITUDE, self._noise / 2
        for index in range(0, len(first), 2):
            turn, error, information = cmath.exp(1j * phase), 0.0, 0.0
            for symbol in (index, index + 1):
                u, v = first[symbol] / turn, second[symbol] * turn
                z = u + v
                decision = complex(math.copysign(size, z.real), math.copysign(size, z.imag))
                top, bottom = self._gradient(z, u - v, decision)
                error, information = error + top, information + bottom
            variance += _WANDER
            gain = variance / (noise + variance * information)
            phase += gain * error
            variance = gain * noise
            phases.append(phase)
            variances.append(variance)
        for index in range(len(phases) - 2, -1, -1):
            share = variances[index] / (variances[index] + _WANDER)
            phases[index] += share * (phases[index + 1] - phases[index])
        return np.array(phases)


def turn_observations(model: SignalModel, observations: Array, phases: Array) -> None:
    """Take each pair's phase out of its observations, in place."""
    signs = np.array([-1j, 1j][: model.tx_antennas])
    turns = np.exp(np.outer(phases, signs)).astype(np.complex64)
    halves = observations.reshape(len(phases), -1, model.tx_antennas, model.window)
    halves *= turns[:, None, :, None]
