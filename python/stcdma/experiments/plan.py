"""What an experiment is: points to measure, and panels to draw them in."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._util import checks
from .._util.threads import single_threaded_blas
from ..waveform.constellation import constellation
from . import measures
from .scenario import Link, Scenario
from .systems import System

#: Axis labels of the fields that can be swept.
AXES = {
    "ebn0_db": "Eb/N0 (dB)",
    "users": "Users",
    "fdt": "Doppler fdT (cycles per symbol)",
    "power_db": "Other users' mean power (dB)",
    "spread_db": "Other users' power spread (dB)",
    "length": "Code length (chips)",
    "paths": "Receiver's paths",
    "rx_antennas": "Receive antennas",
    "tx_antennas": "Transmit antennas",
    "symbols": "Symbols",
    "training": "Training symbols",
    "join_users": "Users that join",
    "channel_error_db": "Channel error (dB)",
}


#: With fewer runs than this, a bootstrap interval means little.
_FEWEST_RUNS = 10


class Row(NamedTuple):
    """One line of results: a mean over runs, or the value of a formula.

    Attributes:
        panel, series, x: Which axes, which curve, and where on it.
        value, low, high: The mean, and its 95% confidence interval.
        runs: How many it is taken over; 0 for a formula.
        errors, bits: The counts behind an error rate, or None.
    """

    panel: str
    series: str
    x: Any
    value: float
    low: float
    high: float
    runs: int = 0
    errors: int | None = None
    bits: int | None = None

    @property
    def uncertain(self) -> bool:
        """Whether it is an error rate whose interval reaches past half or twice its value."""
        return bool(self.bits) and (
            self.runs < _FEWEST_RUNS or not self.high / 2 <= self.value <= 2 * self.low
        )

    @classmethod
    def exact(cls, panel: str, series: str, x: float, value: float) -> "Row":
        """Return the row of a formula's `value`, in a `panel` and a `series` at `x`."""
        return cls(panel, series, x, value, value, value)


@dataclass(frozen=True)
class Panel:
    """One set of axes. `marks` are labelled vertical lines."""

    title: str
    x_label: str
    y_label: str = "BER"
    x_scale: str = "linear"
    y_scale: str = "log"
    marks: tuple[tuple[float, str], ...] = ()


@dataclass(frozen=True)
class Point:
    """Systems that all receive the same draws of one scenario."""

    panel: str
    xs: tuple[Any, ...]
    scenario: Scenario
    systems: tuple[System, ...]
    measure: measures.Measure = measures.ber

    def __post_init__(self) -> None:
        labels = [system.label for system in self.systems]
        if not labels or len(set(labels)) < len(labels):
            raise ValueError(f"receivers must have different labels, got {checks.shown(labels)}")
        for system in self.systems:
            self.check(system)

    def check(self, system: System) -> None:
        """Refuse a system that cannot receive this scenario."""
        system.check(self.scenario)

    def draw(self, seed: int, run: int) -> Any:
        """Return what the systems receive in one run."""
        return Link(self.scenario, seed, run)

    def most_unseen(self, runs: int) -> float:
        """Return the 95% limit on an error rate when none was seen, if bits were independent."""
        return 3 / (runs * (self.bits or 1))

    @property
    def bits(self) -> int | None:
        """The bits behind each value of one run, if it is a BER."""
        each = constellation(self.scenario.modulation).bits
        if self.measure is measures.ber:
            return each * (self.scenario.symbols - self.scenario.score_from)
        return (
            each * self.scenario.symbols // len(self.xs)
            if self.measure is measures.ber_by_symbol
            else None
        )


def trial(point: Point, seed: int, run: int, ideal_phase: bool) -> list[list[float]]:
    """Do one run of a point. It depends on nothing but its arguments."""
    with single_threaded_blas:
        link = point.draw(seed, run)
        return [point.measure(point, system, link, ideal_phase) for system in point.systems]


@dataclass(frozen=True)
class Experiment:
    """What to measure and how to draw it. `sweep` and `read_experiment` make one.

    Args:
        name: That of the result files.
        title: That of the figure.
        panels: Its sets of axes.
        points: Each is a scenario, and the systems that receive it.
        runs: Draws of each point, unless `run` is told otherwise.
        formulas: Rows to draw beside the measured ones.
        conclude: Turns the rows into lines of text to print.
        serial: It measures time, so its runs must not compete for cores.
    """

    name: str
    title: str
    panels: Sequence[Panel]
    points: Sequence[Point]
    runs: int = 50
    formulas: Sequence[Row] = ()
    conclude: Callable[[Sequence[Row]], list[str]] | None = field(default=None, repr=False)
    serial: bool = False

    def __post_init__(self) -> None:
        checks.integer("runs", self.runs, 1, 10**7)
        if not self.name.isprintable() or set(self.name) & set("/\\") or not self.name.strip(". "):
            raise ValueError(f"name must be a plain file name, got {checks.shown(self.name)}")

    def including(self, *systems: System) -> "Experiment":
        """Return this experiment with more `systems` at every point."""
        points = [dataclasses.replace(p, systems=(*p.systems, *systems)) for p in self.points]
        return dataclasses.replace(self, points=points)


def swept(
    panel: str, base: Scenario, name: str, values: Iterable[Any], systems: Sequence[System]
) -> list[Point]:
    """Return a BER point for each value of one field."""
    return [
        Point(panel, (x,), dataclasses.replace(base, **{name: x}), tuple(systems)) for x in values
    ]


def sweep(
    name: str,
    systems: Sequence[System],
    over: str = "ebn0_db",
    values: Sequence[Any] = (0, 3, 6, 9, 12, 15),
    scenario: Scenario | None = None,
    runs: int = 50,
    title: str = "",
) -> Experiment:
    """Return an experiment on the BER against one field of a scenario.

    Args:
        name: That of the result files.
        systems: One `System` per curve.
        over: The field of `Scenario` on the x axis.
        values: What that field is set to.
        scenario: Gives all the other fields. It is the paper's if left out.
        runs: Draws at each value.
        title: That of the figure; `name` if left out.
    """
    label = AXES[checks.one_of("the swept field", over, AXES)]
    checks.integer(f"the number of values of {over}", len(values), 1, 1000)
    points = swept("", scenario or Scenario(), over, values, systems)
    wide = min(values) > 0 and max(values) > 30 * min(values) and not over.endswith("_db")
    panel = Panel("", label, x_scale="log" if wide else "linear")
    return Experiment(name, title or name, [panel], points, runs)
