"""The block runner on one core, in worker processes and on a Dask cluster."""

import os
import signal
import subprocess
import sys
import threading
import time
import tracemalloc

import joblib
import numpy as np
import psutil
import pytest
from support import ROOT
from threadpoolctl import threadpool_info, threadpool_limits

from rctbayes.core.blocks import count_workers, run_blocks
from rctbayes.core.checkpoints import open_checkpoint


def run(work, n_tasks=6, **options):
    return list(run_blocks(work, range(n_tasks), verbose=False, **options))


def test_results_keep_their_order_when_later_blocks_finish_first(tmp_path):
    def work(block):
        deadline = time.monotonic() + 120
        while block == 0 and not (tmp_path / "5").exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        (tmp_path / str(block)).touch()
        return block, os.getpid()

    blocks, processes = zip(*run(work, n_cores=2), strict=True)
    assert blocks == tuple(range(6))
    assert len(set(processes)) == 2 and os.getpid() not in processes


@pytest.mark.parametrize("n_cores", [1, 2])
def test_a_block_has_one_thread_whatever_the_user_has_set(n_cores):
    def threads(block=None):
        return max(pool["num_threads"] for pool in threadpool_info())

    with threadpool_limits(2), joblib.parallel_config("loky", inner_max_num_threads=2):
        before = threads()
        assert run(threads, n_cores=n_cores) == [1] * 6
        assert threads() == before


def test_no_more_workers_than_cores():
    assert count_workers(1) == 1
    assert count_workers(10_000) == max(joblib.cpu_count(), 2)


@pytest.mark.parametrize("n_cores", [0, -1, 1.5, "2", None, True])
def test_bad_core_counts_are_refused(n_cores):
    with pytest.raises(ValueError, match="n_cores"):
        run(abs, n_cores=n_cores)


def test_results_are_let_go():
    tracemalloc.start()
    total = sum(block[0] for block in run_blocks(lambda _: np.ones(125_000), range(200)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 200 and peak < 20e6  # each block is a megabyte


def test_an_error_in_a_worker_arrives_as_itself():
    with pytest.raises(ZeroDivisionError):
        run(lambda block: 1 / (block - 3), n_cores=2)


def test_work_that_cannot_be_sent_says_what_to_do():
    lock = threading.Lock()
    with pytest.raises(ValueError, match="n_cores=1"):
        run(lambda block: lock.locked(), n_cores=2)


def test_a_dead_worker_loses_only_unfinished_blocks(tmp_path):
    folder, died, parent = tmp_path / "run", tmp_path / "died", os.getpid()

    def work(block):
        if block == 3 and not died.exists():
            while len(list(folder.glob("block-*"))) < 3:
                time.sleep(0.01)
            died.touch()
            os._exit(1)
        return block, os.getpid() == parent

    with open_checkpoint(folder, {}, 1) as checkpoint:
        with (
            joblib.parallel_config("loky"),
            pytest.raises(RuntimeError, match="worker process died"),
        ):
            run(work, 4, n_cores=2, checkpoint=checkpoint)
        resumed = run(work, 4, checkpoint=checkpoint)
    assert resumed == [(0, False), (1, False), (2, False), (3, True)]
    assert run(abs, n_cores=2) == list(range(6))


def test_a_backend_that_cannot_stream_is_refused_by_name():
    with joblib.parallel_config(backend="multiprocessing"):
        with pytest.raises(ValueError, match=r"'multiprocessing' backend .* 'loky'"):
            run(abs, n_cores=2)
        assert run(abs) == list(range(6))
    with joblib.parallel_config(backend="threading"):
        assert run(abs, n_cores=2) == list(range(6))


@pytest.mark.slow
def test_a_users_initializer_still_runs():
    with joblib.parallel_config("loky", initializer=os.chdir, initargs=(ROOT / "nbs",)):
        assert set(run(lambda _: os.getcwd(), n_cores=2)) == {str((ROOT / "nbs").resolve())}


ONE_BUSY_WORKER = """
import pathlib, sys
from rctbayes.core.blocks import run_blocks

def work(path):
    pathlib.Path(path).touch()
    while True:
        pass

list(run_blocks(work, sys.argv[1:], n_cores=2))
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("how", ["SIGTERM", "SIGKILL"])
def test_busy_and_idle_workers_end_with_their_parent(tmp_path, how):
    command = [sys.executable, "-c", ONE_BUSY_WORKER, tmp_path / "started"]
    with psutil.Popen(command, cwd=ROOT, stderr=subprocess.DEVNULL) as parent:
        wait_until(lambda: (tmp_path / "started").exists() or parent.poll())
        workers = parent.children(recursive=True)
        parent.send_signal(getattr(signal, how))
        try:
            assert len(workers) >= 2 and wait_until(lambda: not any(map(alive, workers)))
        finally:
            for worker in filter(alive, workers):
                worker.kill()


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()
