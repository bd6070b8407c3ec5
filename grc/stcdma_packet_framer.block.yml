id: stcdma_packet_framer
label: Packet Framer
category: '[ST-CDMA]'
flags: [python]

parameters:
- {id: codes, label: Codes, dtype: raw, default: stcdma.code_book()}
- {id: fec, label: Coding, dtype: bool, default: 'True'}

inputs:
- {id: pdus, domain: message, optional: true}

outputs:
- {label: symbols, domain: stream, dtype: complex}

asserts:
- ${ stcdma.valid_codes(codes) }

templates:
  imports: from gnuradio import stcdma
  make: stcdma.packet_framer(codes=${codes}, fec=${fec})

documentation: |-
  Sends each message as a packet with a sync word, a header, whitening and a CRC-32. Between packets it sends random fill, which keeps the receiver locked.

  Input: PDUs of up to 4096 bytes, or text.
  Output: QPSK symbols, without end.

  Parameters:
    Codes: the spreader's. They settle the sync word and the whitening.
    Coding: a rate 1/2 convolutional code from gr-fec. The receiver needs no telling.

file_format: 1
