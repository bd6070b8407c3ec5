id: stcdma_radio_impairments
label: Radio Impairments
category: '[ST-CDMA]'
flags: [python]

parameters:
- id: antennas
  label: Antennas
  dtype: int
  default: '2'
  options: ['1', '2', '3', '4']
  hide: part
- {id: sample_rate, label: Sample rate (Hz), dtype: real, default: '2e6'}
- {id: carrier_offset, label: Carrier offset (Hz), dtype: real, default: '0'}
- {id: carrier_drift, label: Carrier drift (Hz/s), dtype: real, default: '0', hide: part}
- {id: clock_ppm, label: Clock offset (ppm), dtype: real, default: '0'}
- {id: linewidth, label: Linewidth (Hz), dtype: real, default: '0', hide: part}
- {id: iq_gain_db, label: IQ gain (dB), dtype: real, default: '0', hide: part}
- {id: iq_phase_deg, label: IQ phase (degrees), dtype: real, default: '0', hide: part}
- {id: dc, label: DC, dtype: complex, default: '0', hide: part}
- {id: bits, label: Converter bits, dtype: int, default: '0', hide: part}
- {id: drop_every, label: Drop every (samples), dtype: int, default: '0', hide: part}
- {id: drop_length, label: Drop length (samples), dtype: int, default: '1000', hide: part}
- {id: tag_drops, label: Tag drops, dtype: bool, default: 'True', hide: part}
- {id: center_freq, label: Tagged frequency (Hz), dtype: real, default: '2.45e9', hide: part}
- {id: seed, label: Seed, dtype: int, default: '0', hide: part}
- {id: low_pass, label: Low-pass (Hz), dtype: real, default: '0', hide: part}
- {id: dc_blocker, label: DC blocker (samples), dtype: int, default: '0', hide: part}
- {id: skew, label: Skew (samples), dtype: int, default: '0', hide: part}
- {id: carrier_step, label: Carrier step (Hz), dtype: real, default: '0', hide: part}
- {id: step_every, label: Step every (s), dtype: real, default: '0.1', hide: part}
- {id: burst_rms, label: Burst size (rms), dtype: real, default: '0', hide: part}
- {id: burst_length, label: Burst length (s), dtype: real, default: '300e-6', hide: part}
- {id: burst_duty, label: Burst share of time, dtype: real, default: '0.05', hide: part}
- {id: burst_diffuse, label: Diffuse bursts, dtype: bool, default: 'False', hide: part}
- {id: tone_rms, label: Tone size (rms), dtype: real, default: '0', hide: part}
- {id: tone_offset, label: Tone offset (Hz), dtype: real, default: '0', hide: part}
- {id: tone_drift, label: Tone drift (Hz/s), dtype: real, default: '0', hide: part}
- {id: underrun_every, label: Underrun every (samples), dtype: int, default: '0', hide: part}
- {id: underrun_length, label: Underrun length (samples), dtype: int, default: '1000', hide: part}
- {id: outage_every, label: Outage every (samples), dtype: int, default: '0', hide: part}
- {id: outage_length, label: Outage length (samples), dtype: int, default: '120000', hide: part}
- {id: gain_step_db, label: Gain step (dB), dtype: real, default: '0', hide: part}

inputs:
- {label: in, domain: stream, dtype: complex, multiplicity: '${ antennas }'}

outputs:
- {label: out, domain: stream, dtype: complex, multiplicity: '${ antennas }'}

asserts:
- ${ 1 <= antennas <= 4 }
- ${ sample_rate > 0 }
- ${ abs(carrier_offset) <= sample_rate / 2 }
- ${ abs(clock_ppm) <= 1000 }
- ${ 0 <= linewidth <= sample_rate }
- ${ abs(iq_gain_db) <= 20 }
- ${ abs(iq_phase_deg) <= 45 }
- ${ 0 <= bits <= 24 }
- ${ min(drop_every, drop_length, center_freq, seed) >= 0 }
- ${ 0 <= low_pass <= sample_rate / 2 }
- ${ dc_blocker == 0 or 2 <= dc_blocker <= 1024 }
- ${ abs(skew) <= 4096 }
- ${ abs(carrier_step) <= sample_rate / 2 }
- ${ step_every * sample_rate >= 1 }
- ${ min(burst_rms, tone_rms) >= 0 }
- ${ burst_length > 0 }
- ${ 0 <= burst_duty <= 1 }
- ${ abs(tone_offset) <= sample_rate / 2 }
- ${ min(underrun_every, underrun_length, outage_every, outage_length) >= 0 }
- ${ not underrun_every or underrun_length <= 100 * underrun_every }
- ${ abs(gain_step_db) <= 100 }

templates:
  imports: from gnuradio import stcdma
  make: |-
    stcdma.radio_impairments(
        antennas=${antennas},
        sample_rate=${sample_rate},
        carrier_offset=${carrier_offset},
        carrier_drift=${carrier_drift},
        clock_ppm=${clock_ppm},
        linewidth=${linewidth},
        iq_gain_db=${iq_gain_db},
        iq_phase_deg=${iq_phase_deg},
        dc=${dc},
        bits=${bits},
        drop_every=${drop_every},
        drop_length=${drop_length},
        tag_drops=${tag_drops},
        center_freq=${center_freq},
        seed=${seed},
        low_pass=${low_pass},
        dc_blocker=${dc_blocker},
        skew=${skew},
        carrier_step=${carrier_step},
        step_every=${step_every},
        burst_rms=${burst_rms},
        burst_length=${burst_length},
        burst_duty=${burst_duty},
        burst_diffuse=${burst_diffuse},
        tone_rms=${tone_rms},
        tone_offset=${tone_offset},
        tone_drift=${tone_drift},
        underrun_every=${underrun_every},
        underrun_length=${underrun_length},
        outage_every=${outage_every},
        outage_length=${outage_length},
        gain_step_db=${gain_step_db})
  callbacks:
  - set_carrier_offset(${carrier_offset})
  - set_clock_ppm(${clock_ppm})
  - configure(carrier_drift=${carrier_drift})
  - configure(linewidth=${linewidth})
  - configure(iq_gain_db=${iq_gain_db})
  - configure(iq_phase_deg=${iq_phase_deg})
  - configure(dc=${dc})
  - configure(bits=${bits})
  - configure(drop_every=${drop_every})
  - configure(drop_length=${drop_length})
  - configure(low_pass=${low_pass})
  - configure(dc_blocker=${dc_blocker})
  - configure(skew=${skew})
  - configure(carrier_step=${carrier_step})
  - configure(step_every=${step_every})
  - configure(burst_rms=${burst_rms})
  - configure(burst_length=${burst_length})
  - configure(burst_duty=${burst_duty})
  - configure(burst_diffuse=${burst_diffuse})
  - configure(tone_rms=${tone_rms})
  - configure(tone_offset=${tone_offset})
  - configure(tone_drift=${tone_drift})
  - configure(underrun_every=${underrun_every})
  - configure(underrun_length=${underrun_length})
  - configure(outage_every=${outage_every})
  - configure(outage_length=${outage_length})
  - configure(gain_step_db=${gain_step_db})

documentation: |-
  What a pair of radios does to a signal. All antennas share one oscillator and one clock, as on one USRP.

  Input, Output: samples, one port per antenna. The first has the tags rx_time, rx_rate and rx_freq, as from a USRP.

  Parameters (all but Antennas, Sample rate, the tags and Seed may change while running):
    Antennas: 1 to 4.
    Sample rate: turns Hz into cycles per sample.
    Carrier offset, Carrier drift: two B210s differ by up to 10 kHz at 2.4 GHz.
    Clock offset: how much faster the transmitter's clock runs.
    Linewidth: of the phase noise, which is a random walk.
    IQ gain, IQ phase: the error of Q against I.
    DC: full scale is 1.
    Converter bits: quantises, and clips I and Q at 1. 0 does neither.
    Drop every, Drop length: after each so many samples, so many are lost. 0 drops none.
    Tag drops: tag each drop, like an overflow. Without it a drop is unannounced, like an RTL-SDR's.
    Tagged frequency: the value of rx_freq.
    Seed: settles the phase noise.
    Low-pass: where the receiver's filter is 6 dB down. 0 has none.
    DC blocker: the length of a DC Blocker in its long form, after the converter. 0 has none.
    Skew: how much later each antenna is than the one before.
    Carrier step, Step every: the carrier goes up and down in turn, as a compensated crystal's does.
    Burst size, Burst length, Burst share of time: noise bursts at random times, like Wi-Fi's. A size of 0 has none.
    Diffuse bursts: each antenna gets other noise. Otherwise each burst comes from one direction.
    Tone size, Tone offset, Tone drift: a carrier in the band. A size of 0 has none.
    Underrun every, Underrun length: after each so many samples the transmitter stalls, and so many zeros are put in. 0 has none.
    Outage every, Outage length: after each so many samples the transmitter is off, and so many are replaced by zeros. 0 has none. Add noise after this block for it to go on through both.
    Gain step: the gain changes by this and back in turn, once in each Step every.

file_format: 1
