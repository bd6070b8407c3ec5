"""Changing a running flowgraph: its codes, its offsets, its users and its message connections."""

import socket

import numpy as np
import pmt
import pytest
import reference
from flowgraphs import bound_sockets, chain, until
from gnuradio import blocks, gr, pdu, stcdma

from stcdma.packets import ViterbiCoder

USERS = [stcdma.code_book(user=n) for n in (0, 5, 6)]
BLOCKS = [name for name, kind in vars(stcdma).items() if hasattr(kind, "to_basic_block")]


def names(ports):
    return {str(pmt.vector_ref(ports, n)) for n in range(pmt.length(ports))} - {"system"}


@pytest.mark.parametrize("name", BLOCKS)
def test_every_port_connects_and_disconnects_while_locked(name):
    top, block = gr.top_block(), getattr(stcdma, name)()
    basic, debug = block.to_basic_block(), blocks.message_debug()
    source = pdu.pdu_set(pmt.intern("key"), pmt.PMT_T)
    inputs, outputs = (
        [s.sizeof_stream_item(n) for n in range(s.min_streams())]
        for s in (basic.input_signature(), basic.output_signature())
    )
    streams = [(blocks.null_source(size), (block, n)) for n, size in enumerate(inputs)]
    streams += [((block, n), blocks.null_sink(size)) for n, size in enumerate(outputs)]
    top.connect(blocks.null_source(8), blocks.null_sink(8))
    for stream in streams:
        top.connect(*stream)
    hier = "pdus pdus0 lock sinr carrier clock channel counts diagnosis users sinrs".split()  # noqa: SIM905
    sources = names(basic.message_ports_out()) | {
        p for p in hier if basic.message_port_is_hier_out(pmt.intern(p))
    }
    sinks = names(basic.message_ports_in()) | {
        p for p in hier if basic.message_port_is_hier_in(pmt.intern(p))
    }
    edges = [(block, port, debug, "store") for port in sources]
    edges += [(source, "pdus", block, port) for port in sinks]
    top.start()
    try:
        for change in (top.msg_connect, top.msg_disconnect, top.msg_connect):
            top.lock()
            try:
                for edge in edges:
                    change(*edge)
            finally:
                top.unlock()
        top.lock()
        for stream in streams:
            top.disconnect(*stream)
            top.connect(*stream)
        top.unlock()
    finally:
        top.stop()
        top.wait()
    assert getattr(block, "error", None) is None


def test_a_port_that_is_disconnected_falls_silent_and_the_sliders_act():
    top, first, second = gr.top_block(), blocks.message_debug(), blocks.message_debug()
    transmitter, receiver = stcdma.transmitter(USERS[0]), stcdma.receiver(USERS[0])
    chain(top, 2, transmitter, stcdma.multipath_channel(2, 2, noise_voltage=0.03), receiver)
    top.msg_connect(receiver, "pdus", first, "store")

    def arrives(debug):
        count = debug.num_messages()
        until(
            lambda: (
                transmitter.waiting() or transmitter.send(b"hi") or debug.num_messages() > count + 1
            )
        )

    top.start()
    try:
        arrives(first)
        top.lock()
        top.msg_disconnect(receiver, "pdus", first, "store")
        top.msg_connect(receiver, "pdus", second, "store")
        top.unlock()
        arrives(second)
        heard = first.num_messages()
        for setter, value in [("set_codes", USERS[1]), ("set_offset", 0.12), ("set_offset", 0)]:
            getattr(transmitter, setter)(value)
            until(lambda: not receiver.synchroniser.locked())
            getattr(receiver, setter)(value)
            arrives(second)
        until(lambda: receiver.detector.sinr_db() > 33)
        transmitter.set_other_users(9)
        until(lambda: receiver.detector.sinr_db() < 30)
        arrives(second)
    finally:
        top.stop()
        top.wait()
    assert first.num_messages() == heard


@pytest.mark.parametrize("algorithm", ["ddls", "joint", "ccm"])
def test_a_receiver_switches_user_and_keeps_time(algorithm):
    sent = [reference.symbols(np.random.default_rng(n), 6000) for n in range(2)]
    chips = sum(reference.transmit(*pair) for pair in zip(sent, USERS, strict=False))
    samples = stcdma.PulseShaper(users=2).process(chips).sum(axis=0)
    aligned, whole = (
        stcdma.Receiver(USERS[0], algorithm=algorithm),
        stcdma.LinkReceiver(USERS[0], algorithm=algorithm),
    )
    for stream, heard, soft in (
        (aligned, chips.sum(axis=0), lambda x: x),
        (whole, samples, lambda x: x.soft),
    ):
        parts = [stream.process(heard[: len(heard) // 2 + 7])]
        stream.set_codes(USERS[1])
        parts += [stream.process(heard[len(heard) // 2 + 7 :]), stream.flush()]
        got = np.concatenate(list(map(soft, parts)))
        assert len(got) == pytest.approx(6000, abs=2)
        assert reference.ber(got[:2700], sent[0], 1000) == 0
        assert reference.ber(got[:5990], sent[1], 4500) == 0
        with pytest.raises(
            ValueError, match=r"keep the shape \(2, 32\) while running, got \(2, 16\)"
        ):
            stream.set_codes(stcdma.code_book(length=16))


def test_the_multiuser_receiver_switches_users():
    framers = [stcdma.Framer(codes, ViterbiCoder()) for codes in USERS]
    receiver, shaper, got = stcdma.MultiuserReceiver(USERS[:2]), stcdma.PulseShaper(users=3), []
    for wanted in (USERS[:2], USERS[:0:-1]):
        receiver.set_codes(wanted)
        chips = 0
        for number, (framer, codes) in enumerate(zip(framers, USERS, strict=True)):
            lead = framer.generate(2000)
            framer.send(b"%d" % number)
            chips += stcdma.spread([*lead, *framer.generate(1000)], codes)
        got += [
            p.payload
            for user in receiver.process(shaper.process(chips).sum(axis=0))
            for p in user.packets
        ]
    assert got == [b"0", b"1", b"2", b"1"]


def test_setting_what_is_set_already_disturbs_nothing():
    links = [
        stcdma.LinkTransmitter(stcdma.Framer(), None, 2.5, other_users=2, offset=0.1) for _ in "ab"
    ]
    receiver = stcdma.LinkReceiver(None, 6, 2, 2.5, offset=0.1)
    for _ in range(3):
        samples = links[0].generate(100_000)
        np.testing.assert_array_equal(samples, links[1].generate(100_000))
        receiver.process(samples)
        for stage in (links[0], receiver):
            stage.set_codes(stcdma.code_book())
            stage.set_offset(0.1)
        links[0].set_other_users(2)
    assert receiver.synchroniser.locks == 1


def test_the_udp_output_binds_loopback_and_cannot_be_redirected():
    with (
        socket.socket(type=socket.SOCK_DGRAM) as program,
        socket.socket(type=socket.SOCK_DGRAM) as other,
    ):
        other.bind(("127.0.0.1", 0))
        with socket.socket(type=socket.SOCK_DGRAM) as spare:
            spare.bind(("127.0.0.1", 0))
            address = spare.getsockname()
        block = stcdma.udp_output(*address)
        block.handle_pdu(pmt.intern("nothing listens yet"))
        program.bind(address)
        program.settimeout(10)
        block.handle_pdu(pmt.intern("one"))
        data, source = program.recvfrom(99)
        assert (data, source in bound_sockets()) == (b"one", True)
        other.sendto(b"to me", source)
        block.handle_pdu(pmt.intern("two"))
        assert program.recv(99) == b"two"
    with pytest.raises(ValueError, match="port must be between 0 and 65535"):
        stcdma.udp_output(port=70000)
