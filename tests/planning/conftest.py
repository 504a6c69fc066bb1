import pytest

SITE = (-33.9, -70.7, 1.5)


@pytest.fixture
def plan(cli, tmp_path):
    """Run the command, by default into `day`: plan("hovers", "--hover-s", 10).json"""

    def run(shape, *flags, autopilot="px4", at=SITE, out=tmp_path / "day"):
        return cli(
            "plan", shape, "--transmitter", *at, "--autopilot", autopilot, "--out", out, *flags, "--json"
        )

    return run
