"""The whole receiving chain against what a bench adds to a signal."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..link import LinkReceiver
from ..packets import Deframer, ViterbiCoder
from ..receivers import ALGORITHMS, Algorithm
from ..sync import Timestamps
from .bench import CABLE, ROOM, SAMPLE_RATE, Bench, BenchRun, Between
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
    "Time stamps every 25 ms": Bench(stamp_every=50_000),
    "Carrier steps of 70 Hz": Bench(carrier_step=70),
    "Linewidth of 10 Hz": Bench(linewidth=10),
    "5 users 20 dB stronger": replace(_ANY_LEVEL, users=6, others_db=20),
    "A transmitter 20 dB stronger": Bench(users=1, neighbour_db=20),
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
_KNOWING = System("Timing and channel known", MMSE)


def packets_lost(point: Point, system: System, run: Any, ideal_phase: bool) -> list[float]:
    """The share of the packets that did not arrive intact."""
    if system == _KNOWING:
        packets = Deframer(run.codes, ViterbiCoder()).process(run.matched())
    else:
        link = LinkReceiver(run.codes, 6, len(run.samples), algorithm=system.algorithm)
        link.configure(**system.settings_for(run.all_codes))
        stamps, packets = Timestamps(SAMPLE_RATE), []
        for (start, seconds), (end, _) in pairwise([*run.stamps, (run.samples.shape[1], 0)]):
            packets += link.skip(stamps.lost(start, 0, seconds)).packets
            packets += link.process(run.samples[:, start:end]).packets
        packets += link.flush().packets
    return [len(set(run.payloads) - {packet.payload for packet in packets}) / len(run.payloads)]


@dataclass(frozen=True)
class BenchPoint(Point):
    """A point whose scenario is a `Bench`, and whose errors are packets."""

    scenario: Any

    @property
    def bits(self) -> int:
        return int(self.scenario.packets)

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
        return BenchRun(self.scenario, seed, run)

    def most_unseen(self, runs: int) -> float:
        """A run that fails loses all its packets, so only the runs are independent."""
        return min(3 / runs, 1)


def field() -> Experiment:
    """Packets lost by the whole chain: on a bench, in a busy band, when moving, and when weak."""
    groups, default = {"On a bench": CASES, "Busy, weak or moving": BUSY_CASES}, named("ddls")
    panels = [Panel(title, "", "Share lost") for title in groups]
    points = [
        BenchPoint(title, (name,), case, default, packets_lost)
        for title, cases in groups.items()
        for name, case in cases.items()
    ]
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
