"""Each block definition, held against its Python class by Companion's own machinery."""

import inspect
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
import yaml
from companion import ROOT, load_platform
from gnuradio import stcdma

DEFINITIONS = {
    definition["id"]: definition
    for definition in (yaml.safe_load(path.read_text()) for path in ROOT.glob("grc/*.block.yml"))
}
BLOCKS = sorted(name for name in DEFINITIONS if name.startswith("stcdma_"))
VARIANTS = [
    *((name, {}) for name in BLOCKS),
    ("stcdma_alamouti_spreader", {"codes": "[[0, 1, 1, 0]]"}),
    ("stcdma_other_users", {"add_to_input": "True", "tx_antennas": "1"}),
    ("stcdma_multipath_channel", {"profile": "fixed"}),
    ("stcdma_multipath_channel", {"profile": "custom", "tx_antennas": "1", "rx_antennas": "4"}),
    *(("stcdma_multipath_channel", {"profile": name}) for name in stcdma.PROFILES),
    *(("stcdma_ccm_receiver", {"algorithm": a, "rx_antennas": "3"}) for a in stcdma.ALGORITHMS),
    ("stcdma_channel_estimator", {"rx_antennas": "2", "method": "eigenvector"}),
]


@pytest.fixture(scope="module")
def place():
    platform = load_platform()

    def place(name, **parameters):
        graph = platform.make_flow_graph()
        block = graph.new_block(name)
        for key, value in {"id": "placed", **parameters}.items():
            block.params[key].set_value(value)
        graph.rewrite()
        graph.rewrite()
        graph.validate()
        return block

    return place


def errors(block):
    found = [text for _, text in block.iter_error_messages()]
    return [text for text in found if "not connected" not in text]


def message_ports(ports):
    return {str(pmt.vector_ref(ports, n)) for n in range(pmt.length(ports))} - {"system"}


@pytest.mark.parametrize(("name", "parameters"), VARIANTS, ids=str)
def test_generated_code_builds_a_block_with_the_drawn_ports(place, name, parameters):
    drawn = place(name, **parameters)
    assert errors(drawn) == []
    scope = {}
    exec(drawn.templates.render("imports"), scope)
    scope["self"] = SimpleNamespace(placed=eval(drawn.templates.render("make"), scope))
    for callback in drawn.get_callbacks():
        eval(callback, scope)
    built = scope["self"].placed.to_basic_block()
    for ports, signature, messages in (
        (drawn.active_sinks, built.input_signature(), built.message_ports_in()),
        (drawn.active_sources, built.output_signature(), built.message_ports_out()),
    ):
        assert sum(port.domain == "stream" for port in ports) == signature.max_streams()
        drawn_messages = {port.key for port in ports if port.domain == "message"}
        for key in map(pmt.intern, drawn_messages):
            assert built.has_msg_port(key) or built.message_port_is_hier(key)
        assert message_ports(messages) <= drawn_messages


@pytest.mark.parametrize("name", BLOCKS)
def test_parameters_and_defaults_are_the_classes(place, name):
    drawn, kind = place(name), getattr(stcdma, name.removeprefix("stcdma_"))
    arguments = inspect.signature(kind).parameters.values()
    defaults = {a.name: a.default for a in arguments if a.kind != a.VAR_KEYWORD}
    if any(a.kind == a.VAR_KEYWORD for a in arguments):
        defaults |= vars(stcdma.ALGORITHMS["ccm"].Settings())
    assert {entry["id"] for entry in DEFINITIONS[name]["parameters"]} == set(defaults)
    meant = {"codes": stcdma.code_book(), "algorithm": stcdma.DEFAULT_ALGORITHM}
    for key, default in defaults.items():
        expected = meant.get(key, default)
        if expected is not None:
            np.testing.assert_equal(drawn.params[key].get_evaluated(), expected, key)


@pytest.mark.parametrize("name", BLOCKS)
def test_every_setter_is_a_callback_and_every_parameter_is_documented(name):
    definition, kind = DEFINITIONS[name], getattr(stcdma, name.removeprefix("stcdma_"))
    callbacks = " ".join(definition["templates"].get("callbacks", []))
    for setter in (method for method in vars(kind) if method.startswith("set_")):
        assert f"{setter}(" in callbacks
    for entry in definition["parameters"]:
        assert entry["label"].split(" (")[0].split(" [")[0] in definition["documentation"]


def test_every_block_has_a_definition():
    classes = [name for name, kind in vars(stcdma).items() if hasattr(kind, "to_basic_block")]
    assert sorted(f"stcdma_{name}" for name in classes) == BLOCKS


def test_every_algorithm_is_offered():
    for name in BLOCKS:
        for entry in DEFINITIONS[name]["parameters"]:
            if entry["id"] == "algorithm":
                assert entry["options"] == list(stcdma.ALGORITHMS)


@pytest.mark.parametrize(
    ("name", "parameters", "rule"),
    [
        ("stcdma_ccm_receiver", {"codes": "[[1, -1, 1, 1]] * 2", "paths": "2"}, "codes_differ"),
        ("stcdma_ccm_receiver", {"codes": "[[1, 2, 1, 1]]"}, "valid_codes"),
        ("stcdma_ccm_receiver", {"paths": "33"}, "paths <="),
        ("stcdma_ccm_receiver", {"algorithm": "ccm", "forgetting": "1.01"}, "forgetting <= 1"),
        ("stcdma_channel_estimator", {"forgetting": "0"}, "0 < forgetting"),
        ("stcdma_alamouti_spreader", {"codes": "[[1, 1, 1, 1], [1, 1, 1]]"}, "valid_codes"),
        ("stcdma_multipath_channel", {"profile": "custom", "delays": "[0]"}, "len(delays)"),
        ("stcdma_other_users", {"family": "walsh", "users": "16"}, "user_count"),
        ("variable_stcdma_code_book", {"family": "gold"}, "must be one of 31, 63"),
    ],
)
def test_bad_parameters_show_red(place, name, parameters, rule):
    assert rule in " ".join(errors(place(name, **parameters)))


def test_code_book_keeps_a_file_name_as_text(place, tmp_path):
    path = tmp_path / 'it\'s "a" ${name}.txt'
    path.write_text("0 1 1 0\n")
    drawn = place("variable_stcdma_code_book", family="file", path=str(path))
    assert errors(drawn) == []
    scope = {"stcdma": stcdma, "self": SimpleNamespace()}
    exec(drawn.templates.render("var_make"), scope)
    assert scope["placed"].tolist() == [[1, -1, -1, 1]]
