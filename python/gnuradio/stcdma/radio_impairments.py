"""The Radio Impairments block."""

from typing import Any

import pmt
from gnuradio import filter

from stcdma import Impairments
from stcdma._util import checks
from stcdma._util.arrays import Array

from .hier_block import HierBlock
from .messages import RATE_TAG, TIME_TAG, time_value
from .stream_block import StreamBlock, Tag

_MOST_PPM = 1000


class _Front(StreamBlock):
    """Everything but the clock offset, with a USRP source's tags."""

    def __init__(self, impairments: Impairments, frequency: float, tag_drops: bool) -> None:
        antennas = impairments.antennas
        super().__init__("radio_front_end", antennas, antennas, tags_by_port=True)
        self.impairments, self._frequency, self._tag_drops = impairments, frequency, tag_drops
        self._made = 0
        #: (input position, output position) after each gap in the latest call, and before it.
        self._runs = [(0, 0)]

    def output_position(self, position: int) -> int:
        before, after = max(run for run in self._runs if run[0] <= position or run is self._runs[0])
        later = [run[1] for run in self._runs if run[0] > position]
        return min([after + position - before, self._made, *later])

    def reset(self) -> None:
        self.impairments.reset()
        self._made, self._runs = 0, [(0, 0)]

    def transform(self, samples: Array, tags: list[Tag]) -> Array:
        received, gaps = self.impairments.process(samples)
        rate, self._runs = float(self.impairments.settings.sample_rate), self._runs[-1:]
        for index, seconds in gaps:
            self._runs.append((round(seconds * rate), self._made + index))
            if self._tag_drops or not self._made + index:
                values = (
                    time_value(0, seconds),
                    pmt.from_double(rate),
                    pmt.from_double(self._frequency),
                )
                for key, value in zip((TIME_TAG, RATE_TAG, "rx_freq"), values, strict=True):
                    for port in range(len(received)):
                        self.add_tag(port, self._made + index, pmt.intern(key), value)
        self._made += received.shape[1]
        return received


class radio_impairments(HierBlock):
    """What a pair of radios does to a signal. Samples in and out, one port per antenna.

    The first sample is tagged as a USRP source tags it.

    Args:
        antennas, seed: As for `stcdma.Impairments`.
        clock_ppm: How much faster the transmitter's clock runs.
        tag_drops: Tag the first sample after each drop too, as after an overflow.
        center_freq: The value of the tag `rx_freq`, in Hz.
        sample_rate, carrier_offset, carrier_drift: As in `stcdma.channel.ImpairmentSettings`.
        linewidth, iq_gain_db, iq_phase_deg, dc, bits, drop_every, drop_length: The same.
        low_pass, dc_blocker, skew, carrier_step, step_every: The same.
        burst_rms, burst_length, burst_duty, burst_diffuse: The same.
        tone_rms, tone_offset, tone_drift: The same.
        underrun_every, underrun_length, outage_every, outage_length, gain_step_db: The same.
    """

    def __init__(
        self,
        antennas: int = 2,
        sample_rate: float = 2e6,
        carrier_offset: float = 0.0,
        carrier_drift: float = 0.0,
        clock_ppm: float = 0.0,
        linewidth: float = 0.0,
        iq_gain_db: float = 0.0,
        iq_phase_deg: float = 0.0,
        dc: complex = 0j,
        bits: int = 0,
        drop_every: int = 0,
        drop_length: int = 1000,
        tag_drops: bool = True,
        center_freq: float = 2.45e9,
        seed: int = 0,
        low_pass: float = 0.0,
        dc_blocker: int = 0,
        skew: int = 0,
        carrier_step: float = 0.0,
        step_every: float = 0.1,
        burst_rms: float = 0.0,
        burst_length: float = 300e-6,
        burst_duty: float = 0.05,
        burst_diffuse: bool = False,
        tone_rms: float = 0.0,
        tone_offset: float = 0.0,
        tone_drift: float = 0.0,
        underrun_every: int = 0,
        underrun_length: int = 1000,
        outage_every: int = 0,
        outage_length: int = 120_000,
        gain_step_db: float = 0.0,
    ) -> None:
        impairments = Impairments(
            antennas,
            seed,
            sample_rate=sample_rate,
            carrier_offset=carrier_offset,
            carrier_drift=carrier_drift,
            linewidth=linewidth,
            iq_gain_db=iq_gain_db,
            iq_phase_deg=iq_phase_deg,
            dc=dc,
            bits=bits,
            drop_every=drop_every,
            drop_length=drop_length,
            low_pass=low_pass,
            dc_blocker=dc_blocker,
            skew=skew,
            carrier_step=carrier_step,
            step_every=step_every,
            burst_rms=burst_rms,
            burst_length=burst_length,
            burst_duty=burst_duty,
            burst_diffuse=burst_diffuse,
            tone_rms=tone_rms,
            tone_offset=tone_offset,
            tone_drift=tone_drift,
            underrun_every=underrun_every,
            underrun_length=underrun_length,
            outage_every=outage_every,
            outage_length=outage_length,
            gain_step_db=gain_step_db,
        )
        ratio, frequency = _ratio(clock_ppm), checks.real("center_freq", center_freq, 0)
        tag_drops = checks.flag("tag_drops", tag_drops)
        super().__init__("radio_impairments", impairments.antennas, impairments.antennas)
        self._front = _Front(impairments, frequency, tag_drops)
        self._clocks = [filter.mmse_resampler_cc(0, ratio) for _ in range(impairments.antennas)]
        for port, clock in enumerate(self._clocks):
            self.connect((self, port), clock, (self._front, port), (self, port))

    def configure(self, **settings: Any) -> None:
        """Change `settings` while running: any field of `ImpairmentSettings`, or `clock_ppm`."""
        if "clock_ppm" in settings:
            self.set_clock_ppm(settings.pop("clock_ppm"))
        with self._front.mutex:
            self._front.impairments.configure(**settings)

    def set_carrier_offset(self, carrier_offset: float) -> None:
        """Change `carrier_offset`, in Hz."""
        self.configure(carrier_offset=carrier_offset)

    def set_clock_ppm(self, clock_ppm: float) -> None:
        """Change `clock_ppm`."""
        for clock in self._clocks:
            clock.set_resamp_ratio(_ratio(clock_ppm))

    def drop(self, count: int) -> None:
        """Lose the next `count` samples."""
        with self._front.mutex:
            self._front.impairments.drop(count)


def _ratio(clock_ppm: float) -> float:
    return 1 + 1e-6 * checks.real("clock_ppm", clock_ppm, -_MOST_PPM, _MOST_PPM)
