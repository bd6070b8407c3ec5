"""Everything that a package exports says what it is for, and names each of its arguments."""

import importlib
import inspect
import re

import pytest
from companion import ROOT
from offered import is_ours

REFERENCE = "".join(page.read_text() for page in sorted(ROOT.glob("docs/reference/*.rst")))
LISTED = re.findall(r"^\.\. auto(?:class|function):: (\S+)", REFERENCE, re.MULTILINE)
PACKAGES = """stcdma stcdma.channel stcdma.codes stcdma.conditioning stcdma.experiments stcdma.io
    stcdma.link stcdma.packets stcdma.receivers stcdma.sync gnuradio.stcdma"""
#: GNU Radio's scheduler calls these, and users do not.
HOOKS = re.search(r'^HOOKS = """(.*?)"""', (ROOT / "docs/conf.py").read_text(), re.M | re.S)[1]


def named(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def test_the_reference_lists_every_export():
    listed = [named(path) for path in LISTED]
    for package in map(importlib.import_module, PACKAGES.split()):
        exports = {
            name: getattr(package, name) for name in getattr(package, "__all__", dir(package))
        }
        missing = [n for n, x in exports.items() if callable(x) and is_ours(x) and x not in listed]
        assert missing == []


@pytest.mark.parametrize("path", LISTED)
def test_each_argument_is_documented(path):
    parts = {path: (thing := named(path))}
    if inspect.isclass(thing):
        hidden = HOOKS.split() * path.startswith("gnuradio")
        own = (name for name in vars(thing) if not name.startswith("_") and name not in hidden)
        parts |= {name: x for name in own if inspect.isroutine(x := getattr(thing, name))}
    for name, part in parts.items():
        text = inspect.getdoc(part)
        assert text, name
        if not (
            inspect.isclass(part)
            and (hasattr(part, "__members__") or getattr(part, "_is_protocol", 0))
        ):
            entries = " ".join(re.findall(r"^    ([*\w, ]+):", text, re.MULTILINE))
            said = {*re.findall(r"\w+", entries), *re.findall(r"`(\w+)`", text), "self"}
            assert [a for a in inspect.signature(part).parameters if a not in said] == [], name
