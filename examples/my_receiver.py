"""A receiver of your own: stcdma sim my_scenario.toml --receiver my_receiver.py:LoadedMv"""

import numpy as np

from stcdma.receivers.branches import Branches


class LoadedMv(Branches):
    """Minimum variance on the blind channel estimate, with diagonal loading.

    Branches keeps each antenna's covariance, and does the phase tracking and the combining.
    """

    def filter(self, antenna: int, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        plain, channel = self.plain[antenna], self.plain_channel(antenna)
        signature = self.model.constraint @ channel
        loading = 0.2 * plain.amplitude() ** 2 * np.eye(len(signature))
        weights = np.linalg.solve(plain.covariance() + loading, signature)
        return rows @ weights.conj(), channel
