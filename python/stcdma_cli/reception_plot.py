"""The picture that `stcdma receive --plot` draws."""

from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
from scipy import fft

from stcdma._util.arrays import Array, squared
from stcdma._util.output import whole_file
from stcdma._util.text import printable
from stcdma.link import Report

from .tuning import Tuning

T = TypeVar("T")
_BINS, _POINTS, _KEPT = 1024, 120, 512
_BLUE, _GREEN, _RED = "#0072b2", "#009e73", "#d55e00"


class Thinned(Generic[T]):
    """Evenly spread items from a sequence of any length, at most _KEPT of them."""

    def __init__(self) -> None:
        self.items: list[T] = []
        self._seen, self._stride = 0, 1

    def add(self, item: T) -> None:
        if self._seen % self._stride == 0:
            self.items.append(item)
        self._seen += 1
        if len(self.items) == _KEPT:
            self.items, self._stride = self.items[::2], 2 * self._stride


class History:
    """What happened along a recording, in bounded memory. Times count symbols."""

    def __init__(self, antennas: int, length: int) -> None:
        self._length = length
        self._power, self._frames, self._time = np.zeros((antennas, _BINS)), 0, 0
        self._points: Thinned[Array] = Thinned()
        #: The time, and in lock the SINR, the carrier offset and the delay profile.
        self._states: Thinned[tuple[int, float, float, Array]] = Thinned()
        self._marks = {name: Thinned[int]() for name in ("lock", "good", "bad")}
        self._counts = dict.fromkeys(self._marks, 0)

    def heard(self, samples: Array) -> None:
        """Take the next samples."""
        frames = samples[:, : samples.shape[1] // _BINS * _BINS].reshape(len(samples), -1, _BINS)
        frames = np.nan_to_num(frames[:, :4].astype(complex), posinf=0, neginf=0)
        with np.errstate(over="ignore", invalid="ignore"):
            self._power += squared(fft.fft(frames * np.hanning(_BINS))).sum(axis=1)
        self._frames += frames.shape[1]

    def received(self, soft: Array, reports: list[Report], locks: list[int], **counts: int) -> None:
        """Take new symbols and their reports, where new locks began, and counts of packets."""
        first = self._time
        for symbols, locked, sinr_db, carrier, channel in (r for r in reports if r.symbols):
            part, profile = soft[self._time - first :][:symbols], squared(channel).sum(axis=(0, 1))
            self._time += symbols
            if locked:
                self._states.add((self._time, sinr_db, carrier, profile / (profile.sum() or 1)))
                self._points.add(part[part != 0][:_POINTS])
            else:
                self._states.add((self._time, np.nan, np.nan, profile * np.nan))
        for position in locks:
            self._marks["lock"].add(position)
        for name, count in counts.items():
            if count > self._counts[name]:
                self._marks[name].add(self._time)
        self._counts |= {**counts, "lock": self._counts["lock"] + len(locks)}

    def draw(self, path: Path, title: str, tuning: Tuning) -> None:
        """Write the picture, in the format that the name's extension gives."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(11, 6.5), constrained_layout=True)
        axes: Any = figure.subplot_mosaic("AB\nAB\nAC\nDC\nDE\nDE", width_ratios=[2, 3])
        figure.suptitle(printable(title).replace("$", r"\$"))
        self._spectrum(axes["A"], tuning)
        points = np.concatenate([np.zeros(0), *self._points.items])[
            :: len(self._points.items) // 32 + 1
        ]
        axes["D"].plot(points.real, points.imag, ".", markersize=2, alpha=0.4, color=_BLUE)
        axes["D"].set(xlim=(-2, 2), ylim=(-2, 2), xlabel="I", ylabel="Q", aspect="equal")
        axes["D"].set_title("Soft symbols in lock" if len(points) else "No symbols in lock")
        self._over_time(axes["B"], axes["C"], axes["E"], tuning)
        for name in "ABCD":
            axes[name].grid(alpha=0.3)
        with whole_file(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower() or "png", dpi=120)

    def _spectrum(self, axis: Any, tuning: Tuning) -> None:
        scale = (tuning.sample_rate or 1e6) / 1e6
        density = self._power / (max(self._frames, 1) * np.sum(np.hanning(_BINS) ** 2) * _BINS)
        for antenna, row in enumerate(fft.fftshift(density, axes=1)):
            levels = 10 * np.log10(np.maximum(row, 1e-9 * row.max() + 1e-300))
            axis.plot(
                fft.fftshift(fft.fftfreq(_BINS)) * scale,
                levels,
                linewidth=0.8,
                label=f"Antenna {antenna}",
            )
        half = min((1 + tuning.rolloff) / (2 * tuning.samples_per_chip), 0.5)
        band = (tuning.offset - half) * scale, (tuning.offset + half) * scale
        axis.axvspan(*band, color="0.5", alpha=0.12, linewidth=0, label="Band searched")
        unit = "MHz" if tuning.sample_rate else "cycles per sample"
        axis.set(
            title="Spectrum",
            xlabel=f"Frequency ({unit})",
            ylabel="dBFS per bin",
            xlim=(-scale / 2, scale / 2),
        )
        axis.legend(loc="best", fontsize=8)

    def _over_time(self, sinr: Any, carrier: Any, taps: Any, tuning: Tuning) -> None:
        from matplotlib import colormaps

        states = self._states.items or [(1, np.nan, np.nan, np.full(1, np.nan))]
        times, sinrs, carriers, profiles = map(np.array, zip(*states, strict=True))
        scale = self._length / (tuning.chip_rate or 1e3)
        edges = np.r_[0, times] * scale
        sinr.step(edges, np.r_[sinrs[0], sinrs], color=_BLUE)
        styles = {
            "lock": ("Lock", "k", "^"),
            "good": ("Good packet", _GREEN, "o"),
            "bad": ("Bad packet", _RED, "x"),
        }
        for row, (name, (label, colour, marker)) in enumerate(styles.items()):
            places = np.array(self._marks[name].items) * scale
            where = {
                "transform": sinr.get_xaxis_transform(),
                "label": f"{label} ({self._counts[name]})",
            }
            sinr.plot(
                places, 0.06 + 0.08 * row + 0 * places, marker, color=colour, markersize=4, **where
            )
        sinr.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=3, frameon=False)
        highest = np.nanmax(np.r_[sinrs, 10])
        sinr.set(ylabel="SINR (dB)", ylim=(-0.35 * highest, 1.15 * highest))
        carrier.step(edges, np.r_[carriers[0], carriers] * (tuning.chip_rate or 1), color=_BLUE)
        carrier.set_ylabel(
            "Carrier offset\n" + ("(Hz)" if tuning.chip_rate else "(cycles per chip)")
        )
        carrier.ticklabel_format(axis="y", useOffset=False)
        delays = np.arange(profiles.shape[1] + 1) - 0.5
        levels = 10 * np.log10(profiles.T + 1e-9)
        mesh = taps.pcolormesh(edges, delays, levels, vmin=-30, vmax=0, cmap=colormaps["viridis"])
        taps.figure.colorbar(mesh, ax=taps, label="Tap power (dB)")
        taps.set(
            ylabel="Delay (chips)",
            xlabel="Time (s)" if tuning.sample_rate else "Time (thousands of chips)",
        )
        for axis in (sinr, carrier, taps):
            axis.set_xlim(0, max(self._time, 1) * scale)
