"""Helpers for tests that go through Companion."""

import os
import subprocess
import sys
from functools import cache
from pathlib import Path

from gnuradio import gr
from gnuradio.grc.core.platform import Platform

ROOT = Path(__file__).parents[2]
EXAMPLES = sorted((ROOT / "examples").glob("*.grc"))
QT_DRIVER = """
import time
from PyQt5 import Qt
application = Qt.QApplication([])
from {name} import {name}
top = {name}()
top.start()
top.show()
def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        application.processEvents()
        time.sleep(0.01)
{body}
top.close()
"""


def environment(home):
    paths = {"GRC_BLOCKS_PATH": ROOT / "grc", "PYTHONPATH": ROOT / "python", "HOME": home}
    return {**os.environ, **{name: str(path) for name, path in paths.items()}}


@cache
def load_platform():
    os.environ["GRC_BLOCKS_PATH"] = str(ROOT / "grc")
    version = (gr.major_version(), gr.api_version(), gr.minor_version())
    platform = Platform(name="test", prefs=gr.prefs(), version=gr.version(), version_parts=version)
    platform.build_library()
    return platform


def grcc(files, folder):
    result = subprocess.run(
        ["grcc", "-o", folder, *files],
        env=environment(folder),
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert result.returncode == 0, result.stdout + result.stderr


def python(folder, *arguments, seconds=90):
    result = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=environment(folder),
        capture_output=True,
        text=True,
        timeout=seconds,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def drive(folder, name, body):
    return python(folder, "-c", QT_DRIVER.format(name=name, body=body))
