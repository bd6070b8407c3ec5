"""RLS from known symbols, and then from its own decisions. It is not blind."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.blas import zdotc, zgemv, zgerc

from .._util import checks
from .._util.arrays import Array, as_symbols
from ..waveform import psk
from ..waveform.model import SignalModel
from .algorithm import Algorithm
from .ccm import Ccm, CcmSettings

#: R starts as this many observations of white noise at the input's power, for each dimension.
_START = 0.03
#: Past this mean of R^-1's diagonal, R is loaded: without noise, R^-1 would overflow.
_LARGEST_INVERSE = 100.0
#: Symbols for which a blind receiver teaches it, when it starts afresh after the known ones.
_RETRAINING = 720


@dataclass(frozen=True)
class TrainedSettings:
    """The settings of "trained".

    Args:
        training: The first symbols sent, shape (n,), with n at least 2.
        forgetting: The paper's alpha, in (0, 1], applied once per pair of symbols.
    """

    training: Any = field(default=None, compare=False)
    forgetting: float = 0.998

    def __post_init__(self) -> None:
        checks.positive("forgetting", self.forgetting, 1)
        known = as_symbols([] if self.training is None else self.training)
        if len(known) < 2 or not np.isfinite(known).all():
            raise ValueError(
                "the trained receiver needs `training`, the first symbols sent: at least 2, and "
                f"all finite, got {checks.shown(self.training)}"
            )
        object.__setattr__(self, "training", known.copy())


class Trained(Algorithm):
    """One RLS filter over all receive antennas, learning from both symbols of a pair."""

    Settings = TrainedSettings
    needs_training = True

    def __init__(self, model: SignalModel, settings: TrainedSettings) -> None:
        super().__init__(model, settings)
        size = model.rx_antennas * model.dimension
        self._inverse = np.eye(size, dtype=complex, order="F") / (_START * size)
        self._weights, self._correlation = np.zeros(size, complex), np.zeros(size, complex)
        self._constraint = block_diag(*[model.constraint] * model.rx_antennas)
        self._teacher: Ccm | None = None
        self._seen = 0

    def step(self, observations: Array) -> Array:
        rows = observations.reshape(len(observations), -1).astype(complex)
        known = self._known(observations).tolist()
        decay, growth = self.settings.forgetting**0.5, 1.0
        outputs, references, order = [], [], self.model.constellation.order
        for index, row in enumerate(rows):
            output = zdotc(self._weights, row)
            wanted = known[index] if index < len(known) else psk.nearest_point(output, order)
            # Forgetting gives each new term a growing weight, which is taken out after the block.
            growth /= decay
            gain = zgemv(1, self._inverse, row)
            weight = growth / (1 + growth * zdotc(row, gain).real)
            self._weights += (weight * (wanted - output).conjugate()) * gain
            zgerc(-weight, gain, gain, 1, 1, self._inverse, 1, 1, 1)
            outputs.append(output)
            references.append(wanted)
        self._seen += len(rows)
        self._settle(growth)
        self._correlation = self._correlation / growth + np.conj(references) @ rows
        self._estimate_channel()
        return np.array(outputs) / (np.vdot(references, outputs).real / len(rows) or 1)

    def _known(self, observations: Array) -> Array:
        """Return the folded symbols of this block that are known."""
        training, count = self.settings.training, len(observations)
        if self.start < len(training):
            first = self.start + self._seen
            return self.model.space_time.fold(training[first : first + count])
        if self._seen >= _RETRAINING:
            self._teacher = None
            return training[:0]
        self._teacher = self._teacher or Ccm(self.model, CcmSettings())
        return self.model.constellation.decide(self._teacher.step(observations))

    def _settle(self, growth: float) -> None:
        inverse = (self._inverse + self._inverse.conj().T) * (growth / 2)
        if inverse.trace().real > _LARGEST_INVERSE * len(inverse):
            loading = 10 / _LARGEST_INVERSE * np.eye(len(inverse))
            inverse = np.linalg.inv(np.linalg.inv(inverse) + loading)
        self._inverse = np.asfortranarray(inverse)

    def _estimate_channel(self) -> None:
        """Fit the taps to the correlation, for display, and see whether they account for it."""
        if self.given_channel is not None:
            self.channel = self.given_channel
            return
        solved = self._inverse @ np.c_[self._constraint, self._correlation]
        both = self._constraint.T @ solved
        channel = np.linalg.solve(both[:, :-1], both[:, -1])
        self.channel = channel.reshape(self.model.rx_antennas, -1)
        inside, total = np.vdot(both[:, -1], channel), np.vdot(self._correlation, solved[:, -1])
        self.confident = bool(inside.real > 0.5 * total.real)
