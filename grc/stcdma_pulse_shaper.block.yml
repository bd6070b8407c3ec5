id: stcdma_pulse_shaper
label: Pulse Shaper
category: '[ST-CDMA]'
flags: [python]

parameters:
- {id: antennas, label: Antennas, dtype: int, default: '2', options: ['1', '2', '3', '4'], hide: part}
- {id: samples_per_chip, label: Samples per chip, dtype: real, default: '2'}
- {id: offset, label: Offset (cycles/sample), dtype: real, default: '0', hide: part}
- {id: rolloff, label: Roll-off, dtype: real, default: '0.35', hide: part}
- {id: length, label: Code length (chips), dtype: int, default: '32', hide: part}
- {id: users, label: Users, dtype: real, default: '1'}
- {id: backoff_db, label: Back-off (dB), dtype: real, default: '1', hide: part}

inputs:
- {label: chips, domain: stream, dtype: complex, multiplicity: '${ antennas }'}

outputs:
- {label: tx, domain: stream, dtype: complex, multiplicity: '${ antennas }'}

asserts:
- ${ 1 <= antennas <= 4 }
- ${ max(1.4, 1 + rolloff) <= samples_per_chip <= 100 }
- ${ abs(offset) <= 0.5 - (1 + rolloff) / (2 * samples_per_chip) + 1e-9 }
- ${ 0.1 <= rolloff <= 1 }
- ${ 4 <= length <= 1024 }
- ${ users > 0 }
- ${ 0 <= backoff_db <= 100 }

templates:
  imports: from gnuradio import stcdma
  make: |-
    stcdma.pulse_shaper(
        antennas=${antennas},
        samples_per_chip=${samples_per_chip},
        offset=${offset},
        rolloff=${rolloff},
        length=${length},
        users=${users},
        backoff_db=${backoff_db})
  callbacks:
  - set_users(${users})
  - set_offset(${offset})

documentation: |-
  Root-raised-cosine pulses, scaled so that I and Q stay inside a radio's full scale of 1 whatever is sent.

  Input: chips, one port per transmit antenna.
  Output: samples, 12 chips late.

  Users and Offset may change while running.

  Parameters:
    Antennas: 1 to 4.
    Samples per chip: the sample rate over the chip rate, from 1.4 to 100, whole or not. The two ends need not agree.
    Offset: where the signal lies from the radio's centre, in Hz over the sample rate. It keeps the signal clear of DC.
    Roll-off: of the root-raised-cosine pulse. The two ends must agree.
    Code length: the spreader's, which sets the size of a chip.
    Users: the sum of all users' amplitudes at the input. That is their number if they are equally strong.
    Back-off: how far under full scale the highest possible peak lies.

file_format: 1
