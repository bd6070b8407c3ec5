id: stcdma_pilot_inserter
label: Pilot Inserter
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
- ${ stcdma.PilotInserter(pilots, pilot_period) is not None }

templates:
  imports: from gnuradio import stcdma
  make: stcdma.pilot_inserter(pilots=${pilots}, pilot_period=${pilot_period})

documentation: |-
  Puts known symbols into a stream, before the spreader. Give the receiver the same, and its output has no phase ambiguity.

  Input: data symbols.
  Output: the same, with the pilots.

  Parameters:
    Pilots: a list of points of the constellation.
    Pilot period: the pilots open every so many symbols on the air, themselves included.

file_format: 1
