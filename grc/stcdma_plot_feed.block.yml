id: stcdma_plot_feed
label: Plot Feed
category: '[ST-CDMA]'
flags: [python]

parameters:
- {id: inputs, label: Inputs, dtype: int, default: '1', options: ['1', '2', '3', '4'], hide: part}
- id: mode
  label: Mode
  dtype: string
  default: history
  options: [history, log10, taps]
  option_labels: [History, History of log10, Tap sizes]
- {id: length, label: Length (points), dtype: int, default: '200', hide: part}
- {id: scale, label: Scale, dtype: real, default: '1', hide: part}

inputs:
- {id: in, domain: message, multiplicity: '${ inputs }'}

outputs:
- {label: out, domain: stream, dtype: float, vlen: '${ length }', multiplicity: '${ inputs }'}

asserts:
- ${ 1 <= inputs <= 4 }
- ${ 2 <= length <= 8192 }

templates:
  imports: from gnuradio import stcdma
  make: |-
    stcdma.plot_feed(
        inputs=${inputs},
        mode=${mode},
        length=${length},
        scale=${scale})

documentation: |-
  Turns our messages into vectors that a QT GUI Vector Sink draws: a scrolling history, or several sets of taps on one plot.

  Input: messages, one port per curve.
  Output: a vector for each, given twice, ten times a second, without end.

  Parameters:
    Inputs: 1 to 4.
    Mode: the latest values of a number such as the SINR; their logarithms, for a BER, with 0 drawn as -5; or the sizes of the taps in a PDU, scaled to unit energy.
    Length: the sink's vector size. 200 points of history are 20 seconds.
    Scale: multiplies each number.

file_format: 1
