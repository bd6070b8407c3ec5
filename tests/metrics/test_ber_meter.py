"""The BER meter, against planted errors."""

import numpy as np
import reference
from hypothesis import given
from hypothesis import strategies as st

from stcdma import BerMeter

SENT = reference.symbols(np.random.default_rng(0), 4096)


@given(st.integers(-500, 500), st.integers(0, 3), st.booleans())
def test_delay_and_turn_are_found_and_errors_counted(delay, q, alamouti):
    received = SENT * 1j ** (q * np.resize([1, -1] if alamouti else [1], len(SENT)))
    received[1500:2500:10] *= -1
    meter = BerMeter()
    meter.process(SENT, np.roll(received, delay))
    assert (meter.delay, meter.errors, meter.slips) == (delay, 200, 0)
    assert meter.bits >= 2 * (4096 - 512)


def test_unrelated_streams_never_look_good():
    meter = BerMeter()
    for received in (reference.symbols(np.random.default_rng(1), 4096), np.full(4096, np.nan)):
        assert set(meter.process(SENT, received)) == {0.5}
    assert meter.delay is None


def test_a_slip_is_followed_and_an_outage_is_counted():
    meter = BerMeter()
    meter.process(SENT, np.concatenate([SENT[:2048], -SENT[2048:]]))
    assert (meter.slips, meter.errors) == (1, 0)
    meter.process(SENT, reference.symbols(np.random.default_rng(1), 4096))
    assert abs(meter.ber - 0.25) < 0.01


def test_the_overall_ber_counts_the_time_before_alignment():
    sent, garbage = (reference.symbols(np.random.default_rng(s), 20480) for s in (2, 3))
    for skip, expected in [(0, 0.35), (10240, 0.2), (14336, 0)]:
        meter = BerMeter(skip=skip)
        meter.process(sent, np.r_[garbage[:14336], sent[14336:]])
        assert (meter.ber, meter.overall_ber) == (0, expected)


def test_the_overall_ber_counts_slips():
    meter = BerMeter()
    meter.process(SENT, SENT * np.repeat([1, -1, 1, -1], 1024))
    assert (meter.ber, meter.slips, meter.overall_ber) == (0, 3, 3 * 0.5 / 16)
