"""Telling a receiver that is too slow for its radio from one that is reading a file."""

#: Overruns in a row that show a machine to be too slow. One may be only a search.
_OVERRUNS = 3


class Pace:
    """Measures a receiver's speed, and judges the times that its `backlog` of samples filled.

    A file fills any backlog. What marks a radio is that the stream breaks just after each one.
    """

    def __init__(self, backlog: int) -> None:
        self._window = backlog // 3
        self._samples = self._breaks = self._overruns = 0
        self._seconds = 0.0
        #: Samples left in which a break counts, and whether one came.
        self._watching, self._broke = 0, False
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
        self._watching, self._breaks = self._watching - samples, breaks

    def overran(self, sample_rate: float = 0) -> bool:
        """Take note of a full backlog's end. Return True once, when `too_slow` becomes so.

        `sample_rate` is the stream's in Hz, or 0 if it is not known.
        """
        behind = self._broke or self.samples_per_second < sample_rate
        self._overruns = self._overruns + 1 if behind else 1
        if self._overruns == 1:
            self._samples, self._seconds = 0, 0.0
        self._watching, self._broke = self._window, False
        news = not self.too_slow and self._overruns >= _OVERRUNS
        self.too_slow |= news
        return news
