id: stcdma_packet_deframer
label: Packet Deframer
category: '[ST-CDMA]'
flags: [python]

parameters:
- {id: codes, label: Codes, dtype: raw, default: stcdma.code_book()}

inputs:
- {label: soft, domain: stream, dtype: complex}

outputs:
- {id: pdus, domain: message, optional: true}
- {id: counts, domain: message, optional: true}

asserts:
- ${ stcdma.valid_codes(codes) }

templates:
  imports: from gnuradio import stcdma
  make: stcdma.packet_deframer(codes=${codes})
  callbacks:
  - set_codes(${codes})

documentation: |-
  Finds a Packet Framer's packets, coded or not, and settles the receiver's quarter turn.

  Input: soft symbols.
  Messages: "pdus", the packets whose CRC holds, each with its sequence number; "counts" of detected, good and bad packets.

  Codes may change while running; the codes must keep their shape.

  Parameters:
    Codes: as at the framer.

file_format: 1
