"""What the paper's receiver and its blind rivals share: a filter an antenna, then combining."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..estimator import SubspaceChannel
from ..model import SignalModel, turned_towards
from .algorithm import Algorithm
from .combiner import COMBINING, Combiner


@dataclass(frozen=True)
class BranchSettings:
    """forgetting: the paper's alpha, applied once a pair.

    combining: "mrc" or "egc" over receive antennas.
    """

    forgetting: float = 0.998
    combining: str = "mrc"

    def __post_init__(self) -> None:
        checks.positive("forgetting", self.forgetting, 1)
        checks.one_of("combining", self.combining, COMBINING)


class Branches(Algorithm):
    """Filters each antenna apart, then tracks phase and combines. Subclasses give `filter`."""

    def __init__(self, model: SignalModel, settings: Any) -> None:
        super().__init__(model, settings)
        #: Each antenna's plain covariance.
        self.plain = [SubspaceChannel(model) for _ in range(model.rx_antennas)]
        self._combiner = Combiner(model.rx_antennas)

    @abstractmethod
    def filter(self, antenna: int, rows: Array) -> tuple[Array, Array]:
        """Return one antenna's outputs, at any scale, and its unit-norm estimate of g."""

    def step(self, observations: Array) -> Array:
        outputs = np.empty(observations.shape[:2], complex)
        for antenna, plain in enumerate(self.plain):
            plain.update(observations[:, antenna], self.settings.forgetting**0.5)
            outputs[:, antenna], channel = self.filter(antenna, observations[:, antenna])
            self.channel[antenna] = plain.amplitude() * channel
        soft = self._combiner.process(outputs, self.settings.combining)
        self.channel *= self._combiner.phases[:, None]
        self.confident = any(plain.stands_out() for plain in self.plain)
        return soft

    def plain_channel(self, antenna: int, method: str = "eigenvector") -> Array:
        """Return g from the plain covariance, unless it has been given."""
        plain = self.plain[antenna]
        if self.given_channel is not None:
            plain.channel = turned_towards(self.given_channel[antenna], plain.channel)
            return plain.channel
        return plain.estimate(2, False, method)
