"""`bench live` and `bench traffic` report what happened. Nothing here depends on speed."""

import re
from functools import partial
from types import SimpleNamespace

import pytest

from stcdma_cli.benchmarks import live, stand_ins, traffic
from stcdma_cli.benchmarks.signals import Signal


def test_live_finds_each_links_limit(command, monkeypatch):
    limits = iter([2.1e6, 0.6e6])

    def receive(signal, files, repeats, rate, known={}):  # noqa: B006
        over = rate > (known.get(signal.fdt) or known.setdefault(signal.fdt, next(limits)))
        return 1000 * over, 0.25 * over

    monkeypatch.setattr(live, "time_block", lambda *_: SimpleNamespace(seconds=2.0))
    monkeypatch.setattr(live, "_receive", receive)
    monkeypatch.setattr(live, "_transmit", lambda rate, scale: int(rate > 1.3e6))
    monkeypatch.setattr(Signal, "write", lambda *_: [])
    status, output, _ = command("bench", "live")
    assert status == 0
    assert re.search(r"static +2.00 Mchip/s +0.0% at 1.00 Mchip/s", output)
    assert re.search(r"5 Hz +0.59 Mchip/s +25.0% at 1.00 Mchip/s", output)
    assert re.search(r"10 users +1.19 Mchip/s", output)
    assert "one of 2 tries" in output


@pytest.mark.parametrize("stall", [0, 0.1])
def test_live_counts_what_a_radio_really_loses(monkeypatch, tmp_path, stall):
    def clocked(kind, *arguments, **options):
        def clock():
            late = stall * (radio.position > 200_000 and not radio.missed)
            return 0 if radio._start is None else radio.position / 2e6 + 0.004 + late

        radio = kind(*arguments, **options, clock=clock)
        return radio

    for name in ("ClockedSource", "ClockedSink"):
        monkeypatch.setattr(live, name, partial(clocked, getattr(stand_ins, name)))
    signal = Signal(2, radio=True, symbols=12000, payload_bytes=32)
    missed, lost = live._receive(signal, signal.write(tmp_path), 1, 1e6)
    assert missed == pytest.approx(2e6 * stall, rel=0.05)
    assert lost == pytest.approx(missed / (64 * signal.symbols), abs=0.1)
    assert bool(live._transmit(1e6, 0.1)) == bool(stall)


def test_traffic_gets_every_datagram_through_the_link(command, monkeypatch):
    monkeypatch.setattr(traffic, "_PATIENCE", 20.0)
    monkeypatch.setattr(traffic.namespaces, "obstacle", lambda: "it needs root")
    status, output, _ = command("bench", "traffic", "--scale", 0.05)
    assert (status, "The IP link was left out, as it needs root." in output) == (0, True)
    assert re.search(r"\d+ ms, at most \d+ +[\d.]+ kbit/s +0 of 4 ", output)


@pytest.mark.parametrize(("echo", "arrive"), [(bytes, 3), (lambda data: data[::-1], 0)])
def test_traffic_counts_only_datagrams_that_come_back_unchanged(echo, arrive):
    class Loop(list):
        def sendto(self, data, address):
            self.append(echo(data))

        def recv(self, size):
            if not self:
                raise TimeoutError
            return self.pop(0)

    assert len(traffic._exchange(Loop(), None, 20, 3)) == arrive
