"""The chain locks on the wanted user, and on no other, at any size."""

import any_link
import bench_signals as bench
import numpy as np
import pytest
from gnuradio import stcdma

from stcdma.sync import TrackerState


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("length", "tx", "rx", "options"),
    [
        (16, 2, 1, {}),
        (16, 1, 2, {}),
        (16, 2, 2, {"paths": 16}),
        (32, 2, 1, {"paths": 32}),
        (32, 2, 1, {"max_carrier_offset": 0.1}),
    ],
    ids=str,
)
def test_there_is_no_lock_while_the_wanted_user_is_silent(seed, length, tx, rx, options):
    link = any_link.link(seed, 2500, length, tx, rx, 2 + seed, 25, wanted=0)
    receiver = stcdma.LinkReceiver(link.codes, rx_antennas=rx, **options)
    assert not any_link.received(receiver, link.samples).any()
    assert receiver.synchroniser.searches > 3


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("told", [1.6, 2.4, 4])
def test_a_lone_clean_user_gives_no_lock_at_a_wrong_rate(seed, told):
    link = any_link.link(seed, 3000, users=1, esn0_db=30)
    receiver = stcdma.LinkReceiver(link.codes, samples_per_chip=told)
    assert not any_link.received(receiver, link.samples).any()


@pytest.mark.parametrize("seed", range(200, 208))
def test_three_users_on_eight_chips_lose_no_packet(seed):
    link = bench.scene(seed, 20, users=3, rx=2, length=8, version=2)
    receiver = stcdma.LinkReceiver(link.codes, 6, 2, coder=stcdma.ConvolutionalCoder())
    assert bench.lost(link, receiver.process(link.samples).packets + receiver.flush().packets) == 0


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("length", [16, 32])
def test_a_lock_ends_when_only_others_are_left_and_ours_is_found_again(seed, length):
    ours, others = (any_link.link(seed, 14_000, length, rx=2, wanted=w) for w in (1, 0))
    receiver, symbol = stcdma.LinkReceiver(ours.codes, 6, 2), 2 * length
    receiver.process(ours.samples[:, : 1500 * symbol])
    assert receiver.locked
    receiver.process(others.samples[:, 1500 * symbol : 2400 * symbol])
    assert not receiver.locked
    receiver.process(others.samples[:, 2400 * symbol : 10_000 * symbol])
    assert not any(report.locked for report in receiver.reports[10:])
    assert receiver.synchroniser.tracker_state is TrackerState.LOST
    soft = any_link.received(receiver, ours.samples[:, 10_000 * symbol :])
    assert any_link.wrong(soft[-800:-4], ours.sent, 2) == 0


def test_a_lock_that_has_come_to_be_on_another_user_ends():
    """One user's codes turn into another's so slowly that the detector follows them."""
    rng = np.random.default_rng(0)
    codes, sent = rng.choice([-1, 1], (2, 2, 32)), any_link.symbols(rng, 30_000, "qpsk")
    share = np.clip(np.arange(32 * len(sent)) / (32 * 16_000) - 0.1, 0, 1) * np.pi / 2
    chips = np.cos(share) * stcdma.spread(sent, codes[0]) + np.sin(share) * stcdma.spread(
        sent, codes[1]
    )
    samples = stcdma.PulseShaper().process(chips).sum(axis=0)
    receiver = stcdma.LinkReceiver(codes[0])
    receiver.process(samples + 0.1 * samples.std() * rng.standard_normal(len(samples)))
    assert receiver.reports[20].locked
    assert (receiver.synchroniser.locks, receiver.synchroniser.locked) == (1, False)
