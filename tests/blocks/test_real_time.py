"""Radios that do not wait, on a simulated clock that the receiver's own work moves."""

import numpy as np
import pmt
import pytest
from flowgraphs import Bench, chain, run
from gnuradio import blocks, gr, stcdma

from stcdma.sync import Pace
from stcdma_cli.benchmarks.signals import Signal
from stcdma_cli.benchmarks.stand_ins import ClockedSink, ClockedSource

RATE, BACKLOG = 2e6, 1 << 20
SIGNAL = Signal(2, fdt=1.6e-4, radio=True, symbols=24000, payload_bytes=32)


@pytest.fixture(scope="module")
def air(tmp_path_factory):
    return SIGNAL.write(tmp_path_factory.mktemp("air"))


class Machine:
    """The clock of a machine that takes 1 / `speed` seconds per sample, and 0.1 s for a search.

    The radio's thread runs at once on that machine, so the clock runs ahead of the radio only
    while the receiver has no room for samples.
    """

    def __init__(self, block, speed):
        self.block, self.speed, self.radio = block, speed, None
        self.now = self.idle = 0.0
        self.consumed = 0

    def __call__(self):
        block, given = self.block, self.radio.nitems_written(0)
        busy = block._taken / self.speed + 0.1 * block._sync.searches
        if block._taken == given:
            self.idle += 0.001
        consumed = block.nitems_read(0)
        blocked, self.consumed = given - self.consumed >= BACKLOG, consumed
        self.now = max(self.now, busy + self.idle if blocked else min(busy + self.idle, self.ahead))
        return self.now

    @property
    def ahead(self):
        return self.radio.position / RATE + 0.004


def live(air, speed, stamps, repeats):
    top, receiver = gr.top_block(), stcdma.receiver()
    machine = Machine(receiver.detector, speed)
    machine.radio = radio = ClockedSource(2, RATE, stamps, machine)
    for port, path in enumerate(air):
        head = blocks.head(8, repeats * path.stat().st_size // 8)
        top.connect(blocks.file_source(8, str(path), True), head, (radio, port))
    chain(top, 2, radio, receiver)
    warnings = []
    receiver.detector.warn = warnings.append
    run(top, seconds=200)
    return radio, receiver.counts()["good"] / (repeats * SIGNAL.packets), warnings


@pytest.mark.parametrize("stamps", [True, False])
def test_no_sample_is_lost_to_a_search(air, stamps):
    radio, arrived, warnings = live(air, 1.3 * RATE, stamps, 1)
    assert (radio.missed, warnings) == (0, [])
    assert arrived > 0.97


@pytest.mark.parametrize("stamps", [True, False])
def test_the_source_drops_what_is_not_collected_and_stamps_the_time(stamps):
    def clock():
        stalled = radio.position >= 20000 and not radio.missed
        return 0 if radio._start is None else radio.position / 1e6 + 0.002 + 0.03 * stalled

    radio = ClockedSource(1, 1e6, stamps, clock)
    bench = Bench(radio, [np.arange(80000)]).run()
    given = bench.output[0].real
    (gap,) = np.flatnonzero(np.diff(given) != 1)
    assert given[gap + 1] - given[gap] - 1 == radio.missed == 32000
    times = [(offset, sum(value)) for offset, value in bench.tags("rx_time")]
    assert times == [(0, 0), (gap + 1, pytest.approx(given[gap + 1] / 1e6))] * stamps


def test_the_sink_sends_zeros_when_it_runs_dry():
    def clock():
        stalled = sink.position >= 20000 and not sink.missed
        return 0 if sink._start is None else sink.position / 1e6 + 0.004 + 0.005 * stalled

    sink = ClockedSink(1, 1e6, clock)
    sent = Bench(sink, [1 + np.arange(50000)]).run().output[0].real
    assert 0 < sink.missed == np.sum(sent == 0)
    np.testing.assert_array_equal(sent[sent != 0], 1 + np.arange(50000))


@pytest.mark.parametrize("stamps", [True, False])
def test_a_slow_machine_says_so_once_and_still_delivers(air, stamps):
    radio, arrived, warnings = live(air, 0.4 * RATE, stamps, 24)
    kept = 1 - radio.missed / radio.position
    assert 0.3 < kept < 0.5
    assert arrived > 0.8 * kept
    (warning,) = warnings
    assert "too slow" in warning
    assert "Mchip/s" in warning


def test_a_file_that_fills_the_backlog_loses_nothing_and_keeps_its_tags(air):
    top, receiver, sink = (
        gr.top_block(),
        stcdma.receiver(soft_output=True, sample_rate=1e11),
        blocks.vector_sink_c(),
    )
    for port, path in enumerate(air):
        begin = blocks.file_source(8, str(path), True)
        begin.set_begin_tag(pmt.intern("begin"))
        top.connect(begin, blocks.head(8, 4 * path.stat().st_size // 8), (receiver, port))
    top.connect(receiver, sink)
    run(top, seconds=200)
    assert receiver.counts()["good"] >= 4 * SIGNAL.packets - 1
    assert not receiver.detector.pace.too_slow
    places = [tag.offset for tag in sink.tags() if str(tag.key) == "begin"]
    np.testing.assert_allclose(places, SIGNAL.symbols * np.arange(4), atol=3)


def test_only_breaks_that_follow_each_overrun_show_a_slow_machine():
    for rate, soon, later, verdicts in (
        (0, 0, 0, "....."),
        (2e6, 0, 0, "....."),
        (0, 1, 0, "..!.."),
        (2e6, 1, 0, "..!.."),
        (5e5, 1, 0, "....."),
        (2e6, 1, 1, "....."),
    ):
        pace, said, breaks = Pace(3000), "", 0
        for _ in range(5):
            for samples, new in ((500, soon), (1000, 0), (1500, later)):
                pace.worked(samples, samples * 1e-6, breaks := breaks + new)
            said += ".!"[pace.overran(rate)]
        assert said == verdicts
    pace.worked(1000, 1e-3, 0)
    assert pace.samples_per_second == pytest.approx(1e6)


def test_the_transmitter_equals_its_parts_in_a_row():
    codes = stcdma.code_book(user=20)
    chips = stcdma.spread(stcdma.Framer(codes).generate(600), codes)
    chips += stcdma.OtherUsers(3, 0, wanted_user=3).generate(600 * 32)
    top, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(2)]
    transmitter = stcdma.transmitter(codes, other_users=3)
    for port, sink in enumerate(sinks):
        top.connect((transmitter, port), blocks.head(8, 600 * 64), sink)
    run(top)
    expected = stcdma.PulseShaper(users=4).process(chips)
    np.testing.assert_allclose([sink.data() for sink in sinks], expected, atol=1e-6)
