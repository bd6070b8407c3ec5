"""Run generated radio flowgraphs with stand-ins for the UHD and Soapy blocks.

`main` takes the flowgraphs' module names from the command line, the receiver's last.

No real device is ever constructed. The sink's stand-in sends through a fading channel and radio
impairments into a pipe, which the source's stand-in reads. The sink underflows once, and the source
overflows once. Every call that the generated code makes is held against the signatures of the
installed class, for a driver with no optional feature.
"""

import importlib
import os
import re
import sys
import time
from functools import partial

from flowgraphs import chain
from gnuradio import blocks, gr, soapy, stcdma, uhd
from PyQt5 import Qt

from stcdma_cli.benchmarks.stand_ins import ClockedSink, ClockedSource

SIZE = gr.sizeof_gr_complex
READ, WRITE = os.pipe()
KINDS = {
    "str": str,
    "int": int,
    "float": (int, float),
    "bool": bool,
    "complex": (int, float, complex),
}
#: gr-soapy raises if one of these asks for something that the driver lacks.
OPTIONAL = "gain_mode", "frequency_correction", "dc_offset", "dc_offset_mode", "iq_balance"
STAND_INS = []


def fits(signature, arguments):
    parameters = re.findall(r"(\w+): ([^,=]+?)( = [^,]+)?(?:, |$)", signature)[1:]
    if not sum(not default for *_, default in parameters) <= len(arguments) <= len(parameters):
        return False
    return all(
        isinstance(value, KINDS[kind])
        if kind in KINDS
        else not isinstance(value, (int, float, str))
        for (_, kind, _), value in zip(parameters, arguments, strict=False)
    )


def check(real, name, *arguments):
    signatures = re.findall(rf"{name}\((self.*)\) ->", getattr(real, name).__doc__)
    assert any(fits(s, arguments) for s in signatures), (name, arguments, signatures)
    assert not (name.removeprefix("set_") in OPTIONAL and arguments[-1]), (name, arguments)
    print("checked", name)
    return False


def room(rate):
    channel = stcdma.multipath_channel(2, 2, [0, 2.6], [0, -3], 1e-8, 0.02)
    return channel, stcdma.radio_impairments(2, rate, 11.5e3, 20, 3, 0.1, 0.1, 0.5, 0.01, 12)


def cables(rate):
    """Each port to its own, 55 dB over the noise, through a radio's filters on one oscillator."""
    channel = stcdma.multipath_channel(2, 2, noise_voltage=2e-4, taps=[[[0.7], [0]], [[0], [0.6j]]])
    faults = {"iq_gain_db": 0.1, "dc": 0.01, "bits": 12, "low_pass": 550e3, "dc_blocker": 32}
    return channel, stcdma.radio_impairments(2, rate, **faults)


def clocked(make, rate, stall_at, lead):
    """A radio on a simulated clock that keeps `lead` seconds ahead, but for one stall of 30 ms."""

    def clock():
        now = radio.position / rate
        stalled = now > stall_at and not radio.missed
        return 0 if radio._start is None else now + lead + 0.03 * stalled

    radio = make(clock)
    return radio


class StandIn(gr.hier_block2):
    def __init__(self, real, sends, *arguments):
        check(real, "__init__", *arguments)
        self._real, self.rates = real, {}
        is_soapy = "soapy" in real.__module__
        rate = 4e6 if is_soapy else 2e6
        ports = gr.io_signature(2, 2, SIZE), gr.io_signature(0, 0, 0)
        super().__init__("stand_in", *ports[:: 1 if sends else -1])
        if sends:
            self.radio = clocked(partial(ClockedSink, 2, rate), rate, 0.05, 0.004)
            air = (cables if os.environ.get("STAND_IN_CABLES") else room)(rate)
            join = blocks.streams_to_vector(SIZE, 2)
            chain(self, 2, self, self.radio, *air, join)
            self.connect(join, blocks.file_descriptor_sink(2 * SIZE, WRITE))
        else:
            self.radio = clocked(partial(ClockedSource, 2, rate, not is_soapy), rate, 0.15, 0.004)
            split = blocks.vector_to_streams(SIZE, 2)
            self.connect(blocks.file_descriptor_source(2 * SIZE, READ), split)
            chain(self, 2, split, self.radio, self)
        STAND_INS.append(self)

    def set_sample_rate(self, channel, rate):
        check(self._real, "set_sample_rate", channel, rate)
        self.rates[channel] = rate

    def __getattr__(self, name):
        if name.startswith(("set_", "has_")):
            return partial(check, self._real, name)
        return super().__getattr__(name)


def main():
    uhd.usrp_sink = partial(StandIn, uhd.uhd_python.usrp_sink, True)
    uhd.usrp_source = partial(StandIn, uhd.uhd_python.usrp_source, False)
    soapy.sink, soapy.source = (
        partial(StandIn, soapy.sink, True),
        partial(StandIn, soapy.source, False),
    )
    application = Qt.QApplication([])
    tops = [getattr(importlib.import_module(name), name)() for name in sys.argv[1:]]
    for top in tops:
        getattr(sys.modules[type(top).__module__], "snippets_main_after_init", id)(top)
        top.set_freq(915e6)
        top.set_chip_rate(1e6)
        for gain in ("set_tx_gain", "set_rx_gain"):
            if hasattr(type(top), gain):
                getattr(top, gain)(20)
        top.start()
    if hasattr(type(tops[-1]), "set_seconds"):
        tops[-1].wait()
    else:
        while tops[-1].receiver.counts()["good"] < 2:
            application.processEvents()
            time.sleep(0.02)
        application.processEvents()
        if tops[-1].text.widget is not None:
            print(tops[-1].text.widget.toPlainText(), tops[-1].lock.widget.text())
    assert all(each.radio.missed for each in STAND_INS)
    assert all(each.rates in ({}, {0: 4e6, 1: 4e6}) for each in STAND_INS)
    sys.stdout.flush()
    os._exit(0)  # A thread that waits on the pipe cannot be stopped.
