"""Each block's YAML, rendered with its defaults, against its class."""

import ast
import inspect
import re

import numpy as np
import pmt
import pytest
import yaml
from mako.template import Template

import skysounder.dsp
from skysounder import blocks
from skysounder.resources import resource_dir
from tests.conftest import ROOT

pytestmark = pytest.mark.gnuradio

FILES = {path.name.removesuffix(".block.yml"): path for path in resource_dir("grc").glob("*.block.yml")}
OPEN_A_RADIO = {"skysounder_e312_source", "skysounder_radio_source", "skysounder_tone_transmitter"}
GIVEN = {
    ("skysounder_measured_channel", "channel"): str(ROOT / "examples/channel.yaml"),
    ("skysounder_sigmf_source", "recording"): str(resource_dir("recordings") / "hover"),
    ("skysounder_bridge_sink", "endpoint"): "tcp://127.0.0.1:0",
}
ITEM_BYTES = {"complex": 8, "float": 4}


class Described:
    def __init__(self, block_id):
        self.yaml = yaml.safe_load(FILES[block_id].read_text())
        self.cls = getattr(blocks, block_id.removeprefix("skysounder_"))
        self.names = {"skysounder": skysounder, "numpy": np, "samp_rate": 32_000}
        self.code, self.values = {}, {}
        for parameter in self.yaml["parameters"]:
            name = parameter["id"]
            default = str(GIVEN.get((block_id, name), parameter["default"]))
            is_text = parameter["dtype"] in ("string", "file_open", "file_save")
            self.code[name] = repr(default) if is_text else default
            self.values[name] = default if parameter["dtype"] == "enum" else eval(self.code[name], self.names)

    def render(self, template):
        return Template(template).render(id="block", **self.code)

    def evaluate(self, value):
        return eval(str(value).removeprefix("${").removesuffix("}"), {}, self.values)

    def ports(self, side):
        ports = self.yaml.get(side, [])
        sizes = [
            ITEM_BYTES[port["dtype"]] * self.evaluate(port.get("vlen", 1))
            for port in ports
            if port["domain"] == "stream"
            for _ in range(self.evaluate(port.get("multiplicity", 1)))
        ]
        return sizes, {port["id"] for port in ports if port["domain"] == "message"}


def test_every_block_has_yaml():
    classes = {f"skysounder_{name}" for name in blocks.__all__ if inspect.isclass(getattr(blocks, name))}
    assert classes == set(FILES)


@pytest.mark.parametrize("block_id", sorted(FILES))
def test_the_yaml_has_help_units_and_asserts_and_fits_the_class(block_id):
    block = Described(block_id)
    templates, asserts = block.yaml["templates"], block.yaml.get("asserts", [])
    assert block.yaml["id"] == block_id and block.yaml["category"].startswith("[SkySounder]/")
    assert len(block.yaml["documentation"]) > 100
    assert "import skysounder.blocks" in templates["imports"].splitlines()
    assert [check for check in asserts if not block.evaluate(check)] == []
    for parameter in block.yaml["parameters"]:
        name = parameter["id"]
        assert f"${{{name}}}" in templates["make"], f"{name} is not used"
        if parameter["dtype"] in ("int", "real"):
            assert re.search(rf"\b{name}\b", " ".join(asserts)), f"{name} has no assert"
        if re.search(r"_(hz|db|dbm|dbfs|s|m)$", name):
            assert re.search(r"\(.+\)", parameter["label"]), f"{name} shows no unit"
    call = ast.parse(block.render(templates["make"])).body[0].value
    assert eval(ast.unparse(call.func), block.names) is block.cls
    inspect.signature(block.cls).bind(*call.args, **{keyword.arg: None for keyword in call.keywords})
    callbacks = {callback.partition("(")[0] for callback in templates.get("callbacks", [])}
    # A channel's delays and powers change together.
    assert callbacks == {f"set_{n}" for n in (*block.values, "paths") if hasattr(block.cls, f"set_{n}")}


@pytest.mark.parametrize("block_id", sorted(set(FILES) - OPEN_A_RADIO))
def test_the_yaml_makes_a_block_with_its_ports_and_callbacks(block_id, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    block = Described(block_id)
    if block_id == "skysounder_bridge_source":
        peer = blocks.bridge_sink("tcp://127.0.0.1:0")
        block.code["endpoint"] = repr(peer.endpoint)
    made = eval(block.render(block.yaml["templates"]["make"]), block.names)
    for callback in block.yaml["templates"].get("callbacks", []):
        eval(f"made.{block.render(callback)}", block.names, {"made": made})
    for side, signature, messages in [
        ("inputs", made.input_signature(), made.message_ports_in()),
        ("outputs", made.output_signature(), made.message_ports_out()),
    ]:
        sizes = [signature.sizeof_stream_item(port) for port in range(signature.max_streams())]
        names = {str(pmt.vector_ref(messages, i)) for i in range(pmt.length(messages))} - {"system"}
        assert block.ports(side) == (sizes, names)
    getattr(made, "stop", int)()  # a hierarchical block has none
    if block_id == "skysounder_bridge_source":
        peer.close()


def test_a_list_may_be_typed_without_brackets():
    block = Described("skysounder_metrics")
    block.code.update(pair="1, 0", dbm_offset_db="-30, -31")
    settings = eval(block.render(block.yaml["templates"]["make"]), block.names).sounder.settings
    assert (settings.pair, list(settings.dbm_offset_db)) == ((1, 0), [-30, -31])
