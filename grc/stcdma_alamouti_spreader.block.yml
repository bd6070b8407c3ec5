id: stcdma_alamouti_spreader
label: Alamouti Spreader
category: '[ST-CDMA]'
flags: [python]

parameters:
- {id: codes, label: Codes, dtype: raw, default: stcdma.code_book()}
- {id: differential, label: Differential, dtype: bool, default: 'False', hide: part}

inputs:
- {label: symbols, domain: stream, dtype: complex}

outputs:
- label: tx
  domain: stream
  dtype: complex
  # Companion counts a new block's ports before it has imported stcdma.
  multiplicity: ${ min(len(codes), 2) if hasattr(codes[0], "__len__") else 1 }

asserts:
- ${ stcdma.valid_codes(codes) }

templates:
  imports: from gnuradio import stcdma
  make: stcdma.alamouti_spreader(codes=${codes}, differential=${differential})
  callbacks:
  - set_codes(${codes})

documentation: |-
  Alamouti-codes and spreads one user's symbols. For the pair (a, b), antenna 1 sends a then -conj(b), and antenna 2 sends b then conj(a).

  Input: QPSK symbols, (+-1 +-j) / sqrt 2.
  Output: chips, one port per transmit antenna. Each code is scaled to unit norm.

  Codes may change while running; the codes must keep their shape.

  Parameters:
    Codes: a Code Book, or rows of +1/-1 or 0/1. Two rows mean Alamouti, one row a single antenna.
    Differential: code the phase steps, so that the blind receiver's quarter turn does no harm. Set it in the receiver too.

file_format: 1
