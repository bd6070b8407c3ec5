"""The sums that the filter is solved from."""

import numpy as np

from ..._util import linalg
from ..._util.arrays import Array, present
from ...waveform.model import SignalModel
from .decisions import correlate


class Sums:
    """y y^H and y conj(b) over the symbols whose decisions are final, and y y^H over one block."""

    def __init__(self, model: SignalModel) -> None:
        size, self._half = model.rx_antennas * model.dimension, model.half
        self.covariance, self.newest = (linalg.matrix(size, size) for _ in range(2))
        self.correlation: Array = np.zeros(size, np.complex64)
        #: How many final symbols they are worth.
        self.kept = 0.0

    def replace(self, covariance: Array, rows: Array, decisions: Array, weight: float = 1) -> None:
        """Keep only these `rows`, whose sum of y y^H is `covariance`."""
        self.covariance = covariance * np.float32(weight)
        self.correlation = correlate(rows, decisions) * np.float32(weight)
        self.kept = weight * present(rows[:, 0])

    def gram(self, rows: Array) -> Array:
        """Return the sum of y y^H over `rows`."""
        return linalg.gram(rows, linalg.matrix(*self.newest.shape), self._half)

    def take_newest(self, rows: Array) -> Array:
        """Make `rows` the newest block, and return its sum."""
        return linalg.gram(rows, self.newest, self._half)

    def absorb_newest(self, memory: float = np.inf) -> None:
        """Cut the past down to a `memory` of so many symbols, and add the newest block's y y^H."""
        keep = 1.0
        if memory < self.kept:
            keep, self.kept = memory / self.kept, memory
            self.correlation *= keep
        linalg.add(self.covariance, keep, self.newest, self.covariance)

    def retire(self, rows: Array, decisions: Array) -> None:
        """Make final the first `decisions`, which are on the `rows` that were absorbed last."""
        self.correlation += correlate(rows, decisions[: len(rows)])
        self.kept += present(decisions[: len(rows)])
