import pytest


@pytest.fixture(autouse=True)
def numpy_kernels(monkeypatch):
    """The radio has no numba, and loading it would be most of a child process's work."""
    monkeypatch.setenv("SKYSOUNDER_KERNEL", "numpy")


@pytest.fixture
def rig(monkeypatch):
    """The stand-in, in place of a radio. Change its fields before the radio is opened."""
    from tests.radio.standin import install

    return install(monkeypatch)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"
