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
#: Low enough that there are errors to count.
_EBN0_DB = 7
#: (name, algorithm, through radios, chips)
_RUNS = [
    ("default receiver", None, False, 1e9),
    ('"ccm"', "ccm", False, 1e8),
    ("radio chain, 20 ppm, drifting carrier", None, True, 1e8),
]
_SKIP = 4096


def run(scale: float) -> None:
    """Print the BER and peak memory over the first and last tenth of each run."""
    rows: list[tuple[str, ...]] = [
        ("Run", "Chips", "First BER", "Last BER", "Slips", "Early memory", "Late memory", "Time")
    ]
    for name, algorithm, radio, chips in _RUNS:
        symbols = max(round(chips * scale / _LENGTH), 5 * _SKIP)
        rows.append((name, f"{symbols * _LENGTH:.1e}", *apart(_soak, algorithm, radio, symbols)))
    table(rows)
    say()
    say(f"10 users, static channel, Eb/N0 {_EBN0_DB} dB. First and last are tenths of the run.")


def _soak(algorithm: str | None, radio: bool, symbols: int) -> tuple[str, ...]:
    top, antennas = gr.top_block(), 2 if radio else 1
    sent = blocks.head(gr.sizeof_gr_complex, symbols)
    mapper = digital.chunks_to_symbols_bc(qpsk.POINTS.tolist())
    spreader, others = stcdma.alamouti_spreader(), stcdma.other_users(add_to_input=True)
    receiver = stcdma.ccm_receiver(rx_antennas=antennas, algorithm=algorithm)
    meter = stcdma.ber_meter(skip=_SKIP, window=symbols // 10)
    top.connect(analog.random_uniform_source_b(0, 4, 1), mapper, sent, spreader)
    if radio:
        _connect_radios(top, spreader, others, receiver, symbols)
    else:
        channel = stcdma.multipath_channel(noise_voltage=stcdma.noise_voltage(_EBN0_DB))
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
    rates = (f"{rate:.2e}" for rate in (early[0][0], meter.recent_ber()))
    sizes = (f"{size:.0f} MB" for size in (early[0][1], peak_megabytes()))
    return *rates, str(meter.meter.slips), *sizes, f"{seconds:.0f} s"


def _connect_radios(top: Any, spreader: Any, others: Any, receiver: Any, symbols: int) -> None:
    """At 1 Mchip/s, the carrier drifts from -5 kHz at 100 Hz a second, or slower to end at 5."""
    gain = stcdma.PulseShaper(users=12).gain
    channel = stcdma.multipath_channel(
        2, 2, [0, 2.6, 5], [0, -3, -6], noise_voltage=gain * stcdma.noise_voltage(_EBN0_DB - 3)
    )
    drift = min(100, 1e4 / (symbols * _LENGTH / 1e6))
    radios = stcdma.radio_impairments(2, 2e6, -5e3, drift, 20, dc=0.01, bits=12)
    stages = spreader, others, stcdma.pulse_shaper(users=12), channel, radios
    connect_antennas(top, 2, *stages, stcdma.synchroniser(rx_antennas=2), receiver)
