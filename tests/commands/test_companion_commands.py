"""`stcdma grc`, `register`, `doctor`, `examples` and `demo --gui`, each in a new home folder."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from companion import EXAMPLES

from stcdma_cli import doctor, installation
from stcdma_cli.registration import Registration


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


def listing(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_register_leaves_a_folder_that_it_did_not_make(command, home, monkeypatch):
    clone = home / "projects/gr-stcdma"
    (clone / "grc").mkdir(parents=True)
    (clone / "stcdma_receiver.block.yml").write_text("my work")
    monkeypatch.setenv("GRC_HIER_PATH", str(clone.parent))
    before = listing(clone)
    status, _, errors = command("register")
    assert (status, "did not make it" in errors) == (1, True)
    assert command("register", "--undo")[0] == 0
    assert listing(clone) == before


def test_a_users_file_among_ours_outlives_an_upgrade_and_undo(tmp_path):
    registration = Registration(tmp_path / "blocks", tmp_path / "site")
    registration.add()
    (registration.blocks / "mine.block.yml").write_text("my work")
    registration.check()
    registration.add()
    registration.remove()
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == ["mine.block.yml"]


def test_a_registration_by_the_first_release_is_undone(tmp_path):
    """It kept no record, and had no lamp."""
    later = "lock_lamp conditioner multiuser soapy udp_output pilot"
    unreleased = shutil.ignore_patterns(*(f"*{name}*" for name in later.split()))
    shutil.copytree(installation.BLOCKS, tmp_path / "blocks/gr-stcdma", ignore=unreleased)
    installation.link_packages(tmp_path / "site/gr-stcdma-links")
    (tmp_path / "site/gr-stcdma.pth").write_text("gr-stcdma-links\n")
    registration = Registration(tmp_path / "blocks", tmp_path / "site")
    registration.check()
    registration.remove()
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["blocks", "site"]


def test_examples_does_not_write_through_a_link(command, home):
    (home / "chat.grc").symlink_to("elsewhere")
    assert "left as it is" in command("examples", ".")[2]
    assert not (home / "elsewhere").exists()


def test_the_doctor_runs_when_numpy_has_broken_everything(home):
    """These packages fail as SciPy and GNU Radio do when they were built for another NumPy."""
    for name, error in {"scipy": "numpy.core.multiarray failed", "gnuradio": "_ARRAY_API"}.items():
        (home / name).mkdir()
        (home / name / "__init__.py").write_text(f"raise ImportError({error!r})")
    environment = {**os.environ, "PYTHONPATH": str(home)}
    doctor, demo = (
        subprocess.run(
            [sys.executable, "-m", "stcdma_cli", name],
            env=environment,
            capture_output=True,
            text=True,
        )
        for name in ("doctor", "demo")
    )
    assert (doctor.returncode, demo.returncode) == (1, 1)
    assert "Traceback" not in doctor.stderr + demo.stderr
    assert "was not built for NumPy" in doctor.stdout
    assert "pip uninstall numpy" in doctor.stdout
    assert "stcdma doctor" in demo.stderr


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
        ({"gnuradio": "3.11.0.0git"}, {}, "apt install gnuradio"),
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
