id: stcdma_pilot_remover
label: Pilot Remover
category: '[ST-CDMA]'
flags: [python]

parameters:
- {id: pilots, label: Pilots, dtype: raw, default: stcdma.qpsk.POINTS}
- {id: pilot_period, label: Pilot period (symbols), dtype: int, default: '100'}

inputs:
- {label: in, domain: stream, dtype: complex}

outputs:
- {label: out, domain: stream, dtype: complex}

asserts:
- ${ stcdma.PilotRemover(pilots, pilot_period) is not None }

templates:
  imports: from gnuradio import stcdma
  make: stcdma.pilot_remover(pilots=${pilots}, pilot_period=${pilot_period})

documentation: |-
  Takes the pilots out again, after a receiver that was given them.

  Input: soft symbols, from the first of the stream.
  Output: the same, without the pilots.

  Parameters:
    Pilots: a list of points of the constellation.
    Pilot period: the pilots open every so many symbols on the air, themselves included.

file_format: 1
