"""The commands, as a user meets them."""

import re
import subprocess
import sys

import numpy as np
import pytest

import stcdma


def test_demo_prints_its_figures(command):
    status, output, _ = command("demo", "--symbols", 4000, "--algorithm", "ccm")
    row = re.search(r"ccm +(\S+) +\d+ in \d+ +(\S+) dB +(\S+) dB +(\S+) Mchip/s", output)
    ber, sinr, error, rate = map(float, row.groups())
    assert status == 0
    assert ber < 5e-4
    assert sinr > 9
    assert error < -20
    assert rate > 0
    assert re.search(r"Overall BER +Slips\n.* Mchip/s +\S+e-0[345] +0\n|0.0e\+00 +0\n", output)


def test_codes_writes_what_numpy_reads(command, tmp_path):
    path = tmp_path / "codes.txt"
    assert command("codes", "--family", "gold", "--user", 4, "--output", path)[0] == 0
    np.testing.assert_array_equal(np.loadtxt(path), stcdma.code_book("gold", 31, 4))


@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1", "link"])
def test_an_open_descriptor_is_appended_to(tmp_path, name):
    (tmp_path / "link").symlink_to("/dev/stdout")
    with open(tmp_path / "log", "a") as log:
        print("# before", file=log, flush=True)
        words = [sys.executable, "-m", "stcdma_cli", "codes", "--output", name]
        subprocess.run(words, stdout=log, cwd=tmp_path, check=True)
        print("# after", file=log)
    assert re.fullmatch(r"# before\n(.+\n){2}# after\n", (tmp_path / "log").read_text())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["codes", "--family", "gold", "--length", 32], "one of 31, 63, 127, 511, 1023, got 32"),
        (["codes", "--output", "/no/such/folder/codes"], "No such file"),
        (["demo", "--rx-antennas", 9], "between 1 and 4, got 9"),
        (["demo", "--algorithm", "\x1b[2J"], r"got '\x1b[2J'"),
        (["receive", "x", "--aligned", "--codes", "no\x1b[2J"], r"no\x1b[2J: No such file"),
    ],
)
def test_errors_are_one_plain_line(command, arguments, message):
    status, _, errors = command(*arguments)
    assert status == 2
    assert message in errors
    assert errors.count("\n") == 1
    assert "\x1b" not in errors


@pytest.mark.parametrize(("suite", "rows"), [("speed", 22), ("soak", 3)])
def test_bench_prints_a_row_for_each_case(command, suite, rows):
    status, output, _ = command("bench", suite, "--scale", 1e-4)
    assert status == 0
    assert len(re.findall(r"\d MB( +\d+ s)?$", output, re.MULTILINE)) == rows
    if suite == "speed":
        assert 120 <= int(re.search(r"receiver, 1 antenna .* (\d+) symbols", output)[1]) <= 256


@pytest.mark.parametrize("workers", [1, 2])
def test_a_fault_in_a_users_receiver_is_shown_with_its_line(command, tmp_path, workers):
    lines = [
        "from stcdma.receivers.branches import Branches",
        "class Mine(Branches):",
        "    def filter(self, antenna, rows):",
        "        return rows.reshape(31)",
    ]
    (tmp_path / "mine.py").write_text("\n".join(lines))
    (tmp_path / "a.toml").write_text('receivers = ["mmse"]')
    flags = "--receiver", f"{tmp_path}/mine.py:Mine", "--output", tmp_path, "--workers", workers
    status, _, errors = command("sim", tmp_path / "a.toml", *flags)
    assert (status, 'mine.py", line 4' in errors) == (2, True)
