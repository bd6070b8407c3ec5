id: stcdma_ber_meter
label: BER Meter
category: '[ST-CDMA]'
flags: [python]

parameters:
- {id: window, label: Window (symbols), dtype: int, default: '10000'}
- {id: skip, label: Skip (symbols), dtype: int, default: '0'}
- {id: max_delay, label: Max delay (symbols), dtype: int, default: '512', hide: part}
- id: modulation
  label: Modulation
  dtype: string
  default: qpsk
  options: [qpsk, bpsk, 8psk]
  option_labels: [QPSK, BPSK, 8-PSK]
  hide: part

inputs:
- {label: sent, domain: stream, dtype: complex}
- {label: soft, domain: stream, dtype: complex}

outputs:
- {label: recent, domain: stream, dtype: float, optional: true}
- {id: ber, domain: message, optional: true}

asserts:
- ${ 1 <= window <= 2**28 }
- ${ skip >= 0 }
- ${ 0 <= max_delay <= 65536 }
- ${ modulation in ('qpsk', 'bpsk', '8psk') }

templates:
  imports: from gnuradio import stcdma
  make: stcdma.ber_meter(max_delay=${max_delay}, skip=${skip}, window=${window}, modulation=${modulation})
  callbacks:
  - set_modulation(${modulation})

documentation: |-
  Counts bit errors. It finds the delay and the phase ambiguity between its inputs by itself, and finds them again after a slip.

  Input: the sent symbols, and the received ones.
  Output: the BER over the window, once every 256 symbols. It is 0.5 until the streams are aligned.
  Message "ber": the same, as a pair.

  Parameters:
    Window: how many of the latest symbols the output covers. The method ber() covers all since alignment. overall_ber() also counts the time before it, and slips.
    Skip: symbols to leave out while the receiver converges.
    Max delay: how far either stream may lag.
    Modulation: QPSK, BPSK or 8-PSK, with Gray coding. It may change while running.

file_format: 1
