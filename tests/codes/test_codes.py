"""Code families against published bounds, and the rules for codes."""

import hashlib
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stcdma


def family(name, length, count=None):
    users = range(count or stcdma.user_count(name, length, 1))
    return np.array([stcdma.code_book(name, length, user, 1)[0] for user in users])


def cross_correlations(codes):
    spectra = np.fft.fft(codes)
    values = np.rint(np.fft.ifft(spectra[:, None] * spectra.conj()).real)
    return set(values[~np.eye(len(codes), dtype=bool)].ravel())


@pytest.mark.parametrize(("length", "t"), [(31, 9), (63, 17), (127, 17), (511, 33), (1023, 65)])
def test_gold_codes_have_three_correlation_values(length, t):
    assert cross_correlations(family("gold", length, 33)) == {-t, -1, t - 2}


@pytest.mark.parametrize(("length", "size"), [(15, 4), (63, 8), (255, 16), (1023, 32)])
def test_the_small_kasami_set_meets_the_welch_bound(length, size):
    assert cross_correlations(family("kasami", length, size)) == {-size - 1, -1, size - 1}


def test_the_large_kasami_set_has_five_correlation_values():
    assert cross_correlations(family("kasami", 63)[::3]) == {-17, -9, -1, 7, 15}


def test_scrambled_walsh_codes_are_orthogonal():
    codes = family("walsh", 32)
    np.testing.assert_array_equal(codes @ codes.T, 32 * np.eye(32))


def test_random_codes_are_the_documented_hash():
    digest = hashlib.shake_128(b"stcdma random 32 7").hexdigest(4)
    expected = [1 - 2 * int(bit) for bit in f"{int(digest, 16):032b}"]
    assert stcdma.code_book(user=3)[1].tolist() == expected


@pytest.mark.parametrize(
    ("name", "length", "bits"),
    [
        ("random", 32, "ee0447a3371d31fe"),
        ("gold", 31, "d4e357294655a500"),
        ("kasami", 63, "d305023b202e8f6f43c193581ce46c38"),
        ("walsh", 32, "0d26017f5873542a"),
    ],
)
def test_a_users_codes_never_change(name, length, bits):
    """Saved flowgraphs and recordings depend on these."""
    codes = stcdma.code_book(name, length, user=2)
    assert np.packbits(codes < 0).tobytes().hex() == bits


@given(st.lists(st.integers(0, 1), min_size=4, max_size=40).filter(lambda bits: 0 in bits))
def test_zero_means_plus_one(bits):
    chips = stcdma.spread([1], bits)[0]
    np.testing.assert_allclose(chips, (1 - 2 * np.array(bits)) / np.sqrt(len(bits)), rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"codes": [[1, -1, 1, 1]] * 2, "paths": 2}, "same code"),
        ({"codes": [[1, -1, 1, 1], [-1, 1, -1, -1]], "paths": 2}, "its negative"),
        ({"codes": [[1, -1, 2, 1]]}, "got 2 in row 1, chip 3"),
        ({"codes": [[1, -1, 0, 1]]}, "both -1 and 0"),
        ({"codes": [[1, -1, np.nan, 1]]}, "got nan"),
        ({"codes": [[1] * 8, [1] * 7]}, "equal length, got 8 and 7"),
        ({"codes": np.ones((5, 8))}, "1 to 4 rows, one per transmit antenna, got 5"),
        ({"codes": "codes.txt"}, "rows of numbers"),
        ({"codes": []}, "rows of numbers"),
        ({"codes": np.ones((1, 2000))}, "between 4 and 1024, got 2000"),
        ({"paths": 40}, "paths must be between 1 and the code length (32), got 40"),
        ({"paths": 2.5}, "whole number, got 2.5"),
        ({"rx_antennas": 5}, "between 1 and 4, got 5"),
        ({"codes": stcdma.code_book(length=1024), "rx_antennas": 4}, "4096, got 8232"),
        ({"algorithm": "best"}, "got 'best'"),
        ({"algorithm": "ccm", "forgetting": 0}, "forgetting must be in (0, 1], got 0"),
        ({"algorithm": "ccm", "forgetting": 1.5}, "forgetting must be in (0, 1], got 1.5"),
        ({"algorithm": "ccm", "power": 3}, "one of 1, 2, got 3"),
        ({"algorithm": "ccm", "nu": float("nan")}, "got nan"),
        ({"algorithm": "ccm", "mu": 1}, "no setting 'mu'"),
        ({"differential": "False"}, "got 'False'"),
    ],
)
def test_bad_parameters_give_the_rule_and_the_value(arguments, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        stcdma.Receiver(**arguments)


def test_a_user_past_the_family_is_refused():
    with pytest.raises(ValueError, match=r"last gold user at length 31 \(15\), got 16"):
        stcdma.code_book("gold", 31, 16)


#: The first ten chips of PRN 1 to 32, in octal, from table 3-Ia of IS-GPS-200.
FIRST_CHIPS = """1440 1620 1710 1744 1133 1455 1131 1454 1626 1504 1642 1750 1764 1772 1775 1776
    1156 1467 1633 1715 1746 1763 1063 1706 1743 1761 1770 1774 1127 1453 1625 1712"""


def test_gps_codes_begin_as_the_standard_says_and_are_gold_codes():
    codes = np.concatenate([stcdma.code_book("gps", user=prn) for prn in range(1, 33)])
    assert [f"{(c[:10] < 0) @ 2 ** np.arange(10)[::-1]:o}" for c in codes] == FIRST_CHIPS.split()
    spectra = np.fft.fft(codes)
    assert set(np.fft.ifft(spectra[1:] * spectra[0].conj()).real.round().ravel()) == {-65, -1, 63}
    assert stcdma.codes.find_in_book(codes[25:26]) == ("gps", 26)


@pytest.mark.parametrize(
    ("words", "rule"),
    [
        ([], "the PRN, must be between 1 and 32, got 0"),
        (["--user", 1, "--length", 32], "--length for gps"),
        (["--user", 1, "--tx-antennas", 2], "--tx-antennas for gps"),
    ],
)
def test_gps_has_one_shape(command, words, rule):
    status, _, errors = command("codes", "--family", "gps", *words)
    assert (status, rule in errors) == (2, True), errors
