"""Ending a command early. Ctrl-C, SIGTERM and SIGHUP all mean the same."""

import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any, NoReturn

_ENDINGS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]


class Interrupted(KeyboardInterrupt):
    """The command was told to end, by the signal of this `number`."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


def interrupt(number: int) -> NoReturn:
    """End by an exception, which lets output files be finished or removed."""
    raise Interrupted(number)


@contextmanager
def on_ending(handle: Callable[[int], None]) -> Iterator[None]:
    """Call `handle` with the number of each such signal. Those that `nohup` ignores stay so."""
    numbers = [number for number in _ENDINGS if signal.getsignal(number) is not signal.SIG_IGN]
    previous = [signal.signal(number, lambda caught, _: handle(caught)) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, previous, strict=True):
            signal.signal(number, handler)


def discard(stream: IO[Any]) -> None:
    """Send whatever is still written to a stream nowhere, as its reader has gone."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, stream.fileno())
    os.close(nowhere)
