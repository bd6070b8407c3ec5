"""An 8-bit radio at 2.4 Msps and 915 MHz, whose crystal is off by tens of ppm."""

import bench_signals as bench
import numpy as np
import pytest
from scipy.signal import resample_poly

import stcdma


@pytest.mark.parametrize(("seed", "ppm"), list(enumerate([-95, -40, 25, 90])))
def test_the_first_search_locks_and_no_packet_is_lost(seed, ppm):
    link = bench.scene(seed, tx=1 + seed % 2, carrier=915 * ppm, version=2, packets=2)
    samples = resample_poly(bench.resampled(link.samples, ppm - link.ppm), 6, 5, axis=1)
    samples = np.round((0.15 * samples / samples.std() + 0.04) * 128) / 128
    receiver = stcdma.LinkReceiver(link.codes, 6, 1, 2.4, 0.35, None, 0.0915, 100)
    packets = receiver.process(samples).packets + receiver.flush().packets
    assert (receiver.synchroniser.searches, bench.lost(link, packets)) == (1, 0)
    assert receiver.synchroniser.clock_ppm == pytest.approx(ppm, abs=2)
