"""Where a `LinkReceiver`'s symbols come from: the chain's own detector, or a receiver behind it."""

from collections.abc import Mapping
from typing import Any

from .._util.arrays import Array, joined
from ..receivers import Algorithm, Receiver
from ..receivers.joint import given_codes
from ..receivers.receiver import changed_settings
from ..sync.detectors import TrackerState
from .chain import Chain
from .locks import receive_locks
from .outlet import Output, Report


class OwnSymbols:
    """Those of the detector that holds the lock, for the default algorithm and for "joint"."""

    def __init__(self, chain: Chain, kind: type[Algorithm]) -> None:
        self._chain, self._kind, self._settings = chain, kind, kind.Settings

    def reset(self) -> None:
        """It keeps nothing of the stream."""

    def configure(self, changes: Mapping[str, Any]) -> None:
        """Check the algorithm's settings, and change them."""
        model, joint = self._chain.window.narrow, self._chain.joint
        self._settings = changed_settings(self._kind, model, self._settings, changes)
        if joint and changes:
            joint.use_codes(given_codes(model, self._settings.others))

    def symbols(self, output: Output, last: bool) -> tuple[Array, Array | None]:
        """Return the soft symbols for an output, and their SINRs if they are known."""
        return output.soft[0], output.sinrs[0]

    def now(self) -> Report:
        """Return how the newest block was received."""
        chain = self._chain
        if chain.lock is None:
            return Report(0, False, -10.0, chain.timing.carrier, chain.window.taps())
        latest = chain.lock.latest
        seen = latest.state is not TrackerState.COASTING
        return Report(
            0, seen, latest.sinr_db, chain.timing.carrier, chain.window.taps(latest.channel)
        )

    def reports(self) -> list[Report]:
        """Return how the latest symbols were received."""
        return self._chain.output.reports()


class SecondReceiver(OwnSymbols):
    """Those of another algorithm, which is given the aligned chips."""

    def __init__(self, chain: Chain, kind: type[Algorithm]) -> None:
        super().__init__(chain, kind)
        model = chain.window.narrow
        self._receiver, self._count = (
            Receiver(model.waveform, model.paths, model.rx_antennas, kind),
            0,
        )

    def reset(self) -> None:
        self._receiver.reset()

    def configure(self, changes: Mapping[str, Any]) -> None:
        self._receiver.configure(**changes)

    def symbols(self, output: Output, last: bool) -> tuple[Array, Array | None]:
        soft = receive_locks(self._receiver, output.synchronised())
        soft = joined([soft, self._receiver.flush()]) if last else soft
        self._count = len(soft)
        return soft, None

    def now(self) -> Report:
        return self._by_receiver(super().now())

    def reports(self) -> list[Report]:
        seen = [report for report in super().reports() if report.locked]
        latest = self._by_receiver(seen[-1]) if seen else self.now()
        return [latest._replace(symbols=self._count)] * bool(self._count)

    def _by_receiver(self, report: Report) -> Report:
        receiver = self._receiver
        locked = report.locked and receiver.locked
        return report._replace(locked=locked, sinr_db=receiver.sinr_db, channel=receiver.channel)
