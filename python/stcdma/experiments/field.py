"""The whole receiving chain against what a bench adds to a signal."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..link import LinkReceiver
from ..link.chain import Chain, Radio
from ..packets import Deframer, ViterbiCoder
from ..receivers import ALGORITHMS, Algorithm
from ..sync import Timestamps
from ..waveform.waveform import Waveform
from .bench import CABLE, ROOM, SAMPLE_RATE, Bench, BenchRun, Between, KeyedRun
from .plan import Experiment, Panel, Point
from .rivals import named
from .systems import MMSE, System

_ANY_LEVEL = Bench(ebn0_db=Between(15, 60), users=(1, 4))
_TO_TEN = tuple(range(1, 11))
#: Unless a case says otherwise: a room or a cable, 1 or 2 Rx, 4 users, 15 dB, and 4 ppm.
CASES = {
    "10 dB, 1 to 10 users": Bench(ebn0_db=10, users=_TO_TEN),
    "10 to 60 dB, 1 to 10 users": Bench(ebn0_db=Between(10, 60), users=_TO_TEN),
    "10 to 60 dB, 20 users, 2 Rx": Bench(ebn0_db=Between(10, 60), users=20, rx_antennas=2),
    "Echo of -20 dB, 35 dB": Bench(ebn0_db=35, paths=[CABLE], echo_chips=Between(3, 12)),
    "Low-pass of 500 kHz": replace(_ANY_LEVEL, low_pass=500e3),
    "DC blocker of length 32": replace(_ANY_LEVEL, dc_blocker=32),
    "5% clipped": replace(_ANY_LEVEL, clipped=0.05),
    "Skew of up to 32 samples": replace(_ANY_LEVEL, rx_antennas=2, skew=tuple(range(-32, 33))),
    "One transmit antenna": replace(_ANY_LEVEL, tx_antennas=1, ppm=Between(-4.08, 4.08)),
    "Four transmit antennas, 2 Rx": Bench(tx_antennas=4, rx_antennas=2),
    "Time stamps every 25 ms": Bench(stamp_every=50_000),
    "Carrier steps of 70 Hz": Bench(carrier_step=70),
    "Linewidth of 10 Hz": Bench(linewidth=10),
    "5 users 20 dB stronger": replace(_ANY_LEVEL, users=6, others_db=20),
    "A transmitter 30 dB stronger": Bench(users=1, neighbour_db=30),
    "8 chips, 3 users, 2 Rx, 20 dB": Bench(length=8, users=3, rx_antennas=2, ebn0_db=20),
    "Random mixes": Bench(
        length=(32, 64),
        tx_antennas=(1, 2),
        users=tuple(range(1, 8)),
        spread_db=3,
        ebn0_db=Between(14, 50),
        echo_chips=(0, Between(3, 12)),
        echo_db=Between(-30, -15),
        low_pass=(0, Between(500e3, 800e3)),
        iq_gain_db=Between(-0.5, 0.5),
        iq_phase_deg=Between(-3, 3),
        linewidth=Between(0, 2),
    ),
}
_BUSY = Bench(rx_antennas=2, paths=[ROOM], packet_version=2)
_BURSTS = replace(_BUSY, burst_db=30, burst_diffuse=(False, True))
_TONE = replace(_BUSY, tone_db=40, tone_offset=Between(-600e3, 600e3))
_ALONE = replace(_BUSY, users=1, rx_antennas=1)
#: Unless a case says otherwise: a room, 2 Rx, 4 users, 15 dB, 4 ppm, and version 2 packets.
BUSY_CASES = {
    "Bursts at +30 dB, 5%": _BURSTS,
    "Bursts at +30 dB, 5%, 1 Rx": replace(_BURSTS, rx_antennas=1),
    "Bursts at +40 dB, 1%": replace(_BURSTS, burst_db=40, burst_length=200e-6, burst_duty=0.01),
    "A tone at +40 dB": _TONE,
    "A tone at +40 dB, 1 Rx": replace(_TONE, rx_antennas=1),
    "1 user, 1 Rx, 4 dB": replace(_ALONE, ebn0_db=4),
    "1 user, 1 Rx, 2 dB": replace(_ALONE, ebn0_db=2),
    "Doppler 12 Hz": replace(_BUSY, doppler=12),
    "Doppler 30 Hz": replace(_BUSY, doppler=30),
    "1 user, Doppler 100 Hz": replace(_BUSY, users=1, doppler=100),
}
_KEYED = replace(_BUSY, users=1, gaps=[(200, 2000)])
#: Unless a case says otherwise: a room, 2 Rx, 15 dB, and 200 to 2000 symbols of silence.
KEYED_CASES = {
    "15 dB": _KEYED,
    "35 dB": replace(_KEYED, ebn0_db=35),
    "1 Rx, 6 dB": replace(_KEYED, rx_antennas=1, ebn0_db=6),
    "25 dB apart, gaps of 32 to 200": replace(_KEYED, apart_db=25, gaps=[(32, 200)]),
    "Under 4 steady users": replace(_KEYED, users=5),
}
#: Samples from one break to the next: about three packets, so that breaks fall anywhere in them.
_PERIODS = tuple(range(110_000, 130_000, 97))
_BROKEN = replace(_BUSY, packets=9, tag_drops=False)
_STEPPED = replace(_BROKEN, step_every=Between(0.055, 0.065))
BREAK_CASES = {
    "34 samples dropped": replace(_BROKEN, drop_every=_PERIODS, drop_length=34),
    "8191 dropped": replace(_BROKEN, drop_every=_PERIODS, drop_length=8191),
    "Underrun of 200 to 4000": replace(
        _BROKEN, underrun_every=_PERIODS, underrun_length=tuple(range(200, 4001))
    ),
    "Gain step of 10 dB": replace(_STEPPED, gain_step_db=(-10, 10)),
    "Gain step of 20 dB": replace(_STEPPED, gain_step_db=(-20, 20)),
    "Off for 60 ms, back 3 dB weaker": replace(_BUSY, returns_db=-3),
}
#: Each with the receiver that it is for.
HARD_CASES = {
    "Equal paths 9.3 chips apart": (replace(_BUSY, paths=[((0, 0), (9.3, 0))]), "ddls"),
    "10 users, Doppler 100 Hz": (replace(_BUSY, users=10, doppler=100), "joint-given"),
    "28 users, 1 Rx, 10 dB": (replace(_ALONE, users=28, spread_db=3, ebn0_db=10), "joint"),
}
_KNOWING = System("Timing and channel known", MMSE)
_PROPOSERS = {"By the sync word": "word", "By the codes": "codes", "Blind": "blind"}


def packets_lost(point: Point, system: System, run: Any, ideal_phase: bool) -> list[float]:
    """The share of the packets that did not arrive intact."""
    if system == _KNOWING:
        packets = Deframer(run.codes, ViterbiCoder()).process(run.matched())
    else:
        told = {"algorithm": system.algorithm, "parallel": run.bench.parallel}
        link = LinkReceiver(run.codes, 6, len(run.samples), **told)
        link.configure(**system.settings_for(run.all_codes))
        stamps, packets = Timestamps(SAMPLE_RATE), []
        for (start, seconds), (end, _) in pairwise([*run.stamps, (run.samples.shape[1], 0)]):
            packets += link.skip(stamps.lost(start, 0, seconds)).packets
            packets += link.process(run.samples[:, start:end]).packets
        packets += link.flush().packets
    return [len(set(run.payloads) - {packet.payload for packet in packets}) / len(run.payloads)]


def lost_per_break(point: Point, system: System, run: Any, ideal_phase: bool) -> list[float]:
    """The packets lost, over the breaks that so long a run of them has on average."""
    b = run.bench
    period = b.drop_every + b.drop_length if b.drop_every else b.underrun_every
    period = b.step_every * SAMPLE_RATE if b.gain_step_db else period
    breaks = 2 * b.length * run.periods / period if period else 1
    return [packets_lost(point, system, run, ideal_phase)[0] * b.packets / breaks]


def time_to_lock(point: Point, system: System, run: Any, ideal_phase: bool) -> list[float]:
    """The symbols until one proposer alone has a lock, or all of the run's if it gets none."""
    radio, span = Radio(len(run.samples), 2, 0.01, 50, 0), 2 * run.bench.length
    chain = Chain(Waveform.of(run.codes), 6, radio, proposers=[_PROPOSERS[system.label]])
    for end in range(0, run.samples.shape[1], step := 30 * span):
        chain.process(run.samples[:, end : end + step])
        if chain.locks:
            break
    return [(end + step) / span]


@dataclass(frozen=True)
class BenchPoint(Point):
    """A point whose scenario is a `Bench`, and whose errors are packets."""

    scenario: Any

    @property
    def bits(self) -> int | None:
        return int(self.scenario.packets) if self.measure is packets_lost else None

    def check(self, system: System) -> None:
        kind = system.algorithm
        if system == _KNOWING:
            return
        if not (issubclass(kind, Algorithm) if isinstance(kind, type) else kind in ALGORITHMS):
            raise ValueError(
                "a whole link takes a blind receiver's name or a subclass of stcdma.Algorithm, "
                f"got {system.label}"
            )
        LinkReceiver(algorithm=kind).configure(**system.settings_for(np.zeros(0)))

    def draw(self, seed: int, run: int) -> BenchRun:
        return (KeyedRun if self.scenario.gaps else BenchRun)(self.scenario, seed, run)

    def most_unseen(self, runs: int) -> float:
        """A run that fails loses all its packets, so only the runs are independent."""
        return min(3 / runs, 1)


def field() -> Experiment:
    """Packets lost by the whole chain to all that a bench adds, and the time to lock."""
    groups = {"On a bench": CASES, "Busy, weak or moving": BUSY_CASES, "Keyed": KEYED_CASES}
    panels, default = [Panel(title, "", "Share lost") for title in groups], named("ddls")
    points = [
        BenchPoint(title, (name,), case, default, packets_lost)
        for title, cases in groups.items()
        for name, case in cases.items()
    ]
    panels.append(Panel(title := "Hard starts", "", "Share lost"))
    for name, (case, receiver) in HARD_CASES.items():
        points.append(BenchPoint(title, (name,), case, named(receiver), packets_lost))
    panels.append(Panel(title := "Breaks", "", "Packets lost for each", y_scale="linear"))
    for name, case in BREAK_CASES.items():
        points.append(BenchPoint(title, (name,), case, default, lost_per_break))
    title, start = "Time to lock: 4 users, 1 Rx", replace(_ALONE, users=4, lead_in=64, packets=4)
    panels.append(
        Panel(title, "Eb/N0 of a coded bit (dB)", "Symbols, up to 3000", y_scale="linear")
    )
    proposers = tuple(System(label, "ddls") for label in _PROPOSERS)
    for x in (-2, 0, 2, 4, 6, 10, 15):
        points.append(BenchPoint(title, (x,), replace(start, ebn0_db=x), proposers, time_to_lock))
    panels.append(Panel("1 user, 1 Rx", "Eb/N0 of a coded bit (dB)", "Share of packets lost"))
    points += [
        BenchPoint(
            panels[-1].title, (x,), replace(_ALONE, ebn0_db=x), (*default, _KNOWING), packets_lost
        )
        for x in (-2, -1, 0, 1, 2, 3)
    ]
    return Experiment("field", "32-byte coded packets at 1 Mchip/s", panels, points, 50)


def field_users() -> Experiment:
    """Packets lost by the whole chain against the number of users, with the joint receiver."""
    base, systems = replace(_BUSY, spread_db=3), named("ddls joint")
    cases = {
        "Coded, 1 Rx, 10 dB": replace(base, rx_antennas=1, ebn0_db=10),
        "Coded, 2 Rx, 5 dB": replace(base, ebn0_db=5),
        "Uncoded, 1 Rx, 12 dB": replace(base, rx_antennas=1, ebn0_db=12, coded=False),
    }
    points = [
        BenchPoint(title, (users,), replace(case, users=users), systems, packets_lost)
        for title, case in cases.items()
        for users in range(8, 29, 4)
    ]
    panels = [Panel(title, "Users", "Share of packets lost", "linear", "linear") for title in cases]
    return Experiment("field-users", "32-byte packets through the whole chain", panels, points, 30)


def goodput(point: Point, system: System, run: Any, ideal_phase: bool) -> list[float]:
    """The payload that arrives intact, in kbit/s at 1 Mchip/s."""
    b, arrived = run.bench, 1 - packets_lost(point, system, run, ideal_phase)[0]
    return [8e3 * b.payload_bytes * b.packets * arrived / (run.periods * b.length)]


def parallel() -> Experiment:
    """Goodput against the number of parallel codes, in packets of 1000 bytes."""
    base = replace(_ALONE, ebn0_db=12, lead_in=1024, payload_bytes=1000)
    titles = {1: "1 Rx", 2: "2 Rx"}
    points = [
        BenchPoint(
            title,
            (count,),
            replace(base, rx_antennas=antennas, parallel=count, packets=count),
            named("joint"),
            goodput,
        )
        for antennas, title in titles.items()
        for count in (1, 8, 16, 20, 24, 28, 32)
    ]
    labels = "Parallel codes", "Goodput (kbit/s)", "linear", "linear"
    panels = [Panel(title, *labels) for title in titles.values()]
    return Experiment("parallel", "32 chips at 1 Mchip/s, three paths, 12 dB", panels, points, 10)
