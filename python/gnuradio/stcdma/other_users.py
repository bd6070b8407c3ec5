"""The Other Users block."""

from stcdma import OtherUsers
from stcdma._util import checks
from stcdma._util.arrays import Array

from .stream_block import StreamBlock, Tag


class other_users(StreamBlock):
    """The other users' chips out, one port per transmit antenna.

    Args:
        users, spread_db, power_db: As for `stcdma.OtherUsers`.
        family, length, tx_antennas, wanted_user, seed, modulation, ports: The same.
        add_to_input: Add them to chips that come in. Otherwise the block is a source.
    """

    def __init__(
        self,
        users: int = 9,
        spread_db: float = 3.0,
        power_db: float = 0.0,
        family: str = "random",
        length: int = 32,
        tx_antennas: int = 2,
        wanted_user: int = 0,
        seed: int = 0,
        add_to_input: bool = False,
        modulation: str = "qpsk",
        ports: int = 0,
    ) -> None:
        others = OtherUsers(
            users,
            spread_db,
            power_db,
            family,
            length,
            tx_antennas,
            wanted_user,
            seed,
            modulation,
            ports,
        )
        inputs = others.ports if checks.flag("add_to_input", add_to_input) else 0
        super().__init__("other_users", inputs, others.ports, tags_by_port=True)
        self._others = others

    def set_users(self, users: int) -> None:
        """Change the number of `users`, so that some join or leave."""
        with self.mutex:
            self._others.set_users(users)

    def set_tx_antennas(self, tx_antennas: int) -> None:
        """Change `tx_antennas`, up to the number of ports."""
        with self.mutex:
            self._others.set_tx_antennas(tx_antennas)

    def set_modulation(self, modulation: str) -> None:
        """Change `modulation`."""
        with self.mutex:
            self._others.set_modulation(modulation)

    def set_spread_db(self, spread_db: float) -> None:
        """Change `spread_db`, the standard deviation of the users' powers."""
        with self.mutex:
            self._others.set_spread_db(spread_db)

    def set_power_db(self, power_db: float) -> None:
        """Change `power_db`, the mean of the users' powers."""
        with self.mutex:
            self._others.set_power_db(power_db)

    def reset(self) -> None:
        self._others.reset()

    def generate(self, count: int) -> Array:
        return self._others.generate(count)

    def transform(self, samples: Array, tags: list[Tag]) -> Array:
        return samples + self.generate(samples.shape[1])
