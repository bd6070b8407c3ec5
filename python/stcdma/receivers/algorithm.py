"""The interface that every receiver algorithm has."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._util.arrays import Array
from ..waveform.model import SignalModel


@dataclass(frozen=True)
class NoSettings:
    """For an algorithm with nothing to set."""


class Algorithm(ABC):
    """The base of every receiver algorithm: it turns observations into soft symbols.

    `Receiver` does all else: cutting the stream, scaling, unfolding, judging lock, and recovering
    from faults. To recover it builds a new instance, so an algorithm needs no reset.

    Args:
        model: The `SignalModel`, which has the codes and the matrix C.
        settings: An instance of `Settings`.
    """

    #: A frozen dataclass that checks itself. Its fields are Receiver's keyword arguments.
    Settings: ClassVar[Any] = NoSettings
    #: It has a setting `training`, which experiments fill with the first symbols sent.
    needs_training: ClassVar[bool] = False
    #: It finds the wanted user again by itself. Otherwise it is replaced when lock stays lost.
    recovers: ClassVar[bool] = False

    def __init__(self, model: SignalModel, settings: Any) -> None:
        self.model = model
        #: May be replaced between steps.
        self.settings = settings
        #: The estimate of g, one row per receive antenna.
        self.channel: Array = np.zeros((model.rx_antennas, model.constraint.shape[1]), complex)
        #: When set, unit-norm rows of g from outside, each of unknown phase, to be used instead.
        self.given_channel: Array | None = None
        #: Clear this while the symbols may be another user's: it vetoes lock.
        self.confident = True
        #: Where in the stream its first symbol stands: not 0 if it follows a fault or silence.
        self.start = 0

    @classmethod  # noqa: B027
    def check(cls, model: SignalModel, settings: Any) -> None:
        """Raise ValueError for `settings` that do not suit the `model`."""

    @property
    def users(self) -> list[Any]:
        """The users that it detects, if it detects more than the wanted one."""
        return []

    def succeed(self, earlier: "Algorithm") -> None:  # noqa: B027
        """Keep what is still of use from the `earlier` instance, which this one replaces."""

    @abstractmethod
    def step(self, observations: Array) -> Array:
        """Detect a block of up to 120 symbols.

        Args:
            observations: The vectors y, shape (symbols, rx_antennas, dimension), at a power near 1.

        Returns:
            The folded symbols b that are now ready: on the unit grid, in order, and at most
            one block behind.
        """

    def drain(self) -> Array:
        """Return the symbols still held back."""
        return np.zeros(0, np.complex64)
