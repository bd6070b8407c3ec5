id: stcdma_packet_framer
label: Packet Framer
category: '[ST-CDMA]'
flags: [python]

parameters:
- {id: codes, label: Codes, dtype: raw, default: stcdma.code_book()}
- {id: fec, label: Coding, dtype: bool, default: 'True'}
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
- {label: symbols, domain: stream, dtype: complex}

asserts:
- ${ stcdma.valid_codes(codes) }
- ${ 0 <= stream_bytes <= 4096 }
- ${ packet_version in (1, 2) }

templates:
  imports: from gnuradio import stcdma
  make: stcdma.packet_framer(codes=${codes}, fec=${fec}, stream_bytes=${stream_bytes}, packet_version=${packet_version})
  callbacks:
  - set_codes(${codes})

documentation: |-
  Sends each message as a packet with a sync word, a header, whitening and a CRC-32. Between packets it sends random fill, which keeps the receiver locked.

  Input: PDUs of up to 4096 bytes, or text. Past 65536 waiting, they are dropped and counted.
  Output: QPSK symbols, without end.

  Codes may change while running; the codes must keep their shape.

  Parameters:
    Codes: the spreader's. They settle the sync word and the whitening.
    Coding: a rate 1/2 convolutional code from gr-fec. The receiver needs no telling.
    Byte input: above 0, adds an input that is sent in packets of up to this many bytes, after 1024 symbols for the receiver to lock. It is read only as fast as it is sent, so a File Source loses nothing.
    Packet version: 2 is interleaved, and survives bursts, fades and phase slips. Choose 1 only for gr-stcdma 0.1, which reads nothing else.

file_format: 1
