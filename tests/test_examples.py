"""Every example compiles with grcc, and those that need no radio run."""

import re

import pytest
from companion import EXAMPLES, grcc, python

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


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    grcc(EXAMPLES, folder)
    return folder


def drive(folder, name, body):
    return python(folder, "-c", QT_DRIVER.format(name=name, body=body))


def test_every_example_compiles(compiled):
    assert len(EXAMPLES) >= 3
    for example in EXAMPLES:
        assert (compiled / f"{example.stem}.py").exists()


@pytest.mark.parametrize(("name", "most"), [("loopback_headless", 1e-3), ("embedded_python", 2e-2)])
def test_headless_examples_recover_the_user(compiled, name, most):
    ber, bits = re.search(r"BER (\S+) .* in (\d+) bits", python(compiled, f"{name}.py")).groups()
    assert int(bits) > 30000
    assert float(ber) < most


def test_qt_loopback_follows_its_sliders(compiled):
    body = """
until(lambda: top.meter.meter.bits > 4000 and top.meter.ber() < 1e-2)
top.set_ebn0_db(0)
top.set_users(16)
top.set_doppler(1)
until(lambda: top.meter.recent_ber() > 2e-2)
print("followed")
"""
    assert "followed" in drive(compiled, "loopback_qt", body)
