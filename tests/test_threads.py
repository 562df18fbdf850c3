import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import odl_mrt as mrt
from odl_mrt._execution.threads import for_blocks, map_on_threads, serial_blas, thread_limit


@pytest.mark.parametrize("threads", [1, 3])
def test_every_row_is_visited_once(threads):
    visits = np.zeros(1001, int)
    with thread_limit(threads):
        for_blocks(1001, 5000, lambda rows: np.add(visits[rows], 1, out=visits[rows]))
    assert (visits == 1).all()


def test_an_error_on_any_thread_reaches_the_caller():
    with thread_limit(3), pytest.raises(ZeroDivisionError):
        for_blocks(50, 10**6, lambda rows: 1 / (rows.start - 31))


def blas_threads(_=None):
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_gets_its_threads_back():
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        with serial_blas:
            with serial_blas:
                pass
            assert blas_threads() <= {1}
        assert blas_threads() == before


def test_blas_starts_no_threads_beside_ours():
    with threadpool_limits(2, "blas"), thread_limit(2):
        assert set().union(*map_on_threads(blas_threads, range(4))) <= {1}


def test_the_thread_count_is_the_users(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "5")
    mrt.set_num_threads(7)
    chosen = mrt.get_num_threads()
    mrt.set_num_threads(None)
    assert (chosen, mrt.get_num_threads()) == (7, 5)
