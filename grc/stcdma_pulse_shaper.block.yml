id: stcdma_pulse_shaper
label: Pulse Shaper
category: '[ST-CDMA]'
flags: [python]

parameters:
- {id: antennas, label: Antennas, dtype: int, default: '2', options: ['1', '2'], hide: part}
- {id: samples_per_chip, label: Samples a chip, dtype: int, default: '2', options: ['2', '4', '8']}
- {id: rolloff, label: Roll-off, dtype: real, default: '0.35', hide: part}
- {id: length, label: Code length (chips), dtype: int, default: '32', hide: part}
- {id: users, label: Users, dtype: real, default: '1'}
- {id: backoff_db, label: Back-off (dB), dtype: real, default: '1', hide: part}

inputs:
- {label: chips, domain: stream, dtype: complex, multiplicity: '${ antennas }'}

outputs:
- {label: tx, domain: stream, dtype: complex, multiplicity: '${ antennas }'}

asserts:
- ${ 1 <= antennas <= 2 }
- ${ 2 <= samples_per_chip <= 16 }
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
        rolloff=${rolloff},
        length=${length},
        users=${users},
        backoff_db=${backoff_db})

documentation: |-
  Root-raised-cosine pulses, scaled so that I and Q stay inside a radio's full scale of 1 whatever is sent.

  Input: chips, one port a transmit antenna.
  Output: samples, 12 chips late.

  Parameters:
    Antennas: 1 or 2.
    Samples a chip, Roll-off: as at the receiver.
    Code length: the spreader's, which sets the size of a chip.
    Users: the sum of all users' amplitudes at the input. That is their number if they are equally strong.
    Back-off: how far under full scale the highest possible peak lies.

file_format: 1
