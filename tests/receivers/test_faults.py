"""Bad samples on aligned input: nothing breaks, and reception comes back."""

import faults
import numpy as np
import pytest
import reference

import stcdma

LINK = reference.downlink(11, rx=2, count=6000)
END = 3000 * 32 + 17


def through(algorithm, chips):
    """Return the soft symbols, and whether there was lock at the fault's end and at the last."""
    receiver = stcdma.Receiver(LINK.codes, 6, 2, algorithm, **reference.extra(algorithm, LINK.sent))
    first = receiver.process(chips[:, :END])
    during = receiver.locked
    return np.r_[first, reference.receive(receiver, chips[:, END:])], during, receiver.locked


@pytest.mark.parametrize("length", [1, 1500, 50000])
@pytest.mark.parametrize("name", faults.FAULTS)
@pytest.mark.parametrize("algorithm", ["ddls", "ccm", "joint"])
def test_reception_is_back_within_2000_symbols(algorithm, name, length):
    chips = faults.damaged(name, LINK.chips, LINK.wanted, END - length, length)
    soft, during, after = through(algorithm, chips)
    assert len(soft) == len(LINK.sent)
    assert np.isfinite(soft).all()
    assert reference.ber(soft, LINK.sent, 5000) <= 3e-4
    assert after
    assert not (during and length == 50000 and name in faults.BLINDING)


@pytest.mark.parametrize("name", ["nan", "burst", "tone", "silent user"])
@pytest.mark.parametrize("algorithm", sorted(set(stcdma.ALGORITHMS) - {"ddls", "ccm", "joint"}))
def test_the_rivals_come_back_too(algorithm, name):
    chips = faults.damaged(name, LINK.chips, LINK.wanted, END - 50000, 50000)
    soft, during, _ = through(algorithm, chips)
    assert len(soft) == len(LINK.sent)
    assert np.isfinite(soft).all()
    assert reference.ber(soft, LINK.sent, 5000) <= (0.04 if algorithm == "rake" else 1e-3)
    assert not (during and name in faults.BLINDING)


@pytest.mark.parametrize("name", ["nan", "zeros", "burst", "gain up", "clipping"])
@pytest.mark.parametrize("method", ["power", "subspace"])
def test_the_estimator_comes_back(method, name):
    chips = faults.damaged(name, LINK.chips, LINK.wanted, END - 50000, 50000)
    estimates = stcdma.ChannelEstimator(LINK.codes, 6, 2, method=method).process(chips)
    assert all(np.isfinite(estimate.taps).all() for estimate in estimates)
    assert stcdma.score.channel_error(estimates[-1].taps, LINK.taps) < 2e-3


@pytest.mark.parametrize("value", [1, 1e38, 1e-44, 3e38 + 3e38j])
@pytest.mark.parametrize("algorithm", stcdma.ALGORITHMS)
def test_a_constant_input_is_survived(algorithm, value):
    soft, _, after = through(algorithm, np.full((2, 30000), value, np.complex64))
    assert len(soft) == 30000 // 32
    assert np.isfinite(soft).all()
    assert not after
