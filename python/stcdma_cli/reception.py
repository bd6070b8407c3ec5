"""Running a recording through the receiver, and saying how it went."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np

import stcdma
from stcdma.arrays import Array
from stcdma.sync import Synchronised

from .console import progress
from .recordings import Recording, open_recording

_CHUNK = 1 << 14
_MOST_TRAINING = 1 << 22
#: Fewer symbols than these cannot give lock, aligned or not.
_LEAST_ALIGNED, _LEAST_UNALIGNED = 240, 1000


def _training(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the setting that a trained receiver needs."""
    if arguments.training is None:
        if "training" in stcdma.setting_names(arguments.algorithm):
            raise ValueError(
                f"{arguments.algorithm} needs --training, a file of the first symbols sent"
            )
        return {}
    if not arguments.aligned:
        raise ValueError(
            "--training needs --aligned: a blind lock does not tell which symbol is first"
        )
    return {"training": next(open_recording([arguments.training]).chunks(_MOST_TRAINING))[0]}


class Reception:
    """The receiving chain that the arguments of `stcdma receive` describe."""

    def __init__(self, codes: Array, recording: Recording, arguments: argparse.Namespace) -> None:
        self._recording = recording
        shape = codes, arguments.paths, recording.antennas
        self._receiver = stcdma.Receiver(*shape, arguments.algorithm, **_training(arguments))
        self._sync: stcdma.Synchroniser | None = None
        self._step = 1
        if not arguments.aligned:
            self._step = arguments.samples_per_chip
            ranges = arguments.max_carrier_offset, arguments.max_clock_ppm
            self._sync = stcdma.Synchroniser(*shape, self._step, arguments.rolloff, *ranges)
        self._count = self._in_lock = 0
        self._sinr_sum = 0.0
        self._any_signal = False

    @property
    def ever_locked(self) -> bool:
        """Whether any symbols looked like the wanted user's."""
        return self._in_lock > 0

    def symbols(self) -> Iterator[Array]:
        """Yield all the soft symbols, a few at a time."""
        receiver, sync = self._receiver, self._sync
        with progress(self._recording.samples, "sample") as advance:
            for samples in self._recording.chunks(_CHUNK):
                self._any_signal = self._any_signal or bool(
                    (np.isfinite(samples) & (samples != 0)).any()
                )
                chips = sync.process(samples) if sync else Synchronised(samples, [])
                yield self._counted(stcdma.receive_locks(receiver, chips))
                advance(samples.shape[1])
        if sync:
            yield self._counted(stcdma.receive_locks(receiver, sync.flush()))
        yield self._counted(receiver.flush())

    def summary(self) -> list[tuple[str, str]]:
        """Return rows of results."""
        recording, sync = self._recording, self._sync
        rows = [("Recording", f"{recording.antennas} x {recording.samples} samples")]
        if sync:
            carrier = f"{round(sync.carrier_offset, 5) + 0:+.5f} cycles a chip"
            if recording.sample_rate:
                carrier += (
                    f" ({round(sync.carrier_offset * recording.sample_rate / self._step):+d} Hz)"
                )
            rows += [
                ("Locks", str(sync.locks)),
                ("Carrier offset", carrier),
                ("Clock offset", f"{round(sync.clock_ppm, 1) + 0:+.1f} ppm"),
            ]
        sinr_db = self._sinr_sum / self._in_lock if self._in_lock else self._receiver.sinr_db
        return [
            *rows,
            ("Symbols", f"{self._count}, {self._in_lock} of them in lock"),
            ("SINR", f"{sinr_db:.1f} dB"),
        ]

    def why_no_lock(self) -> str:
        """Say what to check."""
        sync = self._sync
        symbols = self._recording.samples // (self._step * self._receiver.model.length)
        least = _LEAST_UNALIGNED if sync else _LEAST_ALIGNED
        if not self._any_signal:
            return "no lock: the recording holds only zeros, or no finite samples"
        if symbols < least:
            return f"no lock: that takes at least {least} symbols, and the recording has {symbols}"
        if sync is None:
            return (
                "no lock: no signal with these codes was found. Check the code file and --paths, "
                "and leave out --aligned for a recording from a radio"
            )
        if not sync.heard:
            return (
                f"no lock: no signal at {self._step} samples a chip was found. Check "
                "--samples-per-chip, the sample type, the tuning and gain, and --max-clock-ppm; "
                "give --aligned for aligned chips"
            )
        return (
            "no lock: there is a signal, but these codes were not found in it. "
            "Check the code file, --samples-per-chip, --max-carrier-offset and --paths, and that "
            "the signal is neither clipped nor too weak"
        )

    def _counted(self, soft: Array) -> Array:
        self._count += len(soft)
        if self._receiver.locked:
            self._in_lock += len(soft)
            self._sinr_sum += len(soft) * self._receiver.sinr_db
        return soft
