"""Helpers for tests that run flowgraphs."""

import contextlib
import os
import socket
import threading
import time
from itertools import pairwise

import numpy as np
import pmt
from gnuradio import blocks, gr


def finish(top, seconds=60):
    """Wait for a started flowgraph, and fail if it does not end in time."""
    waiter = threading.Thread(target=top.wait, daemon=True)
    waiter.start()
    waiter.join(seconds)
    if waiter.is_alive():
        top.stop()
        raise AssertionError(f"the flowgraph was still running after {seconds} s")


def until(condition, seconds=60):
    """Wait for something that a running flowgraph or process should bring about."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"it had not happened after {seconds} s"
        time.sleep(0.01)
    return True


def udp_ports():
    """A program's socket on loopback, and ports for a flowgraph: a free one in, and its own out."""
    program, spare = socket.socket(type=socket.SOCK_DGRAM), socket.socket(type=socket.SOCK_DGRAM)
    for each in (program, spare):
        each.bind(("127.0.0.1", 0))
    program.settimeout(60)
    with spare:
        return program, {"udp_in": spare.getsockname()[1], "udp_out": program.getsockname()[1]}


def run(top, largest_call=10_000_000, seconds=60):
    top.start(largest_call)
    finish(top, seconds)


def tag(offset, key, value):
    return gr.python_to_tag((offset, pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F))


def source(samples, tags=(), repeat=False):
    return blocks.vector_source_c(np.asarray(samples, np.complex64), repeat, 1, list(tags))


def chain(top, ports, *stages):
    for first, second in pairwise(stages):
        for port in range(ports):
            top.connect((first, port), (second, port))


class Bench:
    """One block between vector sources and sinks, with a store on each named message port."""

    def __init__(self, block, inputs, outputs=1, tags=(), messages=()):
        self.top = gr.top_block()
        self.sinks = [blocks.vector_sink_c() for _ in range(outputs)]
        self.stores = {port: blocks.message_debug() for port in messages}
        for port, samples in enumerate(inputs):
            self.top.connect(source(samples, tags), (block, port))
        for port, sink in enumerate(self.sinks):
            self.top.connect((block, port), sink)
        for port, store in self.stores.items():
            self.top.msg_connect(block, port, store, "store")

    def run(self, largest_call=10_000_000):
        run(self.top, largest_call)
        return self

    @property
    def output(self):
        return np.array([sink.data() for sink in self.sinks], np.complex64)

    def tags(self, key, port=0):
        found = [t for t in self.sinks[port].tags() if str(t.key) == key]
        return [(t.offset, pmt.to_python(t.value)) for t in found]

    def messages(self, port):
        store = self.stores[port]
        return [pmt.to_python(store.get_message(n)) for n in range(store.num_messages())]


def bound_sockets():
    """The local address and port of each internet socket that this process has open."""
    found = []
    for name in os.listdir("/dev/fd"):
        with contextlib.suppress(OSError), socket.socket(fileno=os.dup(int(name))) as copy:
            found += [copy.getsockname()[:2]] * (copy.family in (socket.AF_INET, socket.AF_INET6))
    return [(host, port) for host, port in found if port]
