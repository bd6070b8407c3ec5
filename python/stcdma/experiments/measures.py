"""What one run measures. Each returns a number for each of the point's x values."""

import time
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from .._util.arrays import Array
from ..metrics import score
from .mmse import responses
from .scenario import Link
from .systems import ALONE, MMSE, System, with_ideal_phase


class Sampled(Protocol):
    """What a measure needs of a point."""

    @property
    def xs(self) -> tuple[Any, ...]:
        """The places on the x axis that it gives a number for."""


Measure = Callable[[Any, System, Link, bool], list[float]]
#: Singular values this far below the largest are rounding error.
_ZERO = 1e-9


def _errors(system: System, link: Link, ideal_phase: bool) -> Array:
    """Return the share of each symbol's bits that is wrong."""
    soft, s, points = system.receive(link), link.scenario, link.model.constellation
    # A symbol that is not finite must not pass for a decision.
    soft = np.where(np.isfinite(soft), soft, 0)
    if s.phase_aid == "ideal" or (ideal_phase and s.phase_aid == "none"):
        soft = with_ideal_phase(soft, link.sent, s.tx_antennas)
    if system.algorithm in (MMSE, ALONE) or s.phase_aid != "none":  # There is no turn to resolve.
        return points.bit_errors(soft, link.sent) / points.bits
    return (
        score.bit_errors(soft, link.sent, s.tx_antennas, s.score_from, s.modulation) / points.bits
    )


def ber(point: Sampled, system: System, link: Link, ideal_phase: bool) -> list[float]:
    """The BER of the data from `score_from` on, with one turn resolved."""
    scored = link.data & (np.arange(len(link.data)) >= link.scenario.score_from)
    return [float(_errors(system, link, ideal_phase)[scored].mean())]


def ber_by_symbol(point: Sampled, system: System, link: Link, ideal_phase: bool) -> list[float]:
    """The BER in equal stretches of the run."""
    stretches = np.array_split(_errors(system, link, ideal_phase), len(point.xs))
    return [float(errors.mean()) for errors in stretches]


def channel_error(point: Sampled, system: System, link: Link, ideal_phase: bool) -> list[float]:
    """The squared error of the channel estimate once each x symbols have been received."""
    scenario, errors = link.scenario, []
    estimator = system.build(link.codes, scenario, link.sent)
    ends = [int(x) * scenario.length + scenario.paths - 1 for x in point.xs]
    for x, chips in zip(point.xs, np.split(link.chips, ends, axis=1), strict=False):
        estimator.process(chips)
        errors.append(score.channel_error(estimator.channel, link.taps(x)[0]))
    return errors


def identifiable(point: Sampled, system: System, link: Link, ideal_phase: bool) -> list[float]:
    """1 if, with no noise, only one channel puts the wanted user's codes in the signal subspace."""
    rows = responses(link.model, link.scaled_codes, link.taps())[0]
    _, sizes, directions = np.linalg.svd(rows.reshape(-1, rows.shape[-1]), full_matrices=False)
    signal, constraint = directions[sizes > _ZERO * sizes[0]], link.model.constraint
    outside = constraint - signal.T @ (signal.conj() @ constraint)
    return [float(np.sum(np.linalg.svd(outside, compute_uv=False) < _ZERO**0.8) == 1)]


def microseconds(point: Sampled, system: System, link: Link, ideal_phase: bool) -> list[float]:
    """Processor time for each symbol."""
    start = time.thread_time()
    system.receive(link)
    return [(time.thread_time() - start) * 1e6 / link.scenario.symbols]
