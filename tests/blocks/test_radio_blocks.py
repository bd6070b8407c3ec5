"""The pulse shaper, the impairments, the packet blocks and the whole link."""

import re
import subprocess
import sys
import time

import numpy as np
import pmt
import pytest
import reference
from flowgraphs import Bench, chain, finish, tag, until
from gnuradio import blocks, filter, gr, stcdma

NOISE = (0.2 * reference.gaussian(np.random.default_rng(0), (2, 20000))).astype(np.complex64)


@pytest.mark.parametrize("step", [2, 4, 8])
def test_the_pulse_is_gnu_radios_and_the_block_equals_the_object(step):
    shaper = stcdma.PulseShaper(2, step)
    theirs = np.array(filter.firdes.root_raised_cosine(1, step, 1, 0.35, len(shaper.taps)))
    np.testing.assert_allclose(
        shaper.taps / shaper.gain, theirs / np.linalg.norm(theirs), atol=1e-4
    )
    output = Bench(stcdma.pulse_shaper(2, step), NOISE, 2).run().output
    np.testing.assert_array_equal(output, shaper.process(NOISE))
    filtered = Bench(filter.interp_fir_filter_ccf(step, shaper.taps), NOISE[:1]).run().output[0]
    np.testing.assert_allclose(output[0, : len(filtered)], filtered, atol=1e-5)


def test_the_worst_chips_of_all_users_just_reach_the_back_off():
    shaper, peaks = stcdma.PulseShaper(1, users=7, backoff_db=2), []
    for phase in range(2):
        worst = np.sign(shaper.taps[phase::2][::-1]) * 7 * (1 + 1j) / np.sqrt(2 * 32)
        peaks.append(shaper.process(worst).real.max())
    assert max(peaks) == pytest.approx(10 ** (-2 / 20), rel=1e-4)


def test_carrier_drift_imbalance_dc_and_converter_follow_their_equations():
    settings = {"carrier_offset": 3e3, "carrier_drift": 2e5, "iq_gain_db": 1, "iq_phase_deg": 5}
    output = stcdma.Impairments(dc=0.5 - 0.1j, bits=8, **settings).process(NOISE).samples
    t = np.arange(20000) / 2e6
    x, skew = NOISE * np.exp(2j * np.pi * (3e3 * t + 1e5 * t**2)), np.radians(5)
    i, q = x.real + 0.5, 10**0.05 * (x.imag * np.cos(skew) + x.real * np.sin(skew)) - 0.1
    assert i.max() > 1
    np.testing.assert_allclose(output.real, i.clip(-1, 127 / 128), atol=1.01 / 256)
    np.testing.assert_allclose(output.imag, q, atol=1.01 / 256)
    assert not (output.view("f") * 128 % 1).any()


def test_phase_noise_has_its_linewidth_and_is_shared():
    output = stcdma.Impairments(linewidth=50).process(np.ones((2, 200_000))).samples
    steps = np.angle(output[0, 100::100] / output[0, :-100:100])
    assert np.var(steps) == pytest.approx(2 * np.pi * 50 * 100 / 2e6, rel=0.1)
    np.testing.assert_array_equal(*output)


def test_the_clock_offset_scales_a_tones_frequency():
    tone = np.exp(0.5j * np.arange(100_000))
    output = Bench(stcdma.radio_impairments(1, clock_ppm=500), [tone]).run().output[0]
    assert np.angle(np.vdot(output[:-1], output[1:])) == pytest.approx(0.5 * 1.0005, rel=1e-5)


@pytest.mark.parametrize("largest_call", [100_000, 77])
def test_drops_are_tagged_as_a_usrp_tags_them(largest_call):
    block = stcdma.radio_impairments(sample_rate=1e4, drop_every=6000, drop_length=500)
    ramp = np.arange(20000) * np.ones((2, 1))
    bench = Bench(block, ramp, 2, [tag(6200, "lost", 1), tag(7000, "kept", 2)]).run(largest_call)
    for port in range(2):
        times = [(at, whole + part) for at, (whole, part) in bench.tags("rx_time", port)]
        np.testing.assert_allclose(times, [(0, 0), (6000, 0.65), (12000, 1.3), (18000, 1.95)])
        assert [at for at, _ in bench.tags("rx_freq", port)] == [0, 6000, 12000, 18000]
        assert bench.tags("lost", port)[0][0] == 6000
        assert bench.tags("kept", port)[0][0] == pytest.approx(6500, abs=4)
    assert np.diff(bench.output[0].real)[5999] == pytest.approx(501, abs=0.1)


def test_a_new_packet_does_not_wait_behind_buffered_fill():
    top, framer, deframer = (
        gr.top_block(),
        stcdma.packet_framer(fec=False),
        stcdma.packet_deframer(),
    )
    valve, store = blocks.throttle(gr.sizeof_gr_complex, 4000), blocks.message_debug()
    top.connect(framer, valve, deframer)
    top.msg_connect(deframer, "pdus", store, "store")
    top.start()
    try:
        time.sleep(0.3)
        for message in (pmt.from_long(3), pmt.intern("caf\u00e9")):
            framer.to_basic_block()._post(pmt.intern("pdus"), message)
        until(framer.sent)
        assert framer.nitems_written(0) - valve.nitems_read(0) <= 512
        until(store.num_messages)
    finally:
        top.stop()
        finish(top)
    metadata, payload = pmt.to_python(store.get_message(0))
    assert (metadata, bytes(payload), framer.refused) == ({"sequence": 0}, "caf\u00e9".encode(), 1)


@pytest.mark.parametrize("alive", [(1, 1), (1, 0), (0, 1)])
def test_a_whole_link_is_two_blocks_with_default_arguments(alive):
    top, transmitter, receiver = gr.top_block(), stcdma.transmitter(), stcdma.receiver()
    taps = reference.gaussian(np.random.default_rng(1), (2, 2, 3)) * np.reshape(alive, (2, 1))
    radios = stcdma.radio_impairments(carrier_offset=-7e3, clock_ppm=11)
    chain(
        top,
        2,
        transmitter,
        stcdma.multipath_channel(2, 2, noise_voltage=0.5, taps=taps),
        radios,
        receiver,
    )
    store = blocks.message_debug()
    top.msg_connect(receiver, "pdus", store, "store")
    top.start()
    try:
        until(receiver.locked)
        for number in range(5):
            transmitter.send(bytes([number]) * 100)
        until(lambda: store.num_messages() == 5)
    finally:
        top.stop()
        finish(top)
    assert [bytes(pmt.to_python(store.get_message(n))[1]) for n in range(5)] == [
        bytes([n]) * 100 for n in range(5)
    ]
    assert receiver.counts() == {"detected": 5, "good": 5, "bad": 0}


FLOOD = """
import time
from gnuradio import blocks, gr, pdu, stcdma
from stcdma_cli.benchmarks.measure import peak_megabytes
top, sender = gr.top_block(), stcdma.{block}()
cut = blocks.stream_to_tagged_stream(1, 1, {size}, "packet_len")
pdus = pdu.tagged_stream_to_pdu(gr.types.byte_t, "packet_len")
top.connect(blocks.vector_source_b(range(256), True), cut, pdus)
top.msg_connect(pdus, "pdus", sender, "pdus")
framer, before = getattr(sender, "framer", sender), peak_megabytes()
for port in range(1 if framer is sender else 2):
    top.connect((sender, port), blocks.null_sink(8))
top.start()
while framer.refused < 200_000:
    time.sleep(0.05)
sent = framer.sent()
while framer.sent() < sent + 20:
    time.sleep(0.05)
print("grew", round(peak_megabytes() - before), "waiting", framer.waiting(), flush=True)
top.stop()
top.wait()
"""


@pytest.mark.parametrize(("block", "size"), [("transmitter", 100), ("packet_framer", 1000)])
def test_a_flood_of_pdus_is_dropped_while_the_samples_flow(block, size):
    script = FLOOD.format(block=block, size=size)
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    text = (result.stdout + result.stderr).decode()
    grown, waiting = map(int, re.search(r"grew (\d+) waiting (\d+)", text).groups())
    assert grown < 400
    assert waiting <= 65536
    assert 1 <= text.count("not sent") == len(text.splitlines()) - 1 <= 12


def test_the_byte_input_loses_nothing():
    data, store = np.random.default_rng(0).bytes(3001), blocks.message_debug()
    top, transmitter, receiver = (
        gr.top_block(),
        stcdma.transmitter(stream_bytes=200),
        stcdma.receiver(),
    )
    top.connect(blocks.vector_source_b(list(data)), transmitter)
    chain(top, 2, transmitter, stcdma.multipath_channel(2, 2, noise_voltage=0.1), receiver)
    top.msg_connect(receiver, "pdus", store, "store")

    def arrived():
        found = (pmt.to_python(store.get_message(n))[1] for n in range(store.num_messages()))
        return b"".join(map(bytes, found))

    top.start()
    try:
        until(lambda: transmitter.waiting() > 2 or len(arrived()) >= len(data))
    finally:
        top.stop()
        finish(top)
    assert (arrived(), transmitter.dropped()) == (data, 0)


def test_received_text_is_escaped(capsys):
    payload = b"a\x1b[2J\xff\r\n" + "\u202e".encode()
    stcdma.text_sink().handle_pdu(
        pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(payload), list(payload)))
    )
    assert capsys.readouterr().out == "a\\x1b[2J\\xff\\r\\n\\u202e\n"


def test_the_plot_feed_scrolls():
    feed = stcdma.plot_feed(2, "log10", 3)
    for value in (0.1, 0.01, 0):
        feed.handle_1(pmt.cons(pmt.intern("ber"), pmt.from_double(value)))
        vectors = feed.generate(8)
    np.testing.assert_allclose(vectors[1, 0], [-1, -2, -5])


def test_the_front_end_filters_are_gnu_radios():
    low_pass = filter.fir_filter_ccf(1, filter.firdes.low_pass(1, 2e6, 500e3, 50e3))
    for theirs, setting in [
        (low_pass, {"low_pass": 500e3}),
        (filter.dc_blocker_cc(32, True), {"dc_blocker": 32}),
    ]:
        ours = stcdma.Impairments(1, **setting).process(NOISE[0]).samples
        np.testing.assert_allclose(ours, Bench(theirs, NOISE[:1]).run().output, atol=2e-5)


@pytest.mark.parametrize("skew", [27, -5])
def test_skew_delays_one_antenna(skew):
    output = stcdma.Impairments(skew=skew).process(NOISE).samples
    late = int(skew > 0)
    np.testing.assert_array_equal(output[1 - late], NOISE[1 - late])
    np.testing.assert_array_equal(
        output[late], np.r_[np.zeros(abs(skew)), NOISE[late, : -abs(skew)]]
    )


def test_the_carrier_steps_with_no_jump_in_phase():
    radios = stcdma.Impairments(1, carrier_offset=100, carrier_step=70, step_every=0.01)
    first = radios.process(np.ones(30_000)).samples[0]
    radios.configure(carrier_step=-50)
    output = np.r_[first, radios.process(np.ones(50_000)).samples[0]]
    hertz = np.repeat([100, 100, 170, 50, 100, 100, 50, 50], 10_000)
    np.testing.assert_allclose(output, np.exp(2j * np.pi * np.cumsum(hertz) / 2e6), atol=1e-3)
