"""The `soak` suite: long runs through real flowgraphs, on signals that never repeat."""

import threading
from typing import Any

from gnuradio import analog, blocks, digital, gr, stcdma
from gnuradio.stcdma.hier_block import connect_antennas

from stcdma import qpsk

from ..console import say, table
from ..flowgraph import run_to_end
from .measure import apart, peak_megabytes

_LENGTH = 32
#: (name, algorithm, through radios, chips, an Eb/N0 in dB that leaves errors to count)
_RUNS = [
    ("default receiver", None, False, 1e9, 10),
    ('"ccm"', "ccm", False, 1e8, 12),
    ("radio chain, 20 ppm, drifting carrier", None, True, 1e8, 4),
]
_SKIP = 4096


def run(scale: float) -> None:
    """Print the BER and peak memory over the first and last tenth of each run."""
    rows: list[tuple[str, ...]] = [
        (
            "Run",
            "Chips",
            "First BER",
            "Last BER",
            "Overall",
            "Slips",
            "Early memory",
            "Late memory",
            "Time",
        )
    ]
    for name, algorithm, radio, chips, ebn0_db in _RUNS:
        symbols = max(round(chips * scale / _LENGTH), 5 * _SKIP)
        rows.append(
            (name, f"{symbols * _LENGTH:.1e}", *apart(_soak, algorithm, radio, symbols, ebn0_db))
        )
    table(rows)
    say()
    say("10 users on a static channel. First and last are tenths of the run.")


def _soak(algorithm: str | None, radio: bool, symbols: int, ebn0_db: float) -> tuple[str, ...]:
    top, antennas = gr.top_block(), 2 if radio else 1
    sent = blocks.head(gr.sizeof_gr_complex, symbols)
    mapper = digital.chunks_to_symbols_bc(qpsk.POINTS.tolist())
    spreader, others = stcdma.alamouti_spreader(), stcdma.other_users(add_to_input=True)
    receiver = stcdma.ccm_receiver(rx_antennas=antennas, algorithm=algorithm)
    meter = stcdma.ber_meter(skip=_SKIP, window=symbols // 10)
    top.connect(analog.random_uniform_source_b(0, 4, 1), mapper, sent, spreader)
    if radio:
        connect_antennas(top, 2, spreader, others, *_radio_link(symbols, ebn0_db), receiver)
    else:
        channel = stcdma.multipath_channel(noise_voltage=stcdma.noise_voltage(ebn0_db))
        connect_antennas(top, 2, spreader, others, channel)
        top.connect(channel, receiver)
    top.connect(sent, (meter, 0))
    top.connect(receiver, (meter, 1))

    early: list[tuple[float, float]] = []
    ended = threading.Event()

    def watch() -> None:
        while not ended.wait(0.02) and meter.meter.bits < symbols / 5:
            pass
        early.append((meter.ber(), peak_megabytes()))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        seconds = run_to_end(top, spreader, others, receiver, meter)
    finally:
        ended.set()
        watcher.join()
    rates = (f"{rate:.2e}" for rate in (early[0][0], meter.recent_ber(), meter.overall_ber()))
    sizes = (f"{size:.0f} MB" for size in (early[0][1], peak_megabytes()))
    return *rates, str(meter.meter.slips), *sizes, f"{seconds:.0f} s"


def _radio_link(symbols: int, ebn0_db: float) -> list[Any]:
    """At 1 Mchip/s, the carrier drifts from -5 kHz at 100 Hz per second, or slower to end at 5."""
    gain = stcdma.PulseShaper(users=12).gain
    channel = stcdma.multipath_channel(
        2, 2, [0, 2.6, 5], [0, -3, -6], noise_voltage=gain * stcdma.noise_voltage(ebn0_db)
    )
    drift = min(100, 1e4 / (symbols * _LENGTH / 1e6))
    radios = stcdma.radio_impairments(2, 2e6, -5e3, drift, 20, dc=0.01, bits=12)
    return [stcdma.pulse_shaper(users=12), channel, radios, stcdma.synchroniser(rx_antennas=2)]
