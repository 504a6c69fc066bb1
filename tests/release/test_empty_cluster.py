"""A Dask cluster without workers is said to be so, and not waited for."""

import logging

import pytest

from skysounder.campaign import scheduling
from skysounder.errors import InputError
from tests.conftest import missing


@pytest.mark.parametrize("at_first", [True, False])
def test_a_cluster_that_has_no_workers_or_loses_them_says_so(tmp_path, monkeypatch, caplog, at_first):
    try:
        import distributed
    except ImportError:
        missing("Dask is not installed")
    connect = distributed.Client
    monkeypatch.setattr(distributed, "Client", lambda address, **_: connect(address, set_as_default=False))
    monkeypatch.setattr(scheduling, "CLUSTER_TIMEOUT_S", 0.3)
    if not at_first:  # as if they had gone just after the check
        monkeypatch.setattr(scheduling, "_check_workers", lambda *_: None)
    with (
        distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path,
            silence_logs=logging.ERROR,
        ) as cluster,
        pytest.raises(InputError, match="no workers; start 'dask worker"),
    ):
        list(scheduling.run_on_cluster(abs, [1], cluster.scheduler_address))
    assert "no workers; waiting" in caplog.text
