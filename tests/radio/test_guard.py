"""No test can reach a real radio. Every call here has arguments that the real one would refuse unopened."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.gnuradio

ATTEMPT = """
import sitecustomize
{imports}
for call in ({calls}):
    try:
        call(None, None, None, None, None)
    except sitecustomize.RealRadioError:
        print("refused")
"""


@pytest.mark.parametrize("name", ["usrp_source", "usrp_sink", "amsg_source", "rfnoc_graph", "find"])
def test_gr_uhd_is_shut_in_this_process(name):
    from gnuradio import uhd

    # By its message: a parallel worker has loaded the guard under two names, so there are two such classes.
    with pytest.raises(BaseException, match=f"a test reached the real {name}"):
        getattr(uhd, name)(None, None, None, None, None)


def test_naming_a_virtual_radio_does_not_lift_the_guard_on_a_real_network(monkeypatch):
    from tests.radio.guarded import sitecustomize

    monkeypatch.setenv("VIRTUAL_RADIO", "model=b210")
    for names, is_lifted in ((["lo"], True), (["lo", "eth0"], False)):
        monkeypatch.setattr("socket.if_nameindex", lambda names=names: list(enumerate(names)))
        assert sitecustomize.is_isolated() is is_lifted


@pytest.mark.parametrize(
    ("imports", "calls"),
    [
        ("from gnuradio import uhd", "uhd.usrp_source, uhd.usrp_sink, uhd.find"),
        ("from gnuradio import soapy", "soapy.source, soapy.sink, soapy.source"),
        ("import uhd", "uhd.libpyuhd.usrp.multi_usrp, uhd.rfnoc.RfnocGraph, uhd.find"),
    ],
)
def test_the_drivers_are_shut_in_child_processes(imports, calls):
    script = ATTEMPT.format(imports=imports, calls=calls)
    child = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert child.stdout.split() == ["refused"] * 3, child.stderr
