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
- {id: tx_antennas, label: Tx antennas, dtype: int, default: '2', options: ['1', '2', '3', '4'], hide: part}
- {id: wanted_user, label: Wanted user, dtype: int, default: '0', hide: part}
- {id: seed, label: Seed, dtype: int, default: '0', hide: part}
- id: modulation
  label: Modulation
  dtype: string
  default: qpsk
  options: [qpsk, bpsk, 8psk]
  option_labels: [QPSK, BPSK, 8-PSK]
  hide: part
- {id: ports, label: Ports, dtype: int, default: '0', hide: part}

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ ports or tx_antennas }
  hide: ${ not add_to_input }

outputs:
- {label: tx, domain: stream, dtype: complex, multiplicity: '${ ports or tx_antennas }'}

asserts:
- ${ 1 <= tx_antennas <= 4 }
- ${ 0 <= users < stcdma.user_count(family, length, tx_antennas) }
- ${ 0 <= wanted_user < stcdma.user_count(family, length, tx_antennas) }
- ${ 0 <= spread_db <= 40 }
- ${ -100 <= power_db <= 100 }
- ${ seed >= 0 }
- ${ modulation in ('qpsk', 'bpsk', '8psk') }
- ${ ports == 0 or tx_antennas <= ports <= 4 }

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
        modulation=${modulation},
        ports=${ports},
        add_to_input=${add_to_input})
  callbacks:
  - set_users(${users})
  - set_tx_antennas(${tx_antennas})
  - set_modulation(${modulation})
  - set_spread_db(${spread_db})
  - set_power_db(${power_db})

documentation: |-
  The other users of a downlink, sending random symbols in step with the wanted user.

  Input: in "Add to the input" mode, the wanted user's chips.
  Output: chips, one port per transmit antenna.

  Parameters:
    Mode: a source, or an adder.
    Users: how many. Change it while running to let users join or leave.
    Mean power, Power spread: the mean and standard deviation of their log-normal powers, relative to the wanted user. Both may change while running.
    Code family, Code length, Tx antennas: as in the wanted user's Code Book.
    Wanted user: the user of the Code Book whose codes are left free.
    Seed: settles their powers and symbols.
    Modulation: QPSK, BPSK or 8-PSK. It may change while running.
    Ports: above 0, there are so many, with zeros past the antennas in use. Tx antennas may then change while running.

file_format: 1
