"""What else a recording holds, when the wanted user was not found in it."""

import numpy as np

import stcdma
from stcdma._util.arrays import Array
from stcdma._util.limits import MAX_CARRIER_OFFSET, MAX_CLOCK_PPM, MAX_RADIO_RATE, MIN_RADIO_RATE
from stcdma.link.chain import Chain, Radio
from stcdma.link.survey import Carrier, interleaved_antennas, strongest_signal

from .tuning import Tuning

#: Samples that are looked at: a thousand symbols even at 16 samples per chip.
_KEPT = 1 << 19
#: A chip rate or a centre is another one if it is this far off, as a share of the chip rate.
_OTHER_RATE, _OTHER_PLACE = 1e-4, 0.15
#: Integers read with the wrong sign have this share of their values in the outer half of the range.
_MISREAD = 0.7
#: Other data read as floats has sizes that spread over more than this many octaves. Noise has 1.6.
_WIDEST_SPREAD = 10


class Excerpt:
    """Keeps the strongest stretch of a recording, to look in it for codes of this `length`."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._best: list[Array] = []
        self._latest: list[Array] = []
        self._best_energy = self._energy = 0.0
        self._count = 0

    def add(self, samples: Array) -> None:
        """Take the next samples, shape (antennas, n)."""
        if self._count >= _KEPT:
            self._latest, self._energy, self._count = [], 0.0, 0
        self._latest.append(samples[:2])
        self._count += samples.shape[1]
        with np.errstate(all="ignore"):
            self._energy += float(np.nan_to_num(abs(samples[:, ::16]), posinf=0).sum())
        if self._energy >= self._best_energy:
            self._best, self._best_energy = self._latest, self._energy

    def misreading(self) -> str:
        """Say how a file of bare samples seems to have been misread, or nothing."""
        samples = np.concatenate(self._best, axis=1)
        sizes = abs(np.nan_to_num(samples.real.astype(float)))
        if np.isnan(samples).mean() > 0.1 or _spread(sizes) > _WIDEST_SPREAD:
            return "these do not look like floats of this size: check --format (cs16, cf64, ...)"
        if sizes.max() <= 1 and np.mean(sizes > 0.5) > _MISREAD:
            return "most values are near full scale: try --format cu8 for cs8, or cs8 for cu8"
        if (
            len(samples) == 1
            and samples.imag.any()
            and (count := interleaved_antennas(samples)) > 1
        ):
            return f"the spectrum repeats, as with interleaved antennas: try --channels {count}"
        return ""

    def other_tuning(self, tuning: Tuning, model: stcdma.SignalModel, heard: bool) -> str:
        """Say where there is a signal, if that is not where it was looked for, or nothing.

        Spurs and other systems have lines too. So if a chip clock was `heard` where it was looked
        for, or the line may be a harmonic or an image, the wanted user must be there as well.
        """
        samples = np.concatenate(self._best, axis=1)
        found = strongest_signal(samples, self._length)
        if found is None:
            return ""
        (per_chip, offset), rate, flags = found, tuning.sample_rate, []
        if abs(per_chip / tuning.samples_per_chip - 1) > _OTHER_RATE:
            flags.append(
                f"--chip-rate {_tidy(rate / per_chip)}"
                if rate
                else f"--samples-per-chip {_tidy(per_chip)}"
            )
        if _elsewhere(found, tuning):
            flags.append(
                f"--offset {round(offset * rate, -3):.0f}"
                if rate
                else f"with --sample-rate, and an --offset of {offset:+.3f} times that"
            )
        multiple = tuning.samples_per_chip / per_chip
        harmonic = round(multiple) > 1 and abs(multiple / round(multiple) - 1) < _OTHER_RATE
        doubtful = heard or harmonic or not samples.imag.any()
        if not flags or (doubtful and not _locks(samples, found, model)):
            return ""
        hertz = f" ({rate / per_chip / 1e6:.4g} Mchip/s)" if rate else ""
        seen = f"a chip clock stands out at {per_chip:.4g} samples per chip{hertz}"
        return f"{seen}: try {' '.join(flags)}"


def _locks(samples: Array, where: Carrier, model: stcdma.SignalModel) -> bool:
    rate = min(
        max(where.samples_per_chip, MIN_RADIO_RATE, 1 + model.waveform.pulse.rolloff),
        MAX_RADIO_RATE,
    )
    radio = Radio(len(samples), rate, MAX_CARRIER_OFFSET, MAX_CLOCK_PPM, where.offset)
    chain = Chain(model.waveform, model.paths, radio)
    chain.process(samples)
    chain.flush()
    return chain.locks > 0


def _spread(sizes: Array) -> float:
    return float(np.log2(sizes[sizes > 0]).std()) if sizes.any() else 0.0


def _elsewhere(found: Carrier, tuning: Tuning) -> bool:
    apart = abs((found.offset - tuning.offset + 0.5) % 1 - 0.5)
    return apart * found.samples_per_chip > _OTHER_PLACE


def _tidy(value: float) -> str:
    """Return the fewest digits that are within a crystal's error of a measured rate."""
    tidied = (float(f"{value:.{digits}g}") for digits in range(1, 8))
    return f"{next(x for x in tidied if abs(x / value - 1) < _OTHER_RATE * 0.8):.10g}"
