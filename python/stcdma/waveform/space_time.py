"""Space-time block codes as tables, and the change of variables that makes them plain CDMA.

What antenna 1 sends is called the *folded* stream. Every other antenna sends the same symbols, in
other slots, with signs, and either all conjugated or none. A blind receiver turns every folded
symbol the same way, so receivers, phase trackers and differential coding all work on that stream.
"""

from collections.abc import Sequence

import numpy as np

from .._util.arrays import Array


class SpaceTimeCode:
    """A rate-one code. `table` has a row for each antenna, such as "a -b*", with a word a slot.

    Antenna 1 must send the symbols in the order of the alphabet.

    >>> ALAMOUTI.encode(np.array([1 + 2j, 3 + 4j]))
    array([[ 1.+2.j, -3.+4.j],
           [ 3.+4.j,  1.-2.j]])
    """

    def __init__(self, table: Sequence[str]) -> None:
        words = [row.split() for row in table]
        self.antennas, self.slots = len(words), len(words[0])
        self._symbols = np.array([[ord(w.strip("-*")) - ord("a") for w in row] for row in words])
        self._signs = np.array([[1 - 2 * w.startswith("-") for w in row] for row in words])
        self._conjugated = np.array([[w.endswith("*") for w in row] for row in words])
        #: The slot in which each antenna sends each folded symbol, shape (antennas, slots).
        self.sources: Array = np.argsort(self._symbols, axis=1)
        #: The sign that it has there.
        self.signs = (np.take_along_axis(self._signs, self.sources, 1) * self._signs[0]).astype("f")
        mirrored = np.take_along_axis(self._conjugated, self.sources, 1) ^ self._conjugated[0]
        if (np.sort(self._symbols) != self._symbols[0]).any() or (
            mirrored != mirrored[:, :1]
        ).any():
            raise ValueError(
                "each antenna must send each of the first antenna's symbols once, and conjugate "
                f"all or none of them, got {list(table)}"
            )
        #: Whether each antenna conjugates the folded symbols.
        self.mirrored: Array = mirrored[:, 0].copy()
        #: The way that a carrier turns each antenna's part of an observation: 1 or -1.
        self.directions: Array = 1 - 2 * self.mirrored
        #: Whether it is Alamouti's, whose pairs allow the short cuts in `alamouti`.
        self.paired = self.antennas == self.slots == 2 and bool(self.mirrored[1])

    def fold(self, symbols: Array) -> Array:
        """Return what antenna 1 sends, along the last axis. Folding twice gives `symbols` back."""
        folded = symbols.copy()
        for slot in range(self.slots):
            self._adjust(folded[..., slot :: self.slots], 0, slot)
        return folded

    def encode(self, symbols: Array) -> Array:
        """Return what each antenna sends, (antennas, ..., n), for `symbols` (..., n)."""
        sent = np.empty((self.antennas, *symbols.shape), symbols.dtype)
        for (antenna, slot), symbol in np.ndenumerate(self._symbols):
            place = sent[antenna, ..., slot :: self.slots]
            place[...] = symbols[..., symbol :: self.slots]
            self._adjust(place, antenna, slot)
        return sent

    def carrier_products(self, despread: Sequence[Array]) -> Array:
        """Return a series, one row a code block, that holds no data and turns at twice the carrier.

        `despread` has each antenna's symbols (n, streams), from the start of a code block. A symbol
        times its own conjugate, from an antenna that mirrors it, leaves only the two channels.
        """
        other, blocks = int(self.mirrored.argmax()), len(despread[0]) // self.slots
        one, two = (
            despread[antenna][: blocks * self.slots].reshape(blocks, self.slots, -1)
            for antenna in (0, other)
        )
        two = two[:, self.sources[other]] * self.signs[other, :, None]
        return (one[..., None] * two[..., None, :]).sum(axis=1).reshape(blocks, -1)

    def _adjust(self, symbols: Array, antenna: int, slot: int) -> None:
        """Give symbols, in place, the sign and the conjugation of one entry of the table."""
        negated = self._signs[antenna, slot] < 0
        if negated:
            symbols.real *= -1
        if negated != self._conjugated[antenna, slot] and np.iscomplexobj(symbols):
            symbols.imag *= -1


ALAMOUTI = SpaceTimeCode(["a -b*", "b a*"])
#: The code for each count of transmit antennas.
SPACE_TIME_CODES = {1: SpaceTimeCode(["a"]), 2: ALAMOUTI}
