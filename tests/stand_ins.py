"""Run generated radio flowgraphs with stand-ins for the UHD and Soapy blocks.

`main` takes the flowgraphs' module names from the command line, the receiver's last.

No real device is ever constructed. The sink's stand-in sends through a fading channel and radio
impairments into a pipe, which the source's stand-in reads. Every call that the generated code
makes is held against the signatures of the installed class.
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

SIZE = gr.sizeof_gr_complex
READ, WRITE = os.pipe()
KINDS = {
    "str": str,
    "int": int,
    "float": (int, float),
    "bool": bool,
    "complex": (int, float, complex),
}
ANSWERS = {
    "has_frequency_correction": True,
    "has_dc_offset": True,
    "has_iq_balance": True,
    "has_dc_offset_mode": True,
    "has_gain_mode": True,
}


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
    print("checked", name)
    return ANSWERS.get(name)


def room():
    channel = stcdma.multipath_channel(2, 2, [0, 2.6], [0, -3], 1e-8, 0.02)
    return channel, stcdma.radio_impairments(2, 2e6, 8e3, 20, 3, 0.1, 0.1, 0.5, 0.01, 12)


def cables():
    """Each port to its own, 55 dB over the noise, through a radio's filters on one oscillator."""
    channel = stcdma.multipath_channel(2, 2, noise_voltage=2e-4, taps=[[[0.7], [0]], [[0], [0.6j]]])
    faults = {"iq_gain_db": 0.1, "dc": 0.01, "bits": 12, "low_pass": 550e3, "dc_blocker": 32}
    return channel, stcdma.radio_impairments(2, **faults)


class StandIn(gr.hier_block2):
    def __init__(self, real, sends, *arguments):
        check(real, "__init__", *arguments)
        self._real = real
        ports = gr.io_signature(2, 2, SIZE), gr.io_signature(0, 0, 0)
        super().__init__("stand_in", *ports[:: 1 if sends else -1])
        if sends:
            channel, radios = cables() if os.environ.get("STAND_IN_CABLES") else room()
            join = blocks.streams_to_vector(SIZE, 2)
            chain(self, 2, self, channel, radios, join)
            self.connect(join, blocks.file_descriptor_sink(2 * SIZE, WRITE))
        else:
            split = blocks.vector_to_streams(SIZE, 2)
            self.connect(blocks.file_descriptor_source(2 * SIZE, READ), split)
            chain(self, 2, split, self)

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
    sys.stdout.flush()
    os._exit(0)  # A thread that waits on the pipe cannot be stopped.
