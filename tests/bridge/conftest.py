import pytest

from skysounder.control.clock import LoopClock
from tests.bridge.peers import ANY_PORT, free_endpoint


@pytest.fixture
def controller(cli, tmp_path, monkeypatch):
    """Run the command in this process, on free loopback ports, into `tmp_path / "out"`."""
    monkeypatch.setattr("skysounder.control.loop._GREETING_S", 0.0)

    def run(*words, report=False):
        ends = [] if "--subscribe" in words else ["--subscribe", free_endpoint()]
        return cli(
            "controller",
            "--out",
            tmp_path / "out",
            "--publish",
            ANY_PORT,
            "--duration",
            120,
            *ends,
            *["--no-report"] * (not report),
            *words,
            "--json",
        )

    return run


class Skipping(LoopClock):
    """Waiting takes no time, and work takes none of this clock's."""

    now_s = 1000.0

    def steady_s(self):
        return self.now_s

    def utc_ns(self):
        return 1_750_000_000 * 10**9 + round(self.now_s * 1e9)

    def wait_s(self, until_s):
        self.now_s = max(self.now_s, until_s)
        return 0.0


@pytest.fixture
def clock(monkeypatch):
    """The controller's clock, on which a minute's flight takes a second or two."""
    skipping = Skipping()
    monkeypatch.setattr("skysounder.control.session.LoopClock", lambda: skipping)
    return skipping
