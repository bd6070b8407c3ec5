"""Real recordings of GPS L1 C/A, against a plain correlator. Collected only with the files."""

from functools import cache

import numpy as np
import pytest
from scipy import fft

import stcdma

#: Each file's name, format, sample rate, intermediate frequency, and symbols before any break.
FILES = {
    4: ("L1_20211202_084700_4MHz_IQ.bin", "cs8", 4e6, 0, 500),
    12: ("L1_20211125_004000_12MHz_I.bin", "ri8", 12e6, 3e6, 85),
}


@cache
def samples(folder, which):
    name, kind, rate, centre, _ = FILES[which]
    values = np.fromfile(folder / "real" / name, np.int8).astype("f")
    values = values.view("F") if kind == "cs8" else values
    return values * np.exp(-2j * np.pi * centre / rate * np.arange(len(values))).astype("F")


def correlated(folder, which, prn):
    """Return a satellite's carrier in Hz, and the signs of its whole symbols."""
    heard, rate = samples(folder, which), FILES[which][2]
    size, times = round(rate / 1000), np.arange(len(heard)) / rate
    code = stcdma.code_book("gps", user=prn)[0][np.arange(size) * 1023 // size]

    def despread(hertz, count):
        still = heard[: count * size] * np.exp(-2j * np.pi * hertz * times[: count * size])
        return fft.ifft(fft.fft(still.reshape(-1, size)) * fft.fft(code).conj())

    powers = {f: (abs(despread(f, 10)) ** 2).sum(axis=0) for f in range(-4000, 4001, 250)}
    hertz = max(powers, key=lambda f: powers[f].max())
    first = int(powers[hertz].argmax())
    still = (heard * np.exp(-2j * np.pi * hertz * times))[first:]
    rows = still[: len(still) // size * size].reshape(-1, size)[: FILES[which][4] - 1]
    soft = np.array([rows @ np.roll(code, shift) for shift in range(-5, 6)])
    soft = soft[abs(soft).reshape(11, -1).sum(axis=1).argmax()]
    hertz_more = fft.fftfreq(1 << 16, 1e-3)[abs(fft.fft(soft**2, 1 << 16)).argmax()] / 2
    soft = soft * np.exp(-2j * np.pi * hertz_more * np.arange(len(soft)) / 1000)
    phases = np.unwrap(np.angle(np.convolve(soft**2, np.ones(21), "same"))) / 2
    return hertz + hertz_more, np.sign((soft * np.exp(-1j * phases)).real)


def receive(command, folder, tmp_path, which, prn):
    name, kind, rate, centre, _ = FILES[which]
    assert command("codes", "--family", "gps", "--user", prn, "--output", tmp_path / "prn")[0] == 0
    words = ["--format", kind, "--sample-rate", rate, "--chip-rate", 1.023e6, "--offset", centre]
    words += ["--codes", tmp_path / "prn", "--modulation", "bpsk", "--symbols", tmp_path / "soft"]
    return command("receive", folder / "real" / name, *words, "--plot", tmp_path / "gps.png")


@pytest.mark.parametrize(
    ("which", "prn"),
    [*((4, prn) for prn in (16, 26, 29, 31, 32)), *((12, prn) for prn in (5, 13, 15, 20, 30))],
)
def test_each_strong_satellite_gives_the_correlators_bits(
    command, reference_files, tmp_path, which, prn
):
    status, report, _ = receive(command, reference_files, tmp_path, which, prn)
    hertz, signs = correlated(reference_files, which, prn)
    stream = np.sign(np.fromfile(tmp_path / "soft", "F").real)
    # The output keeps time to within a symbol.
    ours = max((stream[late:][: len(signs)] for late in (0, 1)), key=lambda s: abs(s @ signs))
    assert status == 0
    assert abs(ours @ signs) > (1 - 2 * 0.02) * FILES[which][4]
    assert float(report.split(" Hz)")[0].rpartition("(")[2]) == pytest.approx(hertz, abs=10)
    if (which, prn) in [(4, 16), (4, 26)]:
        changes = np.flatnonzero(ours[1:] * ours[:-1] < 0) + 1
        bits = "".join(
            str(int(sign == ours[changes[0]])) for sign in ours[changes[0] % 20 + 10 :: 20]
        )
        opposite = bits.translate(str.maketrans("01", "10"))
        assert set(changes % 20) == {changes[0] % 20}
        assert "011010111101111001100101" in f"{bits} {opposite}"


@pytest.mark.parametrize("which", FILES)
def test_an_absent_satellite_gets_status_1_and_no_wrong_advice(
    command, reference_files, tmp_path, which
):
    status, _, errors = receive(command, reference_files, tmp_path, which, 1)
    assert (status, "these codes were not found" in errors) == (1, True), errors
    assert ("try" in errors, "clipped 0.0%" in errors) == (False, True), errors
