"""The blocks, inside real flowgraphs."""

import gc
import subprocess
import sys
import time
import weakref

import numpy as np
import pytest
import reference
from flowgraphs import Bench, chain, finish, run, source, tag
from gnuradio import blocks, channels, gr, stcdma

LINK = reference.downlink(3, rx=2, count=1500)
SENT = LINK.sent.astype(np.complex64)
#: name: (block, its inputs, how many outputs)
CASES = {
    "spreader": (lambda: stcdma.alamouti_spreader(LINK.codes, True), [SENT[:200]], 2),
    "others": (lambda: stcdma.other_users(add_to_input=True), LINK.chips[:, :9000], 2),
    "channel": (
        lambda: stcdma.multipath_channel(2, 3, [0, 1.5], [0, -3], 1e-4, 0.1),
        LINK.chips[:, :9000],
        3,
    ),
    "receiver": (lambda: stcdma.ccm_receiver(LINK.codes, 6, 2), LINK.chips[:, :20000], 1),
    "estimator": (lambda: stcdma.channel_estimator(LINK.codes, 6, 2), LINK.chips[:, :9000], 2),
}


@pytest.mark.parametrize("name", CASES)
def test_output_does_not_depend_on_how_the_scheduler_cuts(name):
    make, inputs, outputs = CASES[name]
    whole, cut = (Bench(make(), inputs, outputs).run(size) for size in (100_000, 37))
    assert whole.output.size
    np.testing.assert_array_equal(whole.output, cut.output)
    assert str(whole.tags("stcdma_channel")) == str(cut.tags("stcdma_channel"))


@pytest.mark.parametrize("largest_call", [100_000, 50])
@pytest.mark.parametrize(
    ("name", "before", "after"),
    [
        ("spreader", 101, 101 * 32),
        ("others", 4321, 4321),
        ("channel", 4321, 4321),
        ("receiver", 600 * 32 + 31, 600),
        ("estimator", 4321, 4321),
    ],
)
def test_a_tag_lands_once_on_its_item(name, before, after, largest_call):
    make, inputs, outputs = CASES[name]
    bench = Bench(make(), inputs, outputs, [tag(before, "mark", 7)]).run(largest_call)
    assert [bench.tags("mark", port) for port in range(outputs)] == [[(after, 7)]] * outputs


def test_spreader_follows_the_convention():
    chips = Bench(stcdma.alamouti_spreader(codes=LINK.codes), [SENT], 2).run().output
    np.testing.assert_allclose(chips, reference.transmit(SENT, LINK.codes), atol=1e-6)


def test_receiver_gives_every_symbol_and_reports():
    block = stcdma.ccm_receiver(LINK.codes, 6, 2, "ccm", report_every=300)
    bench = Bench(block, LINK.chips, messages=["sinr", "lock", "channel"]).run(200)
    soft = bench.output[0]
    assert len(soft) == len(SENT)
    assert reference.ber(soft, SENT) == 0
    assert bench.messages("lock") == [("lock", True)]
    measured = -10 * np.log10(np.mean(abs(soft - stcdma.qpsk.decide(soft))[-300:] ** 2))
    assert bench.messages("sinr")[-1][1] == pytest.approx(measured, abs=1)
    shape, taps = bench.messages("channel")[-1]
    assert shape == {"rx_antennas": 2, "tx_antennas": 2, "paths": 6}
    assert stcdma.score.channel_error(taps.reshape(2, 2, 6), LINK.taps) < 0.01


@pytest.mark.parametrize("algorithm", stcdma.ALGORITHMS)
def test_receiver_uses_the_estimators_tags(algorithm):
    estimator = stcdma.channel_estimator(LINK.codes, 6, 2, method="eigenvector")
    tagged = Bench(estimator, LINK.chips, 2, messages=["channel"]).run()
    np.testing.assert_array_equal(tagged.output, LINK.chips)
    assert tagged.messages("channel")
    last = tagged.tags("stcdma_channel")[-1][1].reshape(2, 2, 6)
    assert stcdma.score.channel_error(last, LINK.taps) < 0.0015

    block = stcdma.ccm_receiver(
        LINK.codes, 6, 2, algorithm, use_channel_tags=True, **reference.extra(algorithm, SENT)
    )
    soft = Bench(block, LINK.chips, tags=tagged.sinks[0].tags()).run().output[0]
    assert stcdma.score.channel_error(block.channel(), last) < 1e-6
    if algorithm == "rake":  # It suppresses no one, so only its own estimate is there to match.
        alone = reference.receive(stcdma.Receiver(LINK.codes, 6, 2, "rake"), LINK.chips)
        assert reference.ber(soft, SENT) == pytest.approx(reference.ber(alone, SENT), rel=0.1)
    else:
        assert reference.ber(soft, SENT) < 2e-3


def test_a_channel_tag_that_does_not_fit_is_ignored():
    block = stcdma.ccm_receiver(LINK.codes, 6, 2, use_channel_tags=True)
    tags = [tag(5, "stcdma_channel", "text"), tag(9, "stcdma_channel", np.ones(3, "F"))]
    assert reference.ber(Bench(block, LINK.chips, tags=tags).run().output[0], SENT) == 0


def test_channel_reports_the_taps_that_it_applies():
    block = stcdma.multipath_channel(seed=5, report_every=1000)
    bench = Bench(block, LINK.transmitted, messages=["taps"]).run()
    taps = bench.messages("taps")[-1][1].reshape(1, 2, 6)
    expected = reference.propagate(LINK.transmitted, taps)[:, :48000]
    np.testing.assert_allclose(bench.output, expected, atol=1e-5)


def test_default_blocks_make_a_link():
    top, sent, meter = gr.top_block(), source(np.tile(SENT, 3)), stcdma.ber_meter(skip=1000)
    spreader, others, channel = (
        stcdma.alamouti_spreader(),
        stcdma.other_users(),
        stcdma.multipath_channel(),
    )
    top.connect(sent, spreader)
    for port in range(2):
        add = blocks.add_cc()
        top.connect((spreader, port), add, (channel, port))
        top.connect((others, port), (add, 1))
    top.connect(channel, stcdma.channel_estimator(), stcdma.ccm_receiver(), (meter, 1))
    top.connect(sent, (meter, 0))
    run(top)
    assert meter.meter.bits > 6000
    assert meter.ber() == 0


def test_setters_act_while_running():
    top, probe = gr.top_block(), blocks.probe_signal_f()
    others, channel = stcdma.other_users(users=0), stcdma.multipath_channel(taps=[[[1], [1]]])
    chain(top, 2, others, channel)
    top.connect(
        channel, blocks.complex_to_mag_squared(), blocks.moving_average_ff(9999, 1e-4), probe
    )

    def reaches(power):
        deadline = time.monotonic() + 20
        while abs(probe.level() - power) > 0.1 * power and time.monotonic() < deadline:
            time.sleep(0.01)
        return time.monotonic() < deadline

    top.start()
    try:
        channel.set_noise_voltage(2)
        assert reaches(4)
        others.set_spread_db(0)
        others.set_power_db(20)
        others.set_users(8)
        assert reaches(4 + 8 * 100 * 2 / 32)
        others.set_users(0)
        assert reaches(4)
    finally:
        top.stop()
        finish(top)


def test_an_unnamed_block_survives_collection():
    script = """
import gc
from gnuradio import blocks, gr, stcdma
top, sink = gr.top_block(), blocks.vector_sink_c()
top.connect(blocks.vector_source_c([1j] * 3200), stcdma.ccm_receiver(), sink)
gc.collect()
top.run()
print(len(sink.data()))
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert (result.returncode, result.stdout.strip()) == (0, b"100")


@pytest.mark.parametrize("name", CASES)
def test_a_block_is_freed_with_its_flowgraph(name):
    make, inputs, outputs = CASES[name]
    block = make()
    watcher, bench = weakref.ref(block), Bench(block, inputs, outputs)
    del block
    gc.collect()
    assert watcher() is not None
    bench.run()
    del bench
    gc.collect()
    assert watcher() is None


@pytest.mark.parametrize("algorithm", ["ccm", None])
def test_receiver_behind_gnu_radios_own_fading_model(algorithm):
    rates = []
    for seed in range(3):
        link, top, sink = (
            reference.downlink(seed, users=8, count=3000),
            gr.top_block(),
            blocks.vector_sink_c(),
        )
        receiver = stcdma.ccm_receiver(link.codes, 8, 2, algorithm)
        rng, magnitudes = np.random.default_rng(seed), np.sqrt(np.array([4, 2, 1]) / 14)
        for rx in range(2):
            add = blocks.add_cc()
            for tx in range(2):
                fading = channels.selective_fading_model(
                    8,
                    1e-6,
                    False,
                    4,
                    100 * seed + 20 * rx + 10 * tx + 1,
                    [1, 2.4, 4.7],
                    magnitudes,
                    8,
                )
                top.connect(source(link.transmitted[tx]), fading, (add, tx))
            top.connect(source(np.sqrt(link.variance) * reference.gaussian(rng, 96000)), (add, 2))
            top.connect(add, (receiver, rx))
        top.connect(receiver, sink)
        run(top)
        rates.append(reference.ber(sink.data(), link.sent))
    assert np.mean(rates) <= 2e-4
