"""The RAKE receiver on a blind channel estimate: no interference is suppressed."""

from .._util.arrays import Array
from .branches import Branches


class Rake(Branches):
    """w = C g."""

    def filter(self, antenna: int, rows: Array) -> tuple[Array, Array]:
        channel = self.plain_channel(antenna)
        return rows @ (self.model.constraint @ channel).conj(), channel
