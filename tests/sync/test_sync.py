"""The synchroniser, on signals shaped and offset by GNU Radio's own blocks."""

from functools import cache

import faults
import numpy as np
import pytest
import radio
import reference
from flowgraphs import Bench, tag
from gnuradio import stcdma

from stcdma.waveform.alamouti import encode


def receive(link, samples=None, samples_per_chip=2, **options):
    samples = link.samples if samples is None else samples
    sync = stcdma.Synchroniser(link.codes, 6, len(samples), samples_per_chip, **options)
    receiver = stcdma.Receiver(link.codes, 6, len(samples))
    first = stcdma.receive_locks(receiver, sync.process(samples))
    return sync, np.r_[first, stcdma.receive_locks(receiver, sync.flush()), receiver.flush()]


@cache
def long_link():
    return radio.air(3, users=8, rx=2, count=9000, lead=0)


@pytest.mark.parametrize("seed", range(500, 512))
def test_it_locks_and_finds_the_offsets(seed):
    link = radio.air(seed, users=1 + seed * 7 % 10, rx=1 + seed % 2, flat=seed % 4 > 1, count=5000)
    sync, soft = receive(link)
    assert sync.locks == 1
    assert radio.ber(soft, link.sent) <= 2e-4
    assert sync.carrier_offset == pytest.approx(link.carrier, abs=2e-6)
    assert sync.clock_ppm == pytest.approx(link.ppm, abs=1)
    assert len(soft) == pytest.approx(link.samples.shape[1] / 64, abs=4)


@pytest.mark.parametrize(
    "shape",
    [
        {"samples_per_chip": 4},
        {"samples_per_chip": 8, "length": 16, "users": 3},
        {"length": 63},
        {"tx": 1},
    ],
    ids=str,
)
def test_other_shapes_of_link(shape):
    link = radio.air(1, count=2400, **shape)
    soft = receive(link, samples_per_chip=shape.get("samples_per_chip", 2))[1]
    assert radio.ber(soft, link.sent, 1600, len(link.codes)) <= 2e-4


@pytest.mark.parametrize("alive", [0, 1])
def test_one_transmit_antenna_dead(alive):
    """Where pairs begin cannot then be known, so the live antenna's own sequence is scored."""
    link = radio.air(alive, count=21000, gains=(1 - alive, alive))
    sync, soft = receive(link)
    assert sync.locks == 1
    assert radio.ber(encode(soft, 2)[alive], encode(link.sent, 2)[alive], 2000, tx=1) <= 2e-4


@pytest.mark.parametrize("user", range(6))
def test_each_antenna_cabled_to_its_own_with_no_noise(user):
    link = reference.downlink(user, 1 + user // 4 * 5, count=2400)
    link.samples = stcdma.PulseShaper().process(link.transmitted)
    sync, soft = receive(link)
    assert sync.locks == 1
    assert radio.ber(soft, link.sent, 1200) == 0


def test_a_faint_antenna_still_settles_the_pairs():
    link = radio.air(2, count=3000, gains=(1, 0.1))
    assert radio.ber(receive(link)[1], link.sent, 2000) <= 2e-4


def test_the_search_range_is_a_parameter():
    link = radio.air(4, count=3000, carrier=0.04, ppm=-120)
    assert receive(link)[0].locks == 0
    assert (
        radio.ber(receive(link, max_carrier_offset=0.05, max_clock_ppm=150)[1], link.sent, 2000)
        == 0
    )


@pytest.mark.parametrize("users", [1, 2, 10])
def test_no_lock_on_noise_or_on_other_users(users):
    sync, soft = receive(radio.air(users, users=users, wanted=0, count=4000))
    assert (sync.locks, sync.heard) == (0, users > 1)
    assert not soft.any()


def test_no_slip_at_20_ppm_with_the_carrier_drifting():
    link = radio.air(5, count=30000, ppm=20, carrier=-0.005, lead=0)
    chirp = np.exp(2j * np.pi * 1e-10 / 2 * np.arange(link.samples.shape[1]) ** 2.0)
    dc = link.samples.mean()
    sync, soft = receive(link, ((link.samples - dc) * chirp).astype("F"))
    assert sync.locks == 1
    assert radio.ber(soft, link.sent) <= 2e-4


@pytest.mark.parametrize("lost", [1, 5, 9, 64, 1001])
def test_it_locks_again_after_samples_are_lost_unannounced(lost):
    link = long_link()
    samples = np.delete(link.samples, np.s_[200_000 : 200_000 + lost], axis=1)
    assert radio.ber(receive(link, samples)[1], link.sent, 3126 + 4000) <= 2e-4


@pytest.mark.parametrize("name", faults.FAULTS)
def test_it_locks_again_after_a_fault(name):
    link = long_link()
    samples = faults.damaged(name, link.samples, link.samples, 200_000, 120_000)
    soft = receive(link, samples)[1]
    assert np.isfinite(soft).all()
    assert radio.ber(soft, link.sent, 5000 + 2000) <= 2e-4


def test_the_window_follows_a_channel_that_moves():
    """One path fades out while another, four chips later, fades in."""
    link = radio.air(6, users=2, flat=True, count=30000, carrier=0, ppm=0, lead=0, ebn0_db=25)
    share = np.clip(np.linspace(-0.2, 1.6, link.samples.shape[1]), 0, 1)
    samples = np.sqrt(1 - share) * link.samples + np.sqrt(share) * np.roll(link.samples, 8)
    sync, receiver = stcdma.Synchroniser(link.codes), stcdma.Receiver(link.codes)
    soft = stcdma.receive_locks(receiver, sync.process(samples))
    assert sync.locks == 1
    assert radio.ber(soft, link.sent[:29000]) <= 2e-4
    assert (abs(receiver.channel) ** 2).sum(axis=(0, 1)).argmax() in (1, 2, 3, 4)


def test_the_block_tags_each_lock_and_breaks_at_an_overflow():
    link = long_link()
    samples = np.delete(link.samples, np.s_[300_000:300_037], axis=1)
    tags = [tag(0, "rx_time", 0), tag(300_000, "rx_time", 1), tag(500_000, "mark", 7)]
    block = stcdma.synchroniser(link.codes, 6, 2)
    bench = Bench(block, samples, 2, tags, ["lock", "carrier", "clock"]).run(5000)
    locks = [position for position, _ in bench.tags("stcdma_lock")]
    assert locks == pytest.approx([0, 150_000], abs=200)
    assert [position % 64 for position in locks] == [0, 0]
    assert bench.tags("mark")[0][0] == pytest.approx(250_000, abs=100)
    assert [state for _, state in bench.messages("lock")][:4] == [False, True, False, True]
    assert bench.messages("carrier")[-1][1] == pytest.approx(link.carrier, abs=2e-6)
    assert bench.messages("clock")[-1][1] == pytest.approx(link.ppm, abs=1)
    receiver = stcdma.ccm_receiver(link.codes, 6, 2, "ccm")
    soft = Bench(receiver, bench.output, tags=bench.sinks[0].tags()).run().output[0]
    assert len(soft) == bench.output.shape[1] // 32
    assert (
        reference.ber(soft[radio.lag(soft, link.sent[5400:]) :][:3000], link.sent[5400:], 0) <= 4e-4
    )
