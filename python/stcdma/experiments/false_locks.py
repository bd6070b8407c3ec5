"""How often the whole chain locks when the wanted user is silent, and others are sending."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..link import LinkReceiver
from .bench import Bench, Between
from .field import BenchPoint
from .plan import Experiment, Panel, Point
from .rivals import named
from .systems import System

_SYMBOLS = 9000
#: One to four other users in a room or on a cable, and one or two antennas at each end.
_OTHERS = Bench(silent=True, users=(2, 3, 4, 5), ebn0_db=Between(10, 30), packets=8)


def locks(point: Point, system: System, run: Any, ideal_phase: bool, **told: Any) -> list[float]:
    """1 if the chain made a lock at any time, and otherwise 0."""
    link = LinkReceiver(run.codes, rx_antennas=len(run.samples), algorithm=system.algorithm, **told)
    link.process(run.samples[:, : 2 * _SYMBOLS * run.bench.length])
    link.flush()
    return [float(link.synchroniser.locks > 0)]


@dataclass(frozen=True)
class _LockPoint(BenchPoint):
    """A point whose errors are whole runs."""

    @property
    def bits(self) -> int:
        return 1


def false_locks() -> Experiment:
    """False locks by code length, paths and antennas, and at a wide range or a wrong rate."""
    cases: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        f"{tx} Tx, {rx} Rx": ({"tx_antennas": tx, "rx_antennas": rx}, {})
        for tx, rx in [(2, 1), (2, 2), (2, 4), (1, 1), (1, 2)]
    }
    cases |= {
        "2 paths": ({}, {"paths": 2}),
        "N / 2 paths": ({}, {"paths": 1 / 2}),
        "N paths": ({}, {"paths": 1.0}),
        "Carrier range of 0.1": ({}, {"max_carrier_offset": 0.1}),
        "Sample rate wrong by 20%": ({"silent": False, "users": (1, 4)}, {"samples_per_chip": 2.4}),
        "Sample rate wrong by half": ({"silent": False, "users": (1, 4)}, {"samples_per_chip": 4}),
    }
    panels, points = [], []
    for length in (8, 16, 32):
        panels.append(
            Panel(f"N = {length}", "", "Share of runs with a false lock", y_scale="linear")
        )
        for name, (scene, told) in cases.items():
            if isinstance(paths := told.get("paths"), float):
                told = {"paths": round(paths * length)}
            bench, measure = replace(_OTHERS, length=length, **scene), partial(locks, **told)
            points.append(_LockPoint(panels[-1].title, (name,), bench, named("ddls"), measure))
    return Experiment("false-locks", f"False locks in {_SYMBOLS} symbols", panels, points, 50)
