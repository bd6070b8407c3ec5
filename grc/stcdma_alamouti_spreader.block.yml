id: stcdma_alamouti_spreader
label: Space-Time Spreader
category: '[ST-CDMA]'
flags: [python]

parameters:
- {id: codes, label: Codes, dtype: raw, default: stcdma.code_book()}
- {id: differential, label: Differential, dtype: bool, default: 'False', hide: part}
- {id: ports, label: Ports, dtype: int, default: '0', hide: part}

inputs:
- {label: symbols, domain: stream, dtype: complex}

outputs:
- label: tx
  domain: stream
  dtype: complex
  # Companion counts a new block's ports before it has imported stcdma.
  multiplicity: ${ ports or (min(len(codes), 4) if hasattr(codes[0], "__len__") else 1) }

asserts:
- ${ stcdma.valid_codes(codes) }
- ${ ports == 0 or stcdma.Spreader(codes).tx_antennas <= ports <= 4 }

templates:
  imports: from gnuradio import stcdma
  make: stcdma.alamouti_spreader(codes=${codes}, differential=${differential}, ports=${ports})
  callbacks:
  - set_codes(${codes})

documentation: |-
  Space-time codes and spreads one user's symbols. With two antennas, for the pair (a, b), antenna 1 sends a then -conj(b), and antenna 2 sends b then conj(a).

  Input: symbols of modulus 1.
  Output: chips, one port per transmit antenna. Each code is scaled to unit norm.

  Codes may change while running; the codes must keep their shape.

  Parameters:
    Codes: a Code Book, or rows of +1/-1 or 0/1. One row is a single antenna, two mean Alamouti's code, and three or four Jafarkhani's.
    Differential: code the phase steps, so that the blind receiver's quarter turn does no harm. Set it in the receiver too.
    Ports: above 0, there are so many outputs, with zeros past the antennas in use. The number of rows in Codes may then change while running.

file_format: 1
