"""How often the chain may search."""

from ..trial import SEARCHED_BLOCKS

#: Blocks that pay for a search with candidates to refine. That keeps up with the stream, and still
#: finds a new user within 4000 symbols. One that has none costs next to nothing.
_PRICE = 24
#: One search in so many is thorough, whatever has been saved.
_THOROUGH_EVERY = 6


class Budget:
    """A token bucket. Each block of the stream adds one, and searches take them out."""

    def __init__(self) -> None:
        # Half of what each search looks at is new, and three may follow each other at that rate.
        self._gap = SEARCHED_BLOCKS // 2
        self._most = 3 * _PRICE - 2 * self._gap
        self._saved, self._since, self._searches = float(self._most), float(self._gap), 0

    @property
    def allows_search(self) -> bool:
        """Whether a search that is needed may be made now."""
        return self._saved >= 0 and self._since >= self._gap

    @property
    def idle(self) -> bool:
        """Whether so little has been spent that a search may be made on the off chance."""
        return self._since >= _THOROUGH_EVERY * _PRICE

    def allows_thorough(self, promising: bool) -> bool:
        """Tell whether the next search may try everything. Only a `promising` one uses savings."""
        return (promising and self._saved >= _PRICE) or self._searches % _THOROUGH_EVERY == 0

    def earn(self, blocks: float) -> None:
        """Take note that so many blocks have passed."""
        self._saved, self._since = min(self._saved + blocks, self._most), self._since + blocks

    def spend(self, refined: bool) -> None:
        """Pay for a search, which may have `refined` candidates."""
        self._saved -= _PRICE * refined
        self._since, self._searches = 0.0, self._searches + 1
