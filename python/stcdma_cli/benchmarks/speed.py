"""The `speed` and `scaling` suites."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gnuradio import channels, digital, stcdma

from stcdma._util.compiler import describe, load_kernels

from ..console import progress, say, table
from .measure import Measured, apart, time_block
from .signals import Signal

#: Each case is timed this often, and the fastest counts: other work only ever slows a run.
_REPEATS = 3
#: With fewer symbols than this, start-up would be most of a run.
_LEAST_SYMBOLS = 2400


class Case(NamedTuple):
    name: str
    make: Callable[[], Any]
    signal: Signal
    #: Length of a run, in millions of chips.
    megachips: float
    #: The block takes symbols, not chips.
    spreads: bool = False
    #: Builds the streaming function whose latency is reported.
    stream: Callable[[], Callable[[Any], Any]] | None = None


def _equaliser() -> Any:
    cma = digital.adaptive_algorithm_cma(digital.constellation_qpsk().base(), 1e-4, 1)
    return digital.linear_equalizer(74, 32, cma, True, [], "")


def _fading_model() -> Any:
    return channels.selective_fading_model(8, 1e-5, False, 4, 0, [0, 2, 4], [1, 0.7, 0.5], 6)


def _aligned_stream(signal: Signal, algorithm: str | None) -> Callable[[Any], Any]:
    return stcdma.Receiver(signal.codes, 6, signal.antennas, algorithm).process


def _radio_stream() -> Callable[[Any], Any]:
    link = stcdma.LinkReceiver(rx_antennas=2)
    return lambda samples: link.process(samples).soft


def _receiver(name: str, signal: Signal, megachips: float, algorithm: str | None = None) -> Case:
    make = partial(stcdma.ccm_receiver, signal.codes, 6, signal.antennas, algorithm)
    return Case(name, make, signal, megachips, stream=partial(_aligned_stream, signal, algorithm))


EQUALISER = Case("GNU Radio linear_equalizer", _equaliser, Signal(), 24)
#: 5 Hz at 1 Mchip/s is 1.6e-4 cycles per symbol.
CHAIN_SIGNALS = {"static": Signal(2, radio=True), "5 Hz": Signal(2, 32, 1.6e-4, radio=True)}


def blocks(scale: float) -> None:
    """Print each block's speed against the baselines."""
    fading = Signal(fdt=1e-4, symbols=240000)
    everyone = [stcdma.code_book(user=user) for user in range(10)]
    receivers = [
        _receiver("default receiver, 1 antenna", Signal(), 15),
        _receiver("default receiver, 2 antennas", Signal(2), 12),
        _receiver("default receiver, 1 antenna, fdT 1e-4", fading, 7.68),
        _receiver(
            "default receiver, 2 antennas, fdT 1e-4", Signal(2, 32, 1e-4, symbols=240000), 7.68
        ),
        _receiver('"ccm", 1 antenna', Signal(), 4, "ccm"),
        _receiver('"ccm", 1 antenna, fdT 1e-4', fading, 3.84, "ccm"),
        _receiver('"joint", 1 antenna, 9 learnt users', Signal(), 4, "joint"),
        Case(
            '"joint", 1 antenna, 10 known users',
            partial(stcdma.ccm_receiver, algorithm="joint", others=everyone),
            Signal(),
            4,
        ),
        Case("channel estimator", stcdma.channel_estimator, Signal(), 3),
        *(
            Case(
                f"receive chain, 2 antennas, {name}",
                stcdma.receiver,
                signal,
                12,
                stream=_radio_stream,
            )
            for name, signal in CHAIN_SIGNALS.items()
        ),
        Case(
            'receive chain, 2 antennas, "joint", 5 Hz',
            partial(stcdma.receiver, algorithm="joint"),
            CHAIN_SIGNALS["5 Hz"],
            4,
        ),
        Case(
            "multiuser receiver, 2 antennas, 8 of 10 users",
            partial(stcdma.multiuser_receiver, everyone[:8]),
            CHAIN_SIGNALS["static"],
            4,
        ),
        Case(
            "receive chain, searching among others",
            stcdma.receiver,
            Signal(2, radio=True, wanted=False),
            6,
        ),
        Case(
            "receive chain, listening to noise",
            stcdma.receiver,
            Signal(2, radio=True, wanted=False, others=False),
            6,
        ),
        Case(
            "transmitter, 10 users",
            partial(stcdma.transmitter, other_users=9),
            Signal(2, radio=True),
            12,
        ),
        Case("spreader", stcdma.alamouti_spreader, Signal(), 20, spreads=True),
        Case("9 other users", partial(stcdma.other_users, add_to_input=True), Signal(), 10),
        Case("pulse shaper", stcdma.pulse_shaper, Signal(), 8),
    ]
    channel = partial(stcdma.multipath_channel, 2, 2, [0, 2, 4], [0, -3, -6], 1e-5, 0.1)
    models = Case("4 x GNU Radio selective_fading_model", _fading_model, Signal(), 0.8)
    ours = Case("2x2 channel, 3 paths, noise", channel, Signal(), 6)
    _report([(EQUALISER, 1, receivers), (models, 4, [ours])], scale)


def scaling(scale: float) -> None:
    """Print the default receiver's speed by code length and antennas, static and fading."""
    cases = [
        _receiver(
            f"N = {n}, {antennas} Rx, {name}",
            Signal(antennas, n, fdt, symbols=24000),
            n * 0.024 * runs,
        )
        for n, antennas in [(16, 1), (32, 1), (64, 1), (128, 1), (32, 2), (32, 3), (32, 4)]
        for name, fdt, runs in [("static", 0.0, 5), ("fdT 1e-4", 1e-4, 1)]
    ]
    _report([(EQUALISER, 1, cases)], scale)


def _report(groups: list[tuple[Case, int, list[Case]]], scale: float) -> None:
    """Each group is a baseline, how many of it count as one, and the cases compared with it."""
    rows: list[tuple[str, ...]] = [
        ("Block", "Mchip/s", "Time ratio", "CPU ratio", "Latency", "Peak memory")
    ]
    load_kernels()
    repeats = _REPEATS if scale >= 1 else 1
    total = repeats * sum(1 + len(cases) for *_, cases in groups)
    with tempfile.TemporaryDirectory() as name, progress(total, "run") as advance:
        for baseline, copies, others in groups:
            cases = [_scaled(case, scale) for case in (baseline, *others)]
            files = [case.signal.write(Path(name)) for case in cases]
            runs: list[list[Measured]] = [[] for _ in cases]
            for _ in range(repeats):
                for case, paths, results in zip(cases, files, runs, strict=True):
                    results.append(apart(time_block, case.make, paths, _items(case)))
                    advance(1)
            best = [np.min(r, axis=0)[:2] / c.megachips for c, r in zip(cases, runs, strict=True)]
            best[0] = best[0] * copies
            for case, paths, results, times in zip(cases, files, runs, best, strict=True):
                rows.append(
                    (
                        case.name,
                        f"{1 / times[0]:.2f}",
                        *(f"{ratio:.3g}" for ratio in times / best[0]),
                        _latency(case, paths),
                        f"{max(result.megabytes for result in results):.0f} MB",
                    )
                )
    table(rows)
    say()
    say("Ratios are time per chip over the GNU Radio block's above: elapsed, and on all cores.")
    say("Latency is the most symbols held back once running. Memory is the whole process's peak.")
    say(f"Kernels: {describe()}.")


def _scaled(case: Case, scale: float) -> Case:
    signal = case.signal
    symbols = max(round(case.megachips * scale * 1e6 / signal.length), _LEAST_SYMBOLS)
    if scale < 1:
        signal = Signal(**{**vars(signal), "symbols": min(signal.symbols, 2 * _LEAST_SYMBOLS)})
    return case._replace(signal=signal, megachips=symbols * signal.length / 1e6)


def _items(case: Case) -> int:
    chips = round(case.megachips * 1e6)
    return chips // case.signal.length if case.spreads else chips * case.signal.samples_per_chip


def _latency(case: Case, paths: list[Path]) -> str:
    if case.stream is None:
        return "-"
    step, process = case.signal.length * case.signal.samples_per_chip, case.stream()
    samples = np.array([np.fromfile(path, np.complex64, _LEAST_SYMBOLS * step) for path in paths])
    given = np.cumsum([len(process(piece)) for piece in np.split(samples, _LEAST_SYMBOLS, axis=1)])
    return f"{(np.arange(1, _LEAST_SYMBOLS + 1) - given)[-600:].max()} symbols"
