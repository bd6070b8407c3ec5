"""Real ping and TCP over the simulated link, between namespaces that the test makes."""

import re
import subprocess
import warnings

import pytest

from stcdma_cli import namespaces


def test_ping_and_tcp_cross_the_link_and_nothing_is_left_behind(command):
    if reason := namespaces.obstacle():
        warnings.warn(f"the IP link was NOT tried, as {reason}", stacklevel=1)
        pytest.skip(reason)
    status, output, errors = command("ip-link", "--pings", 5, "--bytes", 5000, "--chip-rate", 2e5)
    assert status == 0, errors
    assert output.startswith("This needs root")
    assert re.search(r"each way +[0-4] of 5 +\d+ ms, at most \d+ +\d+ kbit/s", output)
    spaces = subprocess.run(["ip", "netns", "list"], capture_output=True, text=True).stdout
    assert f"stcdma-{namespaces.os.getpid()}-" not in spaces


def test_without_root_it_says_so_and_does_nothing(command, monkeypatch):
    monkeypatch.setattr(namespaces.os, "geteuid", lambda: 1000)
    monkeypatch.setattr(namespaces.Path, "exists", lambda path: True)
    monkeypatch.setattr(namespaces, "_ip", None)
    status, _, errors = command("ip-link")
    assert (status, "it needs root" in errors) == (1, True)
