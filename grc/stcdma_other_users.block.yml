id: stcdma_other_users
label: Other Users
category: '[ST-CDMA]'
flags: [python]

parameters:
- id: add_to_input
  label: Mode
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Source, Add to the input]
  hide: part
- {id: users, label: Users, dtype: int, default: '9'}
- {id: power_db, label: Mean power (dB), dtype: real, default: '0'}
- {id: spread_db, label: Power spread (dB), dtype: real, default: '3'}
- id: family
  label: Code family
  dtype: string
  default: random
  options: [random, gold, kasami, walsh]
  option_labels: [Random, Gold, Kasami, Scrambled Walsh]
  hide: part
- {id: length, label: Code length (chips), dtype: int, default: '32', hide: part}
- {id: tx_antennas, label: Tx antennas, dtype: int, default: '2', options: ['1', '2'], hide: part}
- {id: wanted_user, label: Wanted user, dtype: int, default: '0', hide: part}
- {id: seed, label: Seed, dtype: int, default: '0', hide: part}

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ tx_antennas }
  hide: ${ not add_to_input }

outputs:
- {label: tx, domain: stream, dtype: complex, multiplicity: '${ tx_antennas }'}

asserts:
- ${ 1 <= tx_antennas <= 2 }
- ${ 0 <= users < stcdma.user_count(family, length, tx_antennas) }
- ${ 0 <= wanted_user < stcdma.user_count(family, length, tx_antennas) }
- ${ 0 <= spread_db <= 40 }
- ${ -100 <= power_db <= 100 }
- ${ seed >= 0 }

templates:
  imports: from gnuradio import stcdma
  make: |-
    stcdma.other_users(
        users=${users},
        spread_db=${spread_db},
        power_db=${power_db},
        family=${family},
        length=${length},
        tx_antennas=${tx_antennas},
        wanted_user=${wanted_user},
        seed=${seed},
        add_to_input=${add_to_input})
  callbacks:
  - set_users(${users})
  - set_spread_db(${spread_db})
  - set_power_db(${power_db})

documentation: |-
  The other users of a downlink, sending random QPSK in step with the wanted user.

  Input: in "Add to the input" mode, the wanted user's chips.
  Output: chips, one port per transmit antenna.

  Parameters:
    Mode: a source, or an adder.
    Users: how many. Change it while running to let users join or leave.
    Mean power, Power spread: the mean and standard deviation of their log-normal powers, relative to the wanted user. Both may change while running.
    Code family, Code length, Tx antennas: as in the wanted user's Code Book.
    Wanted user: the user of the Code Book whose codes are left free.
    Seed: settles their powers and symbols.

file_format: 1
