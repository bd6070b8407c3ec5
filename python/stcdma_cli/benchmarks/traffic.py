"""The `traffic` suite: UDP datagrams, pings and TCP through the whole link, in real time.

GNU Radio's own blocks pace the samples and stand for the air. Like a radio's driver, and unlike
the stand-ins of the `live` suite, they do not wait for the GIL that both ends of the link share.
"""

import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from gnuradio import analog, blocks, gr, network, stcdma

from .. import ip_link, namespaces
from ..console import say, table
from .stand_ins import BUFFER_SECONDS

_HOST, _SAMPLE_RATE = "127.0.0.1", 2e6
#: The bytes in a datagram, and how many are sent: one at a time, and then all at once.
_SHORT, _LONG = (20, 40), (1000, 8)
#: A datagram counts as lost after so many seconds with nothing received.
_PATIENCE = 2.0
#: Until the receiver has a lock, a datagram is sent after each wait of so many seconds.
_KNOCK = 0.5


def run(scale: float) -> None:
    """Print the delay of a short datagram, and the goodput of long ones; then ping and TCP."""
    short, long = (max(round(count * scale), 2) for _, count in (_SHORT, _LONG))
    with _link() as (program, address, radio):
        deadline = time.monotonic() + 15 * _PATIENCE
        while not _exchange(program, address, 1, 1) and time.monotonic() < deadline:
            pass
        program.settimeout(_PATIENCE)
        watch, delays = _Watch(radio), []
        for number in range(short):
            time.sleep(number * 0.618 % 1 * 0.03)  # They fall anywhere in the buffers' rhythm.
            delays += _exchange(program, address, _SHORT[0], 1)
        arrivals = _exchange(program, address, _LONG[0], long)
        behind = watch.finish()
    delay = goodput = "-"
    if delays:
        delay = f"{np.median(delays) * 1e3:.0f} ms, at most {max(delays) * 1e3:.0f}"
    if len(arrivals) > 1:
        goodput = (
            f"{8e-3 * _LONG[0] * (len(arrivals) - 1) / (arrivals[-1] - arrivals[0]):.1f} kbit/s"
        )
    lost = f"{short + long - len(delays) - len(arrivals)} of {short + long}"
    table(
        [
            (
                "UDP link",
                f"Delay, {_SHORT[0]} bytes",
                f"Goodput, {_LONG[0]} bytes",
                "Lost",
                "Radio kept waiting",
            ),
            ("1 Mchip/s, coded", delay, goodput, lost, f"{behind * 1e3:.0f} ms at most"),
        ]
    )
    say()
    say("Delay is from a program's send to its receive: the median, and the longest.")
    say(f"It includes a radio's {BUFFER_SECONDS * 1e3:g} ms buffer, which a longer wait empties.")
    say()
    if reason := namespaces.obstacle():
        say(f"The IP link was left out, as {reason}.")
        return
    pings, size = (max(round(count * scale), 2) for count in (ip_link.PINGS, ip_link.BYTES))
    with namespaces.ip_link() as ends:
        ip_link.report(ends, ip_link.CHIP_RATE, pings, size)


class _Watch(threading.Thread):
    """Finds the longest that a Throttle falls behind its clock."""

    def __init__(self, throttle: Any) -> None:
        super().__init__(daemon=True)
        self._throttle, self._ended, self._lags = throttle, threading.Event(), list[float]()
        self.start()

    def run(self) -> None:
        while not self._ended.wait(0.001):
            # In this order, a wait for the GIL between the two cannot pass for a lag.
            self._lags.append(time.perf_counter() - self._throttle.nitems_read(0) / _SAMPLE_RATE)

    def finish(self) -> float:
        """Return it in seconds."""
        self._ended.set()
        self.join()
        return float(max(self._lags) - np.median(self._lags))


def _exchange(program: socket.socket, address: Any, size: int, count: int) -> list[float]:
    """Send datagrams at once, and return the seconds until each came back unchanged."""
    start, arrivals = time.perf_counter(), list[float]()
    expected = [os.urandom(size) for _ in range(count)]
    for datagram in expected:
        program.sendto(datagram, address)
    try:
        while expected:
            if (datagram := program.recv(4096)) in expected:
                expected.remove(datagram)
                arrivals.append(time.perf_counter() - start + BUFFER_SECONDS)
    except TimeoutError:
        pass
    return arrivals


@contextmanager
def _link() -> Iterator[tuple[socket.socket, Any, Any]]:
    """Run the link. Yield a program's socket, the address to send to, and a Throttle."""
    with socket.socket(type=socket.SOCK_DGRAM) as program:
        program.bind((_HOST, 0))
        program.settimeout(_KNOCK)
        with socket.socket(type=socket.SOCK_DGRAM) as spare:
            spare.bind((_HOST, 0))
            address = spare.getsockname()
        inlet = network.socket_pdu("UDP_SERVER", _HOST, str(address[1]))
        outlet = stcdma.udp_output(_HOST, program.getsockname()[1])
        top, receiver = gr.top_block(), stcdma.receiver()
        transmitter = stcdma.transmitter(other_users=3, packet_version=2)
        throttles = [blocks.throttle(gr.sizeof_gr_complex, _SAMPLE_RATE) for _ in range(2)]
        room = blocks.multiply_matrix_cc([[0.7, 0.5j], [-0.4, 0.8]])
        for port, throttle in enumerate(throttles):
            noisy = blocks.add_cc()
            top.connect((transmitter, port), throttle, (room, port), noisy, (receiver, port))
            top.connect(analog.fastnoise_source_c(analog.GR_GAUSSIAN, 0.1, 1 + port), (noisy, 1))
        top.msg_connect(inlet, "pdus", transmitter, "pdus")
        top.msg_connect(receiver, "pdus", outlet, "pdus")
        top.start()
        try:
            yield program, address, throttles[0]
        finally:
            top.stop()
            top.wait()
