id: stcdma_multiuser_receiver
label: ST-CDMA Multiuser Receiver
category: '[ST-CDMA]'
flags: [python]

parameters:
- {id: codes, label: Codes, dtype: raw, default: '[stcdma.code_book(user=n) for n in range(2)]'}
- {id: paths, label: Paths (chips), dtype: int, default: '6'}
- id: rx_antennas
  label: Rx antennas
  dtype: int
  default: '2'
  options: ['1', '2', '3', '4']
  hide: part
- {id: samples_per_chip, label: Samples per chip, dtype: real, default: '2'}
- {id: offset, label: Offset (cycles/sample), dtype: real, default: '0', hide: part}
- {id: rolloff, label: Roll-off, dtype: real, default: '0.35', hide: part}
- id: max_carrier_offset
  label: Carrier range (cycles/chip)
  dtype: real
  default: '0.01'
  hide: part
- {id: max_clock_ppm, label: Clock range (ppm), dtype: real, default: '50', hide: part}
- {id: others, label: Other users' codes, dtype: raw, default: None, hide: part}
- {id: soft_output, label: Soft output, dtype: bool, default: 'False', hide: part}
- {id: sample_rate, label: Sample rate (Hz), dtype: real, default: '0', hide: part}

inputs:
- {label: rx, domain: stream, dtype: complex, multiplicity: '${ rx_antennas }'}

outputs:
- label: soft
  domain: stream
  dtype: complex
  multiplicity: ${ max(len(codes), 1) }
  hide: ${ not soft_output }
- {id: pdus, domain: message, multiplicity: '${ max(len(codes), 1) }', optional: true}
- {id: lock, domain: message, optional: true}
- {id: sinrs, domain: message, optional: true}
- {id: users, domain: message, optional: true}
- {id: carrier, domain: message, optional: true}
- {id: clock, domain: message, optional: true}
- {id: channel, domain: message, optional: true}
- {id: diagnosis, domain: message, optional: true}

asserts:
- ${ len(codes) > 0 and stcdma.valid_others(codes[0], codes) }
- ${ stcdma.valid_others(codes[0], others) }
- ${ stcdma.codes_differ(codes[0]) }
- ${ 8 <= stcdma.Spreader(codes[0]).length <= 1024 }
- ${ 1 <= paths <= min(stcdma.Spreader(codes[0]).length, 128) }
- ${ 1 <= rx_antennas <= 4 }
- ${ max(1.4, 1 + rolloff) <= samples_per_chip <= 100 }
- ${ abs(offset) <= 0.5 }
- ${ 0.1 <= rolloff <= 1 }
- ${ 0 <= max_carrier_offset <= 0.1 }
- ${ 0 <= max_clock_ppm <= 200 }
- ${ sample_rate >= 0 }

templates:
  imports: from gnuradio import stcdma
  make: |-
    stcdma.multiuser_receiver(
        codes=${codes},
        paths=${paths},
        rx_antennas=${rx_antennas},
        samples_per_chip=${samples_per_chip},
        offset=${offset},
        rolloff=${rolloff},
        max_carrier_offset=${max_carrier_offset},
        max_clock_ppm=${max_clock_ppm},
        others=${others},
        soft_output=${soft_output},
        sample_rate=${sample_rate})
  callbacks:
  - set_codes(${codes})
  - set_offset(${offset})

documentation: |-
  Receives several users of one transmitter together, with one lock and one channel estimate. Each is cancelled from the others.

  Input: a radio's samples at any scale, one port per antenna.
  Output: each user's soft symbols, if asked for.
  Messages: "pdus0", "pdus1" and so on, each user's good packets; "sinrs", a pair that holds each user's SINR in dB; "users", a pair that counts all the users found; the rest as on ST-CDMA Receiver.

  Codes and Offset may change while running; the codes must keep their shape.

  Parameters:
    Codes: a list of Code Books, one for each output. The lock is taken on the first, so that user must be sending.
    Other users' codes: a list of users to cancel that need no output, or None. Any that are not listed are learnt.
    Soft output: adds the streams.
    Paths, Rx antennas, Samples per chip, Offset, Roll-off, Carrier range, Clock range, Sample rate: as on ST-CDMA Receiver.

file_format: 1
