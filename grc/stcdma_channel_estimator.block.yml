id: stcdma_channel_estimator
label: Blind Channel Estimator
category: '[ST-CDMA]'
flags: [python]

parameters:
- {id: codes, label: Codes, dtype: raw, default: stcdma.code_book()}
- {id: paths, label: Paths (chips), dtype: int, default: '6'}
- id: rx_antennas
  label: Rx antennas
  dtype: int
  default: '1'
  options: ['1', '2', '3', '4']
  hide: part
- id: method
  label: Method
  dtype: string
  default: power
  options: [power, eigenvector, subspace]
  option_labels: [Power method, Exact eigenvector, Noise subspace]
- {id: forgetting, label: Forgetting (per pair), dtype: real, default: '0.998', hide: part}
- {id: power, label: Power p, dtype: int, default: '2', options: ['1', '2'], hide: part}
- {id: two_matrix, label: Two-matrix update, dtype: bool, default: 'True', hide: part}
- {id: report_every, label: Report every (symbols), dtype: int, default: '1200', hide: part}

inputs:
- {label: in, domain: stream, dtype: complex, multiplicity: '${ rx_antennas }'}

outputs:
- {label: out, domain: stream, dtype: complex, multiplicity: '${ rx_antennas }'}
- {id: channel, domain: message, optional: true}

asserts:
- ${ stcdma.valid_codes(codes) }
- ${ stcdma.codes_differ(codes) }
- ${ 1 <= paths <= stcdma.Spreader(codes).length }
- ${ 1 <= rx_antennas <= 4 }
- ${ method in ('power', 'eigenvector', 'subspace') }
- ${ 0 < forgetting <= 1 }
- ${ power in (1, 2) }
- ${ report_every >= 0 }
- ${ stcdma.SignalModel(codes, paths, rx_antennas) }

templates:
  imports: from gnuradio import stcdma
  make: |-
    stcdma.channel_estimator(
        codes=${codes},
        paths=${paths},
        rx_antennas=${rx_antennas},
        forgetting=${forgetting},
        power=${power},
        two_matrix=${two_matrix},
        method=${method},
        report_every=${report_every})
  callbacks:
  - set_codes(${codes})
  - set_forgetting(${forgetting})

documentation: |-
  The paper's blind subspace channel estimator. Each receive antenna's taps have unit energy and an unknown phase, which turns the two transmit antennas' taps in opposite directions.

  Input: aligned chips, one port per receive antenna.
  Output: the same chips. Port 0 has a "stcdma_channel" tag every 120 symbols, which the receiver can use.
  Message "channel": the taps as a PDU, which a QT GUI Time Sink can plot.

  Codes may change while running; the codes must keep their shape.

  Parameters:
    Codes: a Code Book, or rows of +1/-1 or 0/1.
    Paths: taps to estimate for each antenna pair.
    Rx antennas: 1 to 4.
    Method: one step of the power method per pair, the exact eigenvector, or the rival that tracks the noise subspace.
    Forgetting: in (0, 1]. It may change while running.
    Power p: the power of the inverse covariance. 2 is more accurate.
    Two-matrix update: use both symbols of a pair.
    Report every: 0 sends no messages.

file_format: 1
