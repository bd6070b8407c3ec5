"""Telling a receiver that is too slow for its radio from one that is reading a file."""

#: Overruns in a row that show a machine to be too slow. One may be only a search.
_OVERRUNS = 3


class Pace:
    """Measures a receiver's speed, and judges the times that its `backlog` of samples filled.

    A file fills any backlog. What marks a radio is that the stream breaks just after each one,
    and not at other times. Being slower than the sample rate shows nothing by itself.
    """

    def __init__(self, backlog: int) -> None:
        self._window = backlog // 3
        self._samples = self._breaks = self._overruns = 0
        self._seconds = 0.0
        #: Samples left in which a break counts, and whether one came then, or later.
        self._watching, self._broke, self._broke_later = 0, False, False
        #: Overruns that were followed by a break, less those that were not.
        self._balance = 0
        #: Whether the machine has been found too slow.
        self.too_slow = False

    @property
    def samples_per_second(self) -> float:
        """The speed while working, since the first full backlog."""
        return self._samples / self._seconds if self._seconds else 0.0

    def worked(self, samples: int, seconds: float, breaks: int) -> None:
        """Take note that some `samples` took so many `seconds`. `breaks` is a running count."""
        self._samples, self._seconds = self._samples + samples, self._seconds + seconds
        self._broke |= self._watching > 0 and breaks != self._breaks
        self._broke_later |= self._watching <= 0 and breaks != self._breaks
        self._watching, self._breaks = self._watching - samples, breaks

    def overran(self, sample_rate: float = 0) -> bool:
        """Take note of a full backlog's end. Return True once, when `too_slow` becomes so.

        `sample_rate` is the stream's in Hz, or 0 if it is not known.
        """
        slow = not sample_rate or self.samples_per_second < sample_rate
        behind = slow and self._broke and not self._broke_later
        if self._overruns:
            self._balance = max(self._balance + (1 if behind else -1), -_OVERRUNS)
        self._overruns = self._overruns + 1 if behind else 1
        if self._overruns == 1:
            self._samples, self._seconds = 0, 0.0
        self._watching, self._broke, self._broke_later = self._window, False, False
        news = not self.too_slow and self._overruns >= _OVERRUNS and self._balance > 0
        self.too_slow |= news
        return news
