"""A stand-in for a radio and its driver, in a process of its own. It keeps time, and never waits.

Samples pass through a pipe for each antenna, so GNU Radio's C++ blocks can read or write them, and
nothing here takes the interpreter lock from the blocks that are being measured.
"""

import json
import mmap
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

#: What a B210's buffers hold at our rates.
BUFFER_SECONDS = 0.008
#: Bytes in a sample, and the samples that a pipe holds. They count as part of the radio's buffer.
_SIZE, _PIPE = 8, 8192
#: Samples that pass before the clock starts, which shows that the flowgraph is running.
_UNTIMED = 4 * _PIPE


def keep_time(move: Callable[[int, int], None], count: int, rate: float, clock: Any = time) -> int:
    """Call `move(first, end)` as each millisecond of `count` samples falls due.

    Return the samples that were missed. If one waits for longer than the buffer holds, the buffer
    starts again, and all that was due is lost.
    """
    transfer, patience = max(round(rate / 1000), 1), max(BUFFER_SECONDS * rate - _PIPE, 0)

    def move_up_to(end: int) -> None:
        # The flowgraph takes from one antenna only as far as the others have come.
        for first in range(position, end, _PIPE):
            move(first, min(first + _PIPE, end))

    position = 0
    move_up_to(min(_UNTIMED, count))
    position = min(_UNTIMED, count)
    start, missed = clock.monotonic() - position / rate, 0
    while position < count:
        end = min(position + transfer, count)
        clock.sleep(max(start + end / rate - clock.monotonic(), 0))
        move_up_to(end)
        due = min(round((clock.monotonic() - start) * rate), count)
        late = due - end if due - end > max(patience, transfer) else 0
        position, missed = end + late, missed + late
    return missed


class Driver:
    """Plays `files` over and over at `rate`, or with none, takes samples from `antennas`.

    The flowgraph reads or writes `descriptors`, and must close them.
    """

    def __init__(self, antennas: int, rate: float, count: int, files: Sequence[Path] = ()) -> None:
        readers, writers = zip(*(os.pipe() for _ in range(antennas)), strict=True)
        self.descriptors, theirs = (readers, writers) if files else (writers, readers)
        task = json.dumps([theirs, [str(path) for path in files], count, rate])
        self._process = subprocess.Popen(
            [sys.executable, "-I", __file__, task],
            pass_fds=theirs,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        for descriptor in theirs:
            os.close(descriptor)

    def missed(self) -> int:
        """Wait for the end, and return the samples that were lost."""
        return int(self._process.communicate()[0])

    def close(self) -> None:
        """End the process, if it has not ended."""
        self._process.kill()
        self._process.wait()


def _play(pipes: list[int], files: list[str], count: int, rate: float) -> int:
    signals = []
    for path in files:
        with Path(path).open("rb") as file:
            signals.append(memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)))

    def move(first: int, end: int) -> None:
        for pipe, signal in zip(pipes, signals, strict=True):
            done = first * _SIZE
            while done < end * _SIZE:
                done += os.write(pipe, signal[done % len(signal) :][: end * _SIZE - done])

    return keep_time(move, count, rate)


def _take(pipes: list[int], count: int, rate: float) -> int:
    def move(first: int, end: int) -> None:
        for pipe in pipes:
            left = (end - first) * _SIZE
            while left and (got := len(os.read(pipe, left))):
                left -= got

    missed = keep_time(move, count, rate)
    # What came too late is still to be read, or the flowgraph could not end.
    for first in range(0, missed, _PIPE):
        move(first, min(first + _PIPE, missed))
    return missed


if __name__ == "__main__":
    _pipes, _files, *_rest = json.loads(sys.argv[1])
    sys.stdout.write(str(_play(_pipes, _files, *_rest) if _files else _take(_pipes, *_rest)))
