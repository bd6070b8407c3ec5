"""All the users that a joint receiver has had over a whole recording."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._util.arrays import Array
from .roster import User

#: Codes that agree this far are one user's, as its chips were being learnt.
_SAME = 0.7
#: A user that was received for fewer symbols than this may be a passing mistake.
_LEAST_SYMBOLS = 480
#: The level and the SINR are means over about so many of the latest symbols.
_MEMORY = 2400


@dataclass
class Counted:
    """A `User` with its surest codes, and the `symbols` for which it was received."""

    codes: Array
    given: bool
    level_db: float
    sinr_db: float
    doubtful: int
    symbols: int = 0


class Census:
    """Collects a receiver's `users`, which come and go."""

    def __init__(self) -> None:
        self._counted: list[Counted] = []

    @property
    def users(self) -> list[Counted]:
        """The wanted user, and then the others from the strongest down."""
        lasting = [user for user in self._counted[1:] if user.symbols >= _LEAST_SYMBOLS]
        return self._counted[:1] + sorted(lasting, key=lambda user: -user.level_db)

    def add(self, users: Sequence[User], symbols: int) -> None:
        """Take note that these users were received for so many symbols."""
        for user in users if symbols else ():
            counted = self._find(user)
            counted.symbols += symbols
            # The first estimates, made before the other users were cancelled, fade soonest.
            step = min(2 * symbols / min(counted.symbols, _MEMORY), 1)
            counted.level_db += step * (user.level_db - counted.level_db)
            counted.sinr_db += step * (user.sinr_db - counted.sinr_db)
            if user.doubtful <= counted.doubtful:
                counted.codes, counted.doubtful = user.codes, user.doubtful

    def _find(self, user: User) -> Counted:
        matches = [abs(np.mean(each.codes * user.codes)) for each in self._counted]
        if max(matches, default=0) > _SAME:
            return self._counted[int(np.argmax(matches))]
        self._counted.append(Counted(*user))
        return self._counted[-1]
