"""Inputs for the benchmarks: the paper's scenario, as chips or as a radio's samples."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from gnuradio import stcdma
from scipy import fft

from stcdma._util.arrays import Array, phasors
from stcdma.waveform.pulse import Pulse

#: Each path's delay in chips, and its share of the power.
_PATHS = (0, 4 / 7), (1.3, 2 / 7), (2.5, 1 / 7)
#: Rays in a path, and samples for which its gain is held.
_RAYS, _STEADY = 16, 64
#: The transmitter's oscillator: its relative error, and the carrier offset in cycles per chip.
_CLOCK, _CARRIER = 2e-6, 0.0049


@dataclass(frozen=True)
class Signal:
    """Ten users at 15 dB. With `radio`, the first sends coded packets at 2 samples per chip."""

    antennas: int = 1
    length: int = 32
    fdt: float = 0.0
    radio: bool = False
    wanted: bool = True
    others: bool = True
    #: It is then repeated. Only fading without `radio` has a seam.
    symbols: int = 48000
    payload_bytes: int = 256

    @property
    def codes(self) -> Array:
        return stcdma.code_book(length=self.length)

    @property
    def samples_per_chip(self) -> int:
        return 2 if self.radio else 1

    def write(self, folder: Path) -> list[Path]:
        """Write one file per antenna, unless they are there, and return their paths."""
        stem = "-".join(map(str, vars(self).values()))
        paths = [folder / f"{stem}-{antenna}.cf32" for antenna in range(self.antennas)]
        if not paths[0].exists():
            for path, row in zip(paths, self._samples(), strict=True):
                row.tofile(path)
        return paths

    @property
    def packets(self) -> int:
        """How many are sent before the signal repeats."""
        framer = stcdma.Framer(self.codes, stcdma.ConvolutionalCoder(), 2)
        return self.symbols // framer.packet_symbols(self.payload_bytes) * self.radio

    def _samples(self) -> Array:
        framer = stcdma.Framer(self.codes, stcdma.ConvolutionalCoder(), 2)
        for _ in range(self.packets):
            framer.send(bytes(self.payload_bytes))
        chips = stcdma.spread(framer.generate(self.symbols) * self.wanted, self.codes)
        others = stcdma.OtherUsers(min(9, self.length // 4 + 1), length=self.length)
        chips += others.generate(chips.shape[1]) * self.others
        noise, doppler = stcdma.noise_voltage(15), self.fdt / self.length
        if self.radio:
            return _through_radios(chips, self.antennas, doppler, noise)
        channel = stcdma.MultipathChannel(2, self.antennas, doppler=doppler, noise_voltage=noise)
        return channel.process(chips)


def _through_radios(chips: Array, antennas: int, doppler: float, noise: float) -> Array:
    """Return samples that can be repeated with no seam: all that turns does so whole times."""
    rng, count = np.random.default_rng(0), chips.shape[1]
    frequencies = fft.fftfreq(2 * count, 1 / 2)
    spectra = np.tile(fft.fft(chips), 2) * Pulse().spectrum(frequencies).astype("f") * 2**0.5
    samples = rng.standard_normal((antennas, 4 * count), "f").view(np.complex64) * noise / 2**0.5
    times = np.arange(0, 1, _STEADY / (2 * count))[: 2 * count // _STEADY]
    for spectrum, (delay, power) in itertools.product(spectra, _PATHS):
        path = fft.ifft(spectrum * phasors(-delay * frequencies)).reshape(-1, _STEADY)
        for row in samples:
            cycles = np.rint(doppler * count * np.cos(2 * np.pi * rng.random(_RAYS)))
            rays = phasors(np.outer(times, cycles) + rng.random(_RAYS))
            row += (path * rays.sum(axis=1, keepdims=True) * (power / 2 / _RAYS) ** 0.5).ravel()
    size = 2 * count - round(2 * count * _CLOCK)
    carrier = phasors(np.arange(size) * round(count * _CARRIER) / size)
    # Leaving out the highest frequencies, which hold only noise, makes the clock run fast.
    spectra = np.delete(fft.fft(samples), np.s_[size // 2 : size // 2 + 2 * count - size], axis=1)
    return (fft.ifft(spectra) * carrier + 0.01).astype(np.complex64)
