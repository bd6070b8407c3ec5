id: stcdma_multiuser_transmitter
label: ST-CDMA Multiuser Transmitter
category: '[ST-CDMA]'
flags: [python]

parameters:
- {id: codes, label: Codes, dtype: raw, default: '[stcdma.code_book(user=n) for n in range(2)]'}
- {id: powers_db, label: Powers (dB), dtype: raw, default: None}
- {id: samples_per_chip, label: Samples per chip, dtype: real, default: '2'}
- {id: offset, label: Offset (cycles/sample), dtype: real, default: '0', hide: part}
- {id: rolloff, label: Roll-off, dtype: real, default: '0.35', hide: part}
- {id: fec, label: Coding, dtype: bool, default: 'True'}
- {id: backoff_db, label: Back-off (dB), dtype: real, default: '1', hide: part}
- {id: packet_version, label: Packet version, dtype: int, default: '2', options: ['1', '2'], hide: part}
- {id: queue_symbols, label: Queue (symbols), dtype: int, default: '0', hide: part}

inputs:
- {id: pdus, domain: message, multiplicity: '${ max(len(codes), 1) }', optional: true}

outputs:
- label: tx
  domain: stream
  dtype: complex
  # Companion counts a new block's ports before it has imported stcdma.
  multiplicity: ${ min(len(codes[0]), 4) if len(codes) and hasattr(codes[0], "__len__") else 1 }

asserts:
- ${ len(codes) > 0 and stcdma.valid_others(codes[0], codes) }
- ${ powers_db is None or len(powers_db) == len(codes) }
- ${ max(1.4, 1 + rolloff) <= samples_per_chip <= 100 }
- ${ abs(offset) <= 0.5 - (1 + rolloff) / (2 * samples_per_chip) + 1e-9 }
- ${ 0.1 <= rolloff <= 1 }
- ${ 0 <= backoff_db <= 100 }
- ${ packet_version in (1, 2) }
- ${ queue_symbols >= 0 }

templates:
  imports: from gnuradio import stcdma
  make: |-
    stcdma.multiuser_transmitter(
        codes=${codes},
        powers_db=${powers_db},
        samples_per_chip=${samples_per_chip},
        offset=${offset},
        rolloff=${rolloff},
        fec=${fec},
        backoff_db=${backoff_db},
        packet_version=${packet_version},
        queue_symbols=${queue_symbols})
  callbacks:
  - set_codes(${codes})
  - set_powers_db(${powers_db})
  - set_offset(${offset})

documentation: |-
  A base station: each user has its own codes, queue and power, and all are summed into one signal.

  Input: a port for each user, for PDUs of up to 4096 bytes, or text.
  Output: samples for a radio, one port per transmit antenna, without end. They never reach full scale.

  Codes, Powers and Offset may change while running; the codes must keep their number and shape.

  Parameters:
    Codes: a list of Code Books, one for each user.
    Powers: a list, or None for 0 dB each. A user at None or -inf is off, and its packets wait. At 0 dB each the users just fill the converter; if they would overfill it, all are turned down alike.
    Samples per chip: the sample rate over the chip rate, from 1.4 to 100, whole or not.
    Offset: where the signal lies from the radio's centre, in Hz over the sample rate.
    Roll-off: of the root-raised-cosine pulse. The two ends must agree.
    Coding: a rate 1/2 convolutional code from gr-fec. The receiver needs no telling.
    Back-off: how far under full scale the highest possible peak lies.
    Packet version: 2 is interleaved, and survives bursts, fades and phase slips.
    Queue: above 0, a user's PDUs are dropped while those that wait would take so many symbol periods to send.

file_format: 1
