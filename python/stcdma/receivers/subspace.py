"""The blind subspace receiver.

With two transmit antennas it stands for that of Reynolds, Wang and Poor, and with one for Wang and
Poor's. It is built from the description by de Lamare and Sampaio-Neto, not from those authors'
papers, and tracks the subspace by orthogonal iteration, which is at least as exact as their ways.
"""

from .._util.arrays import Array
from .branches import Branches


class Subspace(Branches):
    """w = Us Lambda^-1 Us^H C g, with C g most nearly orthogonal to the noise subspace."""

    def filter(self, antenna: int, rows: Array) -> tuple[Array, Array]:
        channel = self.plain_channel(antenna, "subspace")
        weights = self.plain[antenna].subspace().filter(self.model.constraint @ channel)
        return rows @ weights.conj() / (self.model.constraint @ channel @ weights.conj()), channel
