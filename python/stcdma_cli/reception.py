"""Running a recording through the receiver, and saying how it went."""

import argparse
import math
import signal
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import stcdma
from stcdma._util.arrays import Array
from stcdma._util.limits import MAX_GAP
from stcdma.io import Recording, open_recording
from stcdma.link import Received
from stcdma.packets import Coder, ViterbiCoder
from stcdma.receivers.joint import User
from stcdma.sync import Diagnosis

from .console import CommandError, need_gnuradio, progress
from .no_lock import Survey
from .reception_plot import History
from .tuning import Tuning, settle

_CHUNK = 1 << 14
_MOST_TRAINING = 1 << 22
#: The carrier range in cycles per chip: enough for a cheap radio, but a search's cost grows with
#: the range in cycles per symbol. It is never less than the radio flowgraphs search, in Hz too.
_MOST_RANGE, _MOST_PER_SYMBOL, _LEAST_RANGE, _RANGE_HZ = 0.1, 3.2, 0.012, 12e3
#: Fewer symbols than these cannot give lock, aligned or not.
_LEAST_ALIGNED, _LEAST_UNALIGNED = 240, 1000


def best_coder() -> Coder:
    """Return GNU Radio's convolutional coder if it is there, as it is the faster."""
    try:
        need_gnuradio()
    except CommandError:
        return ViterbiCoder()
    from gnuradio.stcdma import ConvolutionalCoder

    return ConvolutionalCoder()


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


def _carrier_range(arguments: argparse.Namespace, tuning: Tuning, length: int) -> float:
    if arguments.max_carrier_offset is not None:
        return float(arguments.max_carrier_offset)
    ranges = _MOST_PER_SYMBOL / length, _RANGE_HZ / (tuning.chip_rate or math.inf), _LEAST_RANGE
    return min(max(ranges), _MOST_RANGE)


class _AlignedLink:
    """What `LinkReceiver` is to a radio's samples, for chips that are aligned already."""

    def __init__(self, receiver: stcdma.Receiver, deframer: stcdma.Deframer) -> None:
        self._receiver, self.deframer = receiver, deframer

    @property
    def locked(self) -> bool:
        return self._receiver.locked

    @property
    def sinr_db(self) -> float:
        return self._receiver.sinr_db

    @property
    def channel(self) -> Array:
        return self._receiver.channel

    @property
    def users(self) -> list[User]:
        return self._receiver.users

    def process(self, chips: Array) -> Received:
        soft = self._receiver.process(chips)
        return Received(soft, self.deframer.process(soft))

    def skip(self, chips: int) -> Received:
        """Put zeros in place of lost chips. Of a long gap, whole pairs are left out."""
        model = self._receiver.model
        count = min(chips, MAX_GAP + (chips - MAX_GAP) % (model.length * model.tx_antennas))
        return self.process(np.zeros((model.rx_antennas, count), np.complex64))

    def flush(self) -> Received:
        soft = self._receiver.flush()
        received = Received(soft, self.deframer.process(soft))
        self.deframer.flush()
        return received


class Reception:
    """The receiving chain that the arguments of `stcdma receive` describe."""

    def __init__(
        self,
        codes: Array,
        recording: Recording,
        arguments: argparse.Namespace,
        history: History | None = None,
    ) -> None:
        self._history, self._survey = history, Survey(codes.shape[1])
        self._recording, self._length = recording, codes.shape[1]
        shape, training = (codes, arguments.paths, recording.antennas), _training(arguments)
        others: dict[str, Any] = (
            {"others": list(map(stcdma.read_codes, arguments.others))} if arguments.others else {}
        )
        self._link: stcdma.LinkReceiver | _AlignedLink
        self._sync: stcdma.Synchroniser | None = None
        if arguments.aligned:
            receiver = stcdma.Receiver(*shape, arguments.algorithm, **(training | others))
            self._link = _AlignedLink(receiver, stcdma.Deframer(codes, best_coder()))
            self.tuning = Tuning(1, recording.sample_rate or arguments.chip_rate, 0, 0)
            if arguments.offset:
                raise ValueError(
                    f"--offset must be left out with --aligned, got {arguments.offset:g}"
                )
        else:
            self.tuning = tuning = settle(arguments, recording.sample_rate, recording.signal)
            self._link = stcdma.LinkReceiver(
                *shape,
                tuning.samples_per_chip,
                tuning.rolloff,
                arguments.algorithm,
                _carrier_range(arguments, tuning, self._length),
                arguments.max_clock_ppm,
                best_coder(),
                others.get("others"),
                tuning.offset,
            )
            self._sync = self._link.synchroniser
        self.deframer = self._link.deframer
        self._count = self._in_lock = self._most_users = self._samples = 0
        #: Whether Ctrl-C ended a pipe, which may have no other end.
        self.interrupted = False
        self._sinr_sum = 0.0
        self._any_signal = False
        self._tones: tuple[float, ...] = ()
        #: The measurements at the first lock or, until then, of the search that came nearest.
        self._diagnosis: Diagnosis | None = None

    @property
    def ever_locked(self) -> bool:
        """Whether any symbols looked like the wanted user's."""
        return self._in_lock > 0

    @property
    def users(self) -> list[User]:
        """The users that the joint receiver has now."""
        return self._link.users

    @property
    def found_user(self) -> bool:
        """Whether there were good packets, or a lock that the signal's own rate bears out."""
        if self.deframer.good or not (self.ever_locked and self._sync):
            return bool(self.deframer.good or self.ever_locked)
        return not self._survey.rate_is_wrong(self.tuning)

    def run(self) -> Iterator[Received]:
        """Yield all the soft symbols and packets, a few at a time."""
        with progress(self._recording.samples, "sample") as advance:
            for lost, samples in self._stretches():
                if lost != 0:
                    yield self._counted(self._link.skip(lost) if lost else self._link.flush())
                self._note(samples, lost or 0)
                yield self._counted(self._link.process(samples))
                advance(samples.shape[1])
        yield self._counted(self._link.flush())

    def _stretches(self) -> Iterator[tuple[int | None, Array]]:
        """Read the recording. Ctrl-C ends a pipe between two reads, so what came is kept."""
        stretches = self._recording.stretches(_CHUNK)
        if self._recording.samples is not None:
            yield from stretches
            return
        reading = False

        def interrupt(*_: object) -> None:
            self.interrupted = True
            if reading:
                raise KeyboardInterrupt

        previous = signal.signal(signal.SIGINT, interrupt)
        try:
            while not self.interrupted:
                reading = True
                stretch, reading = next(stretches), False
                yield stretch
        except (KeyboardInterrupt, StopIteration):
            pass
        finally:
            signal.signal(signal.SIGINT, previous)

    def _note(self, samples: Array, lost: int) -> None:
        self._samples += samples.shape[1]
        self._any_signal = self._any_signal or bool((np.isfinite(samples) & (samples != 0)).any())
        if not self.deframer.good:
            self._survey.add(samples)
        if self._history:
            self._history.heard(samples, lost)

    def measurements(self) -> list[tuple[str, str]]:
        """Return rows about the input."""
        recording, diagnosis = self._recording, self._diagnosis
        rows = [("Recording", f"{recording.antennas} x {self._samples} samples")]
        if recording.gaps:
            lost = sum(count or 0 for _, count in recording.gaps)
            rows.append(("Gaps", f"{len(recording.gaps)}, with {lost} samples lost"))
        if diagnosis is None:
            return rows
        if self._sync:
            removed = replace(self._sync.removed, tones=self._tones)
            diagnosis = replace(diagnosis, removed=removed)
        told = ("Chip clock", "Latest SINR") if diagnosis.locked else ()
        return rows + [row for row in diagnosis.rows() if row[0] not in told]

    def summary(self) -> list[tuple[str, str]]:
        """Return rows of results."""
        rate, sync, rows = self.tuning.chip_rate, self._sync, self.measurements()
        if sync:
            carrier = f"{round(sync.carrier_offset, 5) + 0:+.5f} cycles per chip"
            if rate:
                carrier += f" ({round(sync.carrier_offset * rate):+d} Hz)"
            rows += [
                (
                    "Rate",
                    f"{self.tuning.samples_per_chip:g} samples per chip"
                    + (f", {rate / 1e6:g} Mchip/s" if rate else ""),
                ),
                *[("Spectrum", "inverted, as when I and Q are swapped")] * self.deframer.inverted,
                ("Locks", str(sync.locks)),
                ("Carrier offset", carrier),
                ("Clock offset", f"{round(sync.clock_ppm, 1) + 0:+.1f} ppm"),
            ]
        sinr_db = self._sinr_sum / self._in_lock if self._in_lock else self._link.sinr_db
        return [
            *rows,
            ("Symbols", f"{self._count}, {self._in_lock} of them in lock"),
            ("SINR", f"{sinr_db:.1f} dB"),
            *[("Users", f"up to {self._most_users} at a time")] * bool(self._most_users),
        ]

    def why_no_lock(self) -> str:
        """Say what was measured, and what to check."""
        symbols = int(self._samples / (self.tuning.samples_per_chip * self._length))
        least = _LEAST_UNALIGNED if self._sync else _LEAST_ALIGNED
        if not self._samples:
            return "no lock: no samples came"
        if not self._any_signal:
            return "no lock: the recording holds only zeros, or no finite samples"
        if symbols < least:
            return f"no lock: that takes at least {least} symbols, and the recording has {symbols}"
        if self._recording.bare and (cause := self._survey.misreading()):
            return f"no lock: {cause}"
        if self._sync is None:
            return (
                "no lock: no signal with these codes was found. Check the code file and --paths, "
                "and leave out --aligned for a recording from a radio"
            )
        diagnosis = self._diagnosis or self._sync.diagnosis
        if diagnosis.locked and not self._survey.rate_is_wrong(self.tuning):
            return "no lock: the default receiver found these codes, but this --algorithm did not"
        if cause := self._survey.other_tuning(self.tuning):
            return f"no lock ({diagnosis.measurements()}), but {cause}"
        hints = ["Aligned chips need --aligned", *["Check --format too"] * self._recording.bare]
        return ". ".join([str(diagnosis), *hints * (not diagnosis.chip_clock)])

    def _counted(self, received: Received) -> Received:
        self._count += len(received.soft)
        self._most_users = max(self._most_users, len(self.users))
        if self._sync:
            self._tones = self._sync.removed.tones or self._tones
        if self._link.locked:
            self._in_lock += len(received.soft)
            self._sinr_sum += len(received.soft) * self._link.sinr_db
        if self._sync and self._sync.searches and not (self._diagnosis and self._diagnosis.locked):
            self._diagnosis = max(
                filter(None, [self._diagnosis, self._sync.diagnosis]), key=_promise
            )
        if self._history:
            locks, carrier = (
                (self._sync.locks, self._sync.carrier_offset)
                if self._sync
                else (int(self.ever_locked), 0.0)
            )
            counts = {"lock": locks, "good": self.deframer.good, "bad": self.deframer.bad}
            self._history.received(received.soft, self._link, carrier, **counts)
        return received


def _promise(diagnosis: Diagnosis) -> tuple[bool, bool, float, float]:
    sinr_db = -np.inf if diagnosis.sinr_db is None else diagnosis.sinr_db
    return diagnosis.locked, diagnosis.chip_clock, sinr_db, max(diagnosis.level_dbfs)
