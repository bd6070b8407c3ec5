id: stcdma_conditioner
label: Burst and Tone Remover
category: '[ST-CDMA]'
flags: [python]

parameters:
- id: antennas
  label: Antennas
  dtype: int
  default: '2'
  options: ['1', '2', '3', '4']
  hide: part
- {id: samples_per_chip, label: Samples per chip, dtype: int, default: '2', options: ['2', '4', '8']}
- {id: report_every, label: Report every (samples), dtype: int, default: '2000000', hide: part}

inputs:
- {label: in, domain: stream, dtype: complex, multiplicity: '${ antennas }'}

outputs:
- {label: out, domain: stream, dtype: complex, multiplicity: '${ antennas }'}
- {id: removed, domain: message, optional: true}

asserts:
- ${ 1 <= antennas <= 4 }
- ${ 2 <= samples_per_chip <= 16 }
- ${ report_every >= 0 }

templates:
  imports: from gnuradio import stcdma
  make: |-
    stcdma.conditioner(
        antennas=${antennas},
        samples_per_chip=${samples_per_chip},
        report_every=${report_every})

documentation: |-
  Takes DC, narrow-band interferers and bursts out of a spread-spectrum signal. A burst is blanked, or nulled if it reaches several antennas from one direction. A clean signal passes unchanged but for its DC. The Synchroniser and the ST-CDMA Receiver have this built in; use it to look at what they do, or before a receiver of your own.

  Input, Output: samples at any scale, one port per antenna. It holds back up to 4096 chips.
  Messages: "removed", a PDU with a line of text, for a Text Sink. Its metadata has the counts.

  Parameters:
    Antennas: 1 to 4.
    Samples per chip: tells it how wide the wanted signal is.
    Report every: 0 sends no messages.

file_format: 1
