"""Spreading, differential coding and the other users."""

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st

import stcdma
from stcdma.waveform.differential import DifferentialDecoder, DifferentialEncoder

SENT = reference.symbols(np.random.default_rng(0), 1000).astype(np.complex64)


@pytest.mark.parametrize("tx", [1, 2])
def test_spread_follows_the_convention(tx):
    codes = stcdma.code_book("gold", 31, 1, tx)
    np.testing.assert_allclose(
        stcdma.spread(SENT, codes), reference.transmit(SENT, codes), atol=1e-7
    )


def test_half_a_pair_is_refused():
    with pytest.raises(ValueError, match="must be even, got 3"):
        stcdma.spread(SENT[:3])


@given(st.integers(0, 3), st.sampled_from([1, 2]))
def test_differential_coding_survives_opposite_turns(q, tx):
    coded = DifferentialEncoder(tx).process(SENT)
    turned = coded * 1j ** (q * np.resize([1, -1] if tx == 2 else [1], len(coded)))
    np.testing.assert_allclose(DifferentialDecoder(tx).process(turned)[1:], SENT[1:], atol=1e-6)


@pytest.mark.parametrize("q", range(4))
def test_a_differential_link_needs_no_turn_resolved(q):
    chips = stcdma.Spreader(differential=True).process(SENT)
    received = reference.propagate(chips, [[[1j**q, 0.5], [0.3, -0.4j]]])
    soft = reference.receive(stcdma.Receiver(differential=True), received)
    np.testing.assert_allclose(stcdma.qpsk.decide(soft)[300:], SENT[300:], atol=1e-6)


def test_other_users_send_alamouti_qpsk_on_the_books_codes():
    others = stcdma.OtherUsers(users=3, family="walsh", wanted_user=1)
    chips = others.generate(32 * 500).reshape(2, 500, 32)
    for user, amplitude in zip([0, 2, 3, 1], [*others.amplitudes, 0], strict=True):
        codes = stcdma.code_book("walsh", 32, user) / np.sqrt(32)
        first, second = chips[0] @ codes[0], chips[1] @ codes[1]
        np.testing.assert_allclose(abs(first.view(float)), amplitude / np.sqrt(2), atol=1e-5)
        np.testing.assert_allclose(first[1::2], -second[0::2].conj(), atol=1e-5)
        np.testing.assert_allclose(second[1::2], first[0::2].conj(), atol=1e-5)


def test_powers_are_log_normal_and_kept_by_users_that_stay():
    others = stcdma.OtherUsers(users=1000, spread_db=6, power_db=10)
    powers_db = 20 * np.log10(others.amplitudes)
    assert (powers_db.mean(), powers_db.std()) == pytest.approx((10, 6), abs=0.6)
    others.set_users(5)
    np.testing.assert_allclose(20 * np.log10(others.amplitudes), powers_db[:5])
