"""Inputs for the benchmarks: the paper's scenario, as chips or as a radio's samples."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from gnuradio import stcdma

from stcdma.arrays import Array

_PIECE_SYMBOLS = 1200
_PAYLOAD_BYTES = 256


@dataclass(frozen=True)
class Signal:
    """Ten users at 15 dB. With `radio`, the wanted one sends coded packets, at 2 samples a chip."""

    antennas: int = 1
    length: int = 32
    fdt: float = 0.0
    radio: bool = False
    wanted: bool = True
    #: It is then repeated. A static channel has no seam.
    symbols: int = 48000

    @property
    def codes(self) -> Array:
        return stcdma.code_book(length=self.length)

    @property
    def samples_per_chip(self) -> int:
        return 2 if self.radio else 1

    def write(self, folder: Path) -> list[Path]:
        """Write one file an antenna, unless they are there, and return their paths."""
        stem = "-".join(map(str, vars(self).values()))
        paths = [folder / f"{stem}-{antenna}.cf32" for antenna in range(self.antennas)]
        if not paths[0].exists():
            for path, row in zip(paths, self._samples(), strict=True):
                row.tofile(path)
        return paths

    def _samples(self) -> Array:
        step, coder = self.samples_per_chip, stcdma.ConvolutionalCoder()
        framer, spreader = stcdma.Framer(self.codes, coder), stcdma.Spreader(self.codes)
        others = stcdma.OtherUsers(min(9, self.length // 4 + 1), length=self.length)
        shaper = stcdma.PulseShaper(length=self.length)
        gain = shaper.gain if self.radio else 1.0
        channel = stcdma.MultipathChannel(
            2,
            self.antennas,
            [0, 2.6, 5] if self.radio else None,
            [0, -3, -6] if self.radio else None,
            doppler=self.fdt / self.length / step,
            noise_voltage=gain * stcdma.noise_voltage(15),
        )
        # A whole number of cycles, so that the carrier has no seam either.
        radios = stcdma.Impairments(self.antennas, carrier_offset=1e6 / 256, dc=0.01)
        for _ in range(self.symbols // framer.packet_symbols(_PAYLOAD_BYTES) if self.radio else 0):
            framer.send(bytes(_PAYLOAD_BYTES))
        pieces = []
        for _ in range(self.symbols // _PIECE_SYMBOLS):
            chips = spreader.process(framer.generate(_PIECE_SYMBOLS) * self.wanted)
            chips += others.generate(chips.shape[1])
            if self.radio:
                pieces.append(radios.process(channel.process(shaper.process(chips))).samples)
            else:
                pieces.append(channel.process(chips))
        return np.concatenate(pieces, axis=1)
