"""Running a recording through the receiver, and saying how it went."""

import argparse
import math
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

_CHUNK = 1 << 14
_MOST_TRAINING = 1 << 22
#: The carrier range: in Hz, and its limits in cycles a chip.
_RANGE_HZ, _LEAST_RANGE, _MOST_RANGE = 12e3, 0.012, 0.1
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


def _carrier_range(arguments: argparse.Namespace, recording: Recording) -> float:
    """Unless told, search at least as far as the radio flowgraphs do, which made the recording."""
    if arguments.max_carrier_offset is not None:
        return float(arguments.max_carrier_offset)
    chip_rate = (recording.sample_rate or math.inf) / max(arguments.samples_per_chip, 1)
    return min(max(_RANGE_HZ / chip_rate, _LEAST_RANGE), _MOST_RANGE)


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

    def __init__(self, codes: Array, recording: Recording, arguments: argparse.Namespace) -> None:
        self._recording, self._length = recording, codes.shape[1]
        shape, training = (codes, arguments.paths, recording.antennas), _training(arguments)
        others: dict[str, Any] = (
            {"others": list(map(stcdma.read_codes, arguments.others))} if arguments.others else {}
        )
        self._link: stcdma.LinkReceiver | _AlignedLink
        self._sync: stcdma.Synchroniser | None = None
        if arguments.aligned:
            receiver = stcdma.Receiver(*shape, arguments.algorithm, **(training | others))
            self._link, self._step = _AlignedLink(receiver, stcdma.Deframer(codes, best_coder())), 1
        else:
            self._step = arguments.samples_per_chip
            self._link = stcdma.LinkReceiver(
                *shape,
                self._step,
                arguments.rolloff,
                arguments.algorithm,
                _carrier_range(arguments, recording),
                arguments.max_clock_ppm,
                best_coder(),
                **others,
            )
            self._sync = self._link.synchroniser
        self.deframer = self._link.deframer
        self._count = self._in_lock = self._most_users = 0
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

    def run(self) -> Iterator[Received]:
        """Yield all the soft symbols and packets, a few at a time."""
        with progress(self._recording.samples, "sample") as advance:
            for lost, samples in self._recording.stretches(_CHUNK):
                if lost != 0:
                    yield self._counted(self._link.skip(lost) if lost else self._link.flush())
                self._any_signal = self._any_signal or bool(
                    (np.isfinite(samples) & (samples != 0)).any()
                )
                yield self._counted(self._link.process(samples))
                advance(samples.shape[1])
        yield self._counted(self._link.flush())

    def measurements(self) -> list[tuple[str, str]]:
        """Return rows about the input."""
        recording, diagnosis = self._recording, self._diagnosis
        rows = [("Recording", f"{recording.antennas} x {recording.samples} samples")]
        if recording.gaps:
            lost = sum(count or 0 for _, count in recording.gaps)
            rows.append(("Gaps", f"{len(recording.gaps)}, with {lost} samples lost"))
        if diagnosis is None:
            return rows
        if self._sync:
            removed = replace(self._sync.conditioner.removed, tones=self._tones)
            diagnosis = replace(diagnosis, removed=removed)
        told = ("Chip clock", "Latest SINR") if diagnosis.locked else ()
        return rows + [row for row in diagnosis.rows() if row[0] not in told]

    def summary(self) -> list[tuple[str, str]]:
        """Return rows of results."""
        rate, sync, rows = self._recording.sample_rate, self._sync, self.measurements()
        if sync:
            carrier = f"{round(sync.carrier_offset, 5) + 0:+.5f} cycles a chip"
            if rate:
                carrier += f" ({round(sync.carrier_offset * rate / self._step):+d} Hz)"
            rows += [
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
        symbols = self._recording.samples // (self._step * self._length)
        least = _LEAST_UNALIGNED if self._sync else _LEAST_ALIGNED
        if not self._any_signal:
            return "no lock: the recording holds only zeros, or no finite samples"
        if symbols < least:
            return f"no lock: that takes at least {least} symbols, and the recording has {symbols}"
        if self._sync is None:
            return (
                "no lock: no signal with these codes was found. Check the code file and --paths, "
                "and leave out --aligned for a recording from a radio"
            )
        diagnosis = self._diagnosis or self._sync.diagnosis
        if diagnosis.locked:
            return "no lock: the default receiver found these codes, but this --algorithm did not"
        hint = "" if diagnosis.chip_clock else ". Aligned chips need --aligned"
        return f"{diagnosis}{hint}"

    def _counted(self, received: Received) -> Received:
        self._count += len(received.soft)
        self._most_users = max(self._most_users, len(self.users))
        if self._sync:
            self._tones = self._sync.conditioner.removed.tones or self._tones
        if self._link.locked:
            self._in_lock += len(received.soft)
            self._sinr_sum += len(received.soft) * self._link.sinr_db
        if self._sync and self._sync.searches and not (self._diagnosis and self._diagnosis.locked):
            self._diagnosis = max(
                filter(None, [self._diagnosis, self._sync.diagnosis]), key=_promise
            )
        return received


def _promise(diagnosis: Diagnosis) -> tuple[bool, bool, float, float]:
    sinr_db = -np.inf if diagnosis.sinr_db is None else diagnosis.sinr_db
    return diagnosis.locked, diagnosis.chip_clock, sinr_db, max(diagnosis.level_dbfs)
