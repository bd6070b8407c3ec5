id: variable_stcdma_code_book
label: Code Book
category: '[ST-CDMA]'
flags: [show_id, python]

parameters:
- id: family
  label: Family
  dtype: string
  default: random
  options: [random, gold, kasami, walsh, gps, file]
  option_labels: [Random, Gold, Kasami, Scrambled Walsh, GPS C/A, From a file]
- id: length
  label: Length (chips)
  dtype: int
  default: '32'
  hide: ${ 'all' if family in ('gps', 'file') else 'none' }
- id: user
  label: User
  dtype: int
  default: '0'
  hide: ${ 'all' if family == 'file' else 'none' }
- id: tx_antennas
  label: Tx antennas
  dtype: int
  default: '2'
  options: ['1', '2', '3', '4']
  hide: ${ 'all' if family in ('gps', 'file') else 'none' }
- id: path
  label: Code file
  dtype: file_open
  default: ''
  hide: ${ 'none' if family == 'file' else 'all' }

value: ${ stcdma.code_book(family, 1023 if family == 'gps' else length, user, tx_antennas, path if family == 'file' else '') }

templates:
  imports: from gnuradio import stcdma
  var_make: >-
    self.${id} = ${id} = stcdma.code_book(family=${family}, length=${ 1023 if family() == 'gps' else length },
    user=${user}, tx_antennas=${tx_antennas}, path=${ path if family() == 'file' else "''" })
  # By position: Companion would take a keyword, such as user, for a variable of that name.
  callbacks:
  - >-
    self.set_${id}(stcdma.code_book(${family}, ${ 1023 if family() == 'gps' else length },
    ${user}, ${tx_antennas}, ${ path if family() == 'file' else "''" }))

documentation: |-
  One user's spreading codes, as a variable. Give its ID to the Codes parameter of other blocks.
  A user has the same codes on every machine. A slider on User switches the blocks while they run.

  Parameters:
    Family: Random has any length from 4 to 1024. Gold has 31, 63, 127, 511 or 1023. Kasami has 15, 63, 255 or 1023. Scrambled Walsh has a power of two. GPS C/A has 1023, and one antenna.
    Length: chips per symbol.
    User: which user of the family, from 0. For GPS it is the PRN, from 1 to 32.
    Tx antennas: 1; 2 for Alamouti's code; or 3 or 4 for Jafarkhani's.
    Code file: +1/-1 or 0/1, one row per transmit antenna.

file_format: 1
