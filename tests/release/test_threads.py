"""Our threads hold BLAS to one of its own, and leave the caller's setting as it was."""

from threadpoolctl import threadpool_info, threadpool_limits

from skysounder.threads import map_ahead


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_is_held_only_while_they_work():
    with threadpool_limits(2, "blas"):
        before, work = blas_threads(), map_ahead(abs, [-1, -2, -3], 2)
        assert next(work) == 1 and blas_threads() <= {1}
        work.close()
        assert blas_threads() == before
