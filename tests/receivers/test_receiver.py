"""What every receiver promises, whatever its algorithm."""

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st

import stcdma
from stcdma.metrics.quality import Quality

LINK = reference.downlink(5, users=3, ebn0_db=20, count=1500)
every_algorithm = pytest.mark.parametrize("algorithm", stcdma.ALGORITHMS)


def build(algorithm, link=LINK, paths=6):
    extra = reference.extra(algorithm, link.sent)
    return stcdma.Receiver(link.codes, paths, len(link.chips), algorithm, **extra)


@every_algorithm
@pytest.mark.parametrize("scale", [1e-200, 1e-30, 1e-4, 3e4, 1e30])
def test_symbols_are_on_the_unit_grid_at_any_scale(algorithm, scale):
    chips = (LINK.chips.astype(complex) * scale).astype("F" if scale > 1e-35 else "D")
    soft = reference.receive(build(algorithm), chips)
    assert soft.dtype == np.complex64
    assert np.mean(abs(soft[500:].view("f"))) == pytest.approx(np.sqrt(0.5), rel=0.05)
    assert reference.ber(soft, LINK.sent) == 0


@every_algorithm
def test_at_most_256_symbols_are_held_back(algorithm):
    receiver, given_out = build(algorithm), 0
    for symbol in range(1, 800):
        given_out += len(receiver.process(LINK.chips[:, 32 * symbol - 32 : 32 * symbol]))
        assert 0 <= symbol - given_out <= 256


@every_algorithm
@given(chips=st.integers(0, 9000))
def test_one_symbol_comes_out_for_each_that_went_in(algorithm, chips):
    receiver = build(algorithm)
    assert len(reference.receive(receiver, LINK.chips[:, :chips])) == chips // 32
    assert len(receiver.flush()) == 0


@every_algorithm
@pytest.mark.parametrize(("tx", "rx", "paths"), [(1, 1, 1), (1, 3, 6), (2, 4, 6), (2, 1, 1)])
def test_every_shape_of_link(algorithm, tx, rx, paths):
    taps = reference.paper_taps(np.random.default_rng(0), rx, tx)[..., :paths]
    link = reference.downlink(6, 2, 25, rx, tx, count=1000, taps=taps)
    receiver = build(algorithm, link, paths)
    assert reference.ber(reference.receive(receiver, link.chips), link.sent, tx=tx) == 0
    assert receiver.locked
    assert receiver.channel.shape == (rx, tx, paths)
    assert stcdma.score.channel_error(receiver.channel, taps) < 5e-4


@every_algorithm
def test_no_lock_on_noise_or_on_other_users(algorithm):
    for chips in (
        LINK.chips - LINK.wanted,
        reference.gaussian(np.random.default_rng(0), (1, 48000)),
    ):
        receiver = build(algorithm)
        for piece in np.array_split(chips, 20, axis=1):
            receiver.process(piece)
            assert not receiver.locked


def test_after_flush_a_new_stream_starts():
    receiver = stcdma.Receiver(LINK.codes)
    first, second = (reference.receive(receiver, LINK.chips[:, :20001]) for _ in range(2))
    np.testing.assert_array_equal(first, second)


def test_chips_of_the_wrong_shape_are_refused_and_nothing_is_lost():
    receiver = stcdma.Receiver(LINK.codes)
    first = receiver.process(LINK.chips[:, :1000])
    with pytest.raises(ValueError, match=r"shape \(1, n\), got \(2, 5\)"):
        receiver.process(np.ones((2, 5)))
    soft = np.concatenate([first, reference.receive(receiver, LINK.chips[:, 1000:])])
    np.testing.assert_array_equal(soft, reference.receive(stcdma.Receiver(LINK.codes), LINK.chips))


@pytest.mark.parametrize("sinr_db", [2, 6, 15, 40])
def test_the_sinr_estimate_is_unbiased(sinr_db):
    rng, quality = np.random.default_rng(0), Quality()
    noise = reference.gaussian(rng, 50000) * 10 ** (-sinr_db / 20)
    quality.update((reference.symbols(rng, 50000) + noise).astype(np.complex64))
    assert quality.sinr_db == pytest.approx(sinr_db, abs=0.2)
