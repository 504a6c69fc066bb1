"""The stand-in against the installed gr-uhd, and against what an E312 is documented to do."""

import inspect
import re

import pytest

pytestmark = pytest.mark.gnuradio


def real_overloads(method):
    """Each overload's (name, type, has a default) from the binding's docstring, without ``self``."""
    for arguments in re.findall(r"^(?:\d+\. )?\w+\(self: [\w.]+(.*)\) ->", method.__doc__, re.MULTILINE):
        found = re.findall(r", (\w+): ([\w.\[\]]+)( = )?", arguments)
        yield [(name, kind.rpartition(".")[2], bool(default)) for name, kind, default in found]


def own_methods(standin):
    classes = [cls for cls in standin.__mro__ if cls.__module__ == standin.__module__]
    methods = {name: value for cls in classes for name, value in vars(cls).items() if callable(value)}
    return {name: value for name, value in methods.items() if name == "__init__" or not name.startswith("_")}


@pytest.mark.parametrize("block", ["usrp_source", "usrp_sink"])
def test_it_offers_no_method_and_no_call_that_the_real_class_lacks(block):
    from gnuradio import uhd

    from tests.radio import standin

    real, methods = getattr(uhd, block), own_methods(getattr(standin, block))
    assert len(methods) > 20
    assert set(methods) <= set(dir(real))
    for name in methods.keys() - {"work", "start", "stop"}:
        parameters = list(inspect.signature(methods[name]).parameters.values())[1:]
        ours = [(p.name, p.default is not p.empty) for p in parameters]
        assert any(
            [(n, default) for n, _, default in theirs[: len(ours)]] == ours
            and all(default for _, _, default in theirs[len(ours) :])
            for theirs in real_overloads(getattr(real, name))
        ), f"{name}{ours} fits none of: {getattr(real, name).__doc__}"


def test_every_call_of_ours_has_the_types_that_the_bindings_take(monkeypatch, tmp_path):
    from gnuradio import uhd

    from skysounder.hardware import device
    from skysounder.radio import ReceiverSettings, TransmitterSettings, transmit
    from tests.radio import standin

    kinds = {"int": int, "SupportsInt": int, "float": (int, float), "SupportsFloat": (int, float)}
    kinds |= {"bool": bool, "str": str}
    checked = set()

    def check(name, method, real):
        def call(self, *arguments):
            assert any(
                len(arguments) <= len(theirs)
                and all(
                    isinstance(value, kinds.get(kind) or getattr(uhd, kind, ()))
                    for value, (_, kind, _) in zip(arguments, theirs, strict=False)
                )
                for theirs in real_overloads(real)
            ), f"{name}{arguments}"
            checked.add(name)
            return method(self, *arguments)

        return call

    offered = set()
    for block in ("usrp_source", "usrp_sink"):
        for name, method in own_methods(getattr(standin, block)).items():
            if name not in ("work", "start", "stop"):
                real = getattr(getattr(uhd, block), name)
                monkeypatch.setattr(getattr(standin, block), name, check(name, method, real))
                offered.add(name)
    standin.install(monkeypatch, standin.Rig(gps_locked=True))
    device.open_receiver(ReceiverSettings(subdev="A:0 A:1"))
    device.open_receiver(ReceiverSettings(time_source="host"))
    transmit(TransmitterSettings(gain_db=10, duration_s=0.05))
    assert checked == offered


def test_it_clips_rate_and_gain_without_a_word(rig):
    from gnuradio import uhd

    usrp = uhd.usrp_source("type=e3xx", uhd.stream_args(cpu_format="fc32", channels=[0, 1]))
    usrp.set_samp_rate(32e3)
    usrp.set_gain(90, 0)
    usrp.set_rx_agc(False, 0)
    assert (usrp.get_samp_rate(), usrp._true_rate()) == (32e3, 220e3)
    assert usrp.get_gain(0) == 76
    assert rig.agc == [True, False]
    with pytest.raises(RuntimeError):
        uhd.usrp_source("master_clock_rate=32e3", uhd.stream_args(cpu_format="fc32", channels=[0]))
