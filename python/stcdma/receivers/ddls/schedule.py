"""When the default receiver learns, when it holds its filter, and when it searches."""

from enum import Enum, auto

#: Blocks that a search uses: many for a static channel, and few for a fading one.
LONG_SEARCH, _SHORT_SEARCH = 8, 3
#: After this many searches in a row, only every third block has one.
_EAGER_SEARCHES = 8
#: The most blocks in a row that are filtered without learning.
_LONGEST_HOLD = 14


class Mode(Enum):
    """What the default receiver did with the latest block."""

    #: Nothing yet: it has no block and no filter.
    EMPTY = auto()
    #: It has one block, and will solve blindly when the second comes.
    STARTING = auto()
    #: It has a filter, from a search or from before a gap, and no block.
    PRIMED = auto()
    #: It fitted the filter to its decisions.
    LEARNING = auto()
    #: It put the block off, to learn from it together with the next at half the cost.
    DEFERRING = auto()
    #: It kept the filter as it was, as more data would gain little.
    HOLDING = auto()
    #: It fitted the filter, doubts the result, and so tries blind starts as well.
    SEARCHING = auto()


class Schedule:
    """The mode, and the counts of blocks that decide the next."""

    def __init__(self) -> None:
        self.mode = Mode.EMPTY
        #: Blocks that the filter's statistics could have come from.
        self.blocks = 0
        self._in_mode = 0

    @property
    def young(self) -> bool:
        """Whether a search can still see the whole stream."""
        return self.blocks <= LONG_SEARCH

    def enter(self, mode: Mode) -> None:
        """Every change of mode is made here."""
        self._in_mode = self._in_mode + 1 if mode is self.mode else 1
        self.mode = mode

    def allows_hold(self, spare: float) -> bool:
        """Tell whether one more block may pass unlearnt, with so much `spare` memory."""
        held = self._in_mode if self.mode is Mode.HOLDING else 0
        return self.mode in (Mode.LEARNING, Mode.HOLDING) and held < min(2 * spare, _LONGEST_HOLD)

    def search_is_due(self, steady: bool) -> bool:
        """`steady` says that the memory would keep all that there has been."""
        if self.mode is Mode.SEARCHING:
            return self._in_mode <= _EAGER_SEARCHES or self._in_mode % 3 == 0
        # While the stream is young, all of it is decided again, which mends early errors.
        return self.young and steady

    def blocks_to_search(self, steady: bool) -> int:
        """Return how many of the latest blocks the next search should use."""
        long = steady if self.young else self._in_mode % 2 == 0
        return LONG_SEARCH if long else _SHORT_SEARCH
