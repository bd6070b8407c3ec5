"""The joint detector as one of the receivers."""

from dataclasses import dataclass
from typing import Any

from ..._util.arrays import Array
from ...metrics.quality import Quality
from ...waveform.model import SignalModel
from ..algorithm import Algorithm, NoSettings
from ..ddls import Ddls
from .detector import JointDetector
from .roster import User, given_codes


@dataclass(frozen=True, eq=False)
class JointSettings:
    """others: other users' codes, shape (users, tx, N), or None. Any that it lacks are learnt."""

    others: Any = None


class Joint(Algorithm):
    """Cancels the other users of the wanted user's transmitter, beside the default receiver."""

    Settings = JointSettings
    recovers = True

    def __init__(self, model: SignalModel, settings: Any) -> None:
        super().__init__(model, settings)
        self._linear, self._quality = Ddls(model, NoSettings()), Quality()
        self._others = settings.others
        self.detector = JointDetector(model, given_codes(model, settings.others))

    @classmethod
    def check(cls, model: SignalModel, settings: Any) -> None:
        model.waveform.require_qpsk("the joint receiver", "leave algorithm out")
        model.check_dimension()
        given_codes(model, settings.others)

    @property
    def users(self) -> list[User]:
        return self.detector.users

    def succeed(self, earlier: Algorithm) -> None:
        if isinstance(earlier, Joint) and earlier._others is self._others:
            self.detector = earlier.detector
            self.detector.restart()

    def step(self, observations: Array) -> Array:
        linear = self._linear
        if self.settings.others is not self._others:
            self._others = self.settings.others
            self.detector.use_codes(given_codes(self.model, self._others))
        linear.given_channel = self.given_channel
        soft = linear.step(observations)
        if len(linear.held.symbols):
            self._quality.update(linear.held.symbols)
        chips = observations[:, :, : self.model.length].swapaxes(0, 1)
        channel = linear.channel if self._trusted else None
        self.detector.take(chips.reshape(len(chips), -1), channel)
        return self._chosen(soft)

    def drain(self) -> Array:
        return self._chosen(self._linear.drain())

    @property
    def _trusted(self) -> bool:
        return self._linear.confident and not self._quality.lacks_constellation

    def _chosen(self, linear: Array) -> Array:
        if not len(linear):
            return linear
        soft = self.detector.give(linear, self._trusted)[0][:, 0]
        self.confident = self._linear.confident or self.detector.explained
        # Taps from outside bind the linear receiver. The joint detector only starts from them.
        own, linear_channel = self.given_channel is None, self._linear.channel
        self.channel = self.detector.channel(linear_channel) if own else linear_channel
        return soft
