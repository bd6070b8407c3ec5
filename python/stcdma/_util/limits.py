"""Sizes past which a request is refused at once. Each is well above real use."""

MIN_CODE_LENGTH = 4
MAX_CODE_LENGTH = 1024
MAX_PATHS = 128
MAX_TX_ANTENNAS = MAX_RX_ANTENNAS = 4
#: Chips in one observation, over all antennas. A covariance matrix has this many rows.
MAX_DIMENSION = 4096
MAX_USERS = 1024
#: Longest path delay of a simulated channel, in samples.
MAX_DELAY = 4096
MAX_TEXT_BYTES = 1 << 20
MAX_METADATA_BYTES = 1 << 26
#: The receive chain's shortest code. Shorter ones cannot tell one user from another.
MIN_CHAIN_CODE_LENGTH = 8
#: The blind search tries every boundary, so its cost grows as the fourth power of the code length.
#: Longer codes are searched for by correlation alone.
MAX_BLIND_CODE_LENGTH = 256
#: The fewest symbols, at the end of the input, that are still searched.
MIN_SEARCHED_SYMBOLS = 80
#: The widest searches, either way: in cycles per chip, and in parts per million.
MAX_CARRIER_OFFSET, MAX_CLOCK_PPM = 0.1, 200
#: Pulses are made directly at whole rates up to this. Other rates are resampled.
MAX_SAMPLES_PER_CHIP = 16
#: A radio's samples per chip. At roll-off 0.35 the signal takes 1.35.
MIN_RADIO_RATE, MAX_RADIO_RATE = 1.4, 100
#: Chips by which one receive antenna may lead or lag another, and still be combined with it.
MAX_SKEW = 24
#: Chips in the longest gap that a lock is carried over: by then the clock may be a chip out.
MAX_GAP = 1 << 21
MAX_PAYLOAD_BYTES = 4096
MAX_FILE_BYTES = 1 << 30
MAX_QUEUED_BYTES = 1 << 26
#: Messages that a block keeps waiting. At 1 Mchip/s that is over ten minutes of the shortest.
MAX_QUEUED_MESSAGES = 1 << 16
#: Chips in one run of an experiment, which is held in memory.
MAX_RUN_CHIPS = 1 << 25
