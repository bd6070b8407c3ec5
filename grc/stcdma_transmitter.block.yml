id: stcdma_transmitter
label: ST-CDMA Transmitter
category: '[ST-CDMA]'
flags: [python]

parameters:
- {id: codes, label: Codes, dtype: raw, default: stcdma.code_book()}
- {id: samples_per_chip, label: Samples per chip, dtype: real, default: '2'}
- {id: offset, label: Offset (cycles/sample), dtype: real, default: '0', hide: part}
- {id: rolloff, label: Roll-off, dtype: real, default: '0.35', hide: part}
- {id: fec, label: Coding, dtype: bool, default: 'True'}
- {id: other_users, label: Other users, dtype: int, default: '0'}
- {id: backoff_db, label: Back-off (dB), dtype: real, default: '1', hide: part}
- id: stream_bytes
  label: Byte input (packet size)
  dtype: int
  default: '0'
  hide: ${ 'none' if stream_bytes else 'part' }
- {id: packet_version, label: Packet version, dtype: int, default: '2', options: ['1', '2']}

inputs:
- {id: pdus, domain: message, optional: true}
- {label: bytes, domain: stream, dtype: byte, hide: '${ not stream_bytes }'}

outputs:
- label: tx
  domain: stream
  dtype: complex
  # Companion counts a new block's ports before it has imported stcdma.
  multiplicity: ${ min(len(codes), 2) if hasattr(codes[0], "__len__") else 1 }

asserts:
- ${ stcdma.valid_codes(codes) }
- ${ max(1.4, 1 + rolloff) <= samples_per_chip <= 100 }
- ${ abs(offset) <= 0.5 - (1 + rolloff) / (2 * samples_per_chip) + 1e-9 }
- ${ 0.1 <= rolloff <= 1 }
- ${ 0 <= other_users <= 1024 }
- ${ 0 <= backoff_db <= 100 }
- ${ 0 <= stream_bytes <= 4096 }
- ${ packet_version in (1, 2) }

templates:
  imports: from gnuradio import stcdma
  make: |-
    stcdma.transmitter(
        codes=${codes},
        samples_per_chip=${samples_per_chip},
        offset=${offset},
        rolloff=${rolloff},
        fec=${fec},
        other_users=${other_users},
        backoff_db=${backoff_db},
        stream_bytes=${stream_bytes},
        packet_version=${packet_version})
  callbacks:
  - set_codes(${codes})
  - set_other_users(${other_users})
  - set_offset(${offset})

documentation: |-
  A whole transmitter: Packet Framer, Alamouti Spreader and Pulse Shaper.

  Input: PDUs of up to 4096 bytes, or text. Past 65536 waiting, they are dropped and counted.
  Output: samples for a radio, one port per transmit antenna, without end.

  Codes, Other users and Offset may change while running; the codes must keep their shape.

  Parameters:
    Codes: a Code Book. Two rows mean Alamouti, one row a single antenna.
    Samples per chip: the sample rate over the chip rate, from 1.4 to 100, whole or not. The two ends need not agree.
    Offset: where the signal lies from the radio's centre, in Hz over the sample rate. It keeps the signal clear of DC.
    Roll-off: of the root-raised-cosine pulse. The two ends must agree.
    Coding: a rate 1/2 convolutional code from gr-fec. The receiver needs no telling.
    Other users: adds so many users of equal power, with random codes and symbols.
    Back-off: how far under full scale the highest possible peak lies.
    Byte input: above 0, adds an input that is sent in packets of up to this many bytes, after 4608 symbols for the receiver to lock. It is read only as fast as it is sent, so a File Source loses nothing.
    Packet version: 2 is interleaved, and survives bursts, fades and phase slips. Choose 1 only for gr-stcdma 0.1, which reads nothing else.

file_format: 1
