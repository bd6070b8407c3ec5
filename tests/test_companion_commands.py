"""`stcdma grc`, `register`, `doctor`, `examples` and `demo --gui`, each in a new home folder."""

import json
import os
import subprocess
import sys

import pytest
from companion import EXAMPLES

from stcdma_cli import doctor, installation


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in list(os.environ):
        if name.startswith(("GRC_", "XDG_", "PYTHON")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def healthy():
    found = installation.probe(sys.executable)
    return found | {"block_paths": [], "copies": [], "gtk": True}


def ordinary_grcc(example):
    command = [installation.companions_python(), installation.program("grcc"), "--run", example]
    return subprocess.run(command, capture_output=True, text=True, timeout=90).stdout


def test_register_makes_an_ordinary_companion_run_our_blocks_and_undo_takes_it_back(command, home):
    assert command("examples", "mine")[0] == 0
    assert command("register")[0] == 0
    assert "BER " in ordinary_grcc("mine/loopback_headless.grc")
    assert "shows our blocks and can run them" in command("doctor")[1]
    next(home.rglob("stcdma_receiver.block.yml")).write_text("id: old")
    status, output, _ = command("doctor")
    assert (status, "are stale" in output) == (1, True)
    assert command("register", "--undo")[0] == 0
    assert not list(home.rglob("*stcdma*"))
    assert (installation.PACKAGES / "stcdma/__init__.py").exists()


def test_register_says_why_it_cannot(command, home, monkeypatch):
    monkeypatch.setenv("PYTHONNOUSERSITE", "1")
    status, _, errors = command("register")
    assert (status, "ignores user site-packages" in errors) == (1, True)


def test_grc_opens_companion_where_our_blocks_are_found_and_run(command, home, monkeypatch):
    """A script stands in for Companion's window, and reports what it would see."""
    window = home / "gnuradio-companion"
    window.write_text(
        f"#!{installation.companions_python()}\n"
        "import json, os, sys\nfrom gnuradio import stcdma\n"
        "json.dump([sys.argv[1:], os.listdir(os.environ['GRC_BLOCKS_PATH'])], open('seen', 'w'))"
    )
    monkeypatch.setattr(installation, "program", lambda name: window)
    assert command("grc", EXAMPLES[0])[0] == 0
    files, definitions = json.loads((home / "seen").read_text())
    assert files == [str(EXAMPLES[0])]
    assert "stcdma_receiver.block.yml" in definitions


def test_demo_gui_compiles_the_dashboard_and_needs_a_screen(command, home, monkeypatch):
    scripts = []
    monkeypatch.setattr(
        installation, "run_window", lambda words, _: scripts.append(os.path.getsize(words[1]))
    )
    assert command("demo", "--gui")[0] == 0
    assert scripts[0] > 10000
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    assert "DISPLAY is not set" in command("demo", "--gui")[2]


def test_examples_leaves_a_changed_copy_alone(command, home):
    (home / "dashboard.grc").write_text("my changes")
    status, _, errors = command("examples", ".")
    assert (status, "left as it is" in errors) == (0, True)
    assert (home / "dashboard.grc").read_text() == "my changes"
    assert (home / "chat.grc").read_bytes() == (installation.EXAMPLES / "chat.grc").read_bytes()


@pytest.mark.parametrize(
    ("ours", "theirs", "fix"),
    [
        ({"gnuradio": None}, {}, "--system-site-packages"),
        ({"gnuradio": None, "numpy": "9.0.0"}, {}, "pip install numpy=="),
        (
            {},
            {"gnuradio": None, "gnuradio_error": "numpy.core.multiarray failed"},
            "uninstall numpy",
        ),
        ({"blas": ["/usr/lib/blas/libblas.so.3"]}, {}, "libopenblas0-pthread"),
        ({}, {"copies": ["/usr/local/lib/stcdma"]}, "uninstall it"),
        ({}, {"gtk": False}, "gir1.2-gtk-3.0"),
        ({}, {"block_paths": [str(installation.BLOCKS)], "blocks": None}, "stcdma register"),
    ],
)
def test_each_finding_of_the_doctor_has_its_fix(healthy, ours, theirs, fix):
    def fixes(*found):
        return [
            finding.fix for finding in doctor.examine(*found) if finding.level == doctor.PROBLEM
        ]

    assert fixes(healthy, healthy) == []
    assert any(fix in text for text in fixes(healthy | ours, healthy | theirs))
