"""The paper's closed-form CCM filter, iterated on a batch of the latest symbols."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.blas import zherk

from .._util import checks
from .._util.arrays import Array
from ..estimation.channel_estimator import NOISE_FLOOR
from ..waveform.model import SignalModel
from .branches import Branches, BranchSettings

#: White noise added to R for the first, short batches, in observations at the wanted user's power.
_LOADING = 1.0


@dataclass(frozen=True)
class BatchSettings(BranchSettings):
    """The settings of "ccm-batch".

    Args:
        forgetting, combining: As in `BranchSettings`. Only the channel estimate forgets.
        nu: As in `CcmSettings`.
        batch: The latest symbols that the filter is solved over.
        iterations: Those of the closed form, for each block of 120 new symbols.
    """

    nu: float = 1.0
    batch: int = 1500
    iterations: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("nu", self.nu, 100)
        checks.integer("batch", self.batch, 120, 1 << 16)
        checks.integer("iterations", self.iterations, 1, 100)


def closed_form(
    rows: Array, weights: Array, constraint: Array, target: Array, loading: float
) -> Array:
    """Return w = R^-1 [d - C Gamma^-1 (C^H R^-1 d - t)], where `weights` gives the z in R and d."""
    outputs = rows @ weights.conj()
    covariance = zherk(1, (rows * abs(outputs)[:, None]).T, lower=1)
    covariance += (loading + NOISE_FLOOR * covariance.real.max()) * np.eye(len(covariance))
    right = np.c_[constraint, outputs.conj() @ rows]
    solved = cho_solve(cho_factor(covariance, True, check_finite=False), right, check_finite=False)
    both = constraint.T @ solved
    return solved[:, -1] - solved[:, :-1] @ np.linalg.solve(both[:, :-1], both[:, -1] - target)


class CcmBatch(Branches):
    """What CCM-RLS approaches: every symbol of the batch is weighed by the latest filter."""

    Settings = BatchSettings

    def __init__(self, model: SignalModel, settings: BatchSettings) -> None:
        super().__init__(model, settings)
        self._batches = [np.zeros((0, model.dimension), complex) for _ in self.plain]
        self._weights: dict[int, Array] = {}

    def filter(self, antenna: int, rows: Array) -> tuple[Array, Array]:
        settings, plain, constraint = self.settings, self.plain[antenna], self.model.constraint
        batch = np.concatenate([self._batches[antenna], rows])[-int(settings.batch) :]
        channel, amplitude = self.plain_channel(antenna), self.amplitude(antenna)
        target, weights = settings.nu / amplitude * channel, self._weights.get(antenna)
        if weights is None:  # The minimum variance filter.
            solved = plain.solve(constraint)
            weights = solved @ np.linalg.solve(constraint.T @ solved, target)
        loading = _LOADING * amplitude**2 + len(batch) * plain.loading
        for _ in range(int(settings.iterations)):
            weights = closed_form(batch, weights, constraint, target, loading)
        self._batches[antenna], self._weights[antenna] = batch, weights
        return rows @ weights.conj(), channel
