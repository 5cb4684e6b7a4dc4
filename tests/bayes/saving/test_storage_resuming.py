"""Power analyses on several workers, and broken ones resumed: all give the same result."""

import os
import signal
import subprocess
import sys
import threading
import time
import tracemalloc

import joblib
import psutil
import pytest
from results import assert_same_result
from scipy import stats
from support import ROOT

import rctbayes as rb
from rctbayes.bayes.simulation import running
from rctbayes.core.blocks import run_blocks

BLOCK = rb.build_model("ancova_cont_2arms").block_size


def study(model="ancova_cont_2arms", effects=(0, 0.4), **design):
    design = {"analysis_at": [0.5], "p_sig_scs": lambda t: 1 - 0.025 * t, **design}
    model = rb.build_model(model) if isinstance(model, str) else model
    values = {"n_total": [80], "b_arms_treat": list(effects)}
    return rb.build_conditions(rb.build_design(model, **design), values)


def run(conditions=None, n_sims=2 * BLOCK + 100, **options):
    return rb.power_analysis(conditions or study(), n_sims, **{"seed": 1, **options}, verbose=False)


def leaning(limit):
    def rule(interim_summaries, current_n, analysis_at, n_total):
        if interim_summaries["pr_scs"].iloc[0] < limit:
            return {"decision": "stop_futility"}
        return {"decision": "continue", "modified_params": {"p_alloc": [0.3, 0.7]}}

    return {"interim_function": rule, "adaptive": True}


def test_two_cores_give_the_result_of_one():
    assert_same_result(run(n_cores=2), run())
    assert_same_result(run(n_cores=2, keep_raw=False), run(), raw=False)
    own = study(**leaning(0.3))
    assert_same_result(run(own, 50, n_cores=2), run(own, 50))


@pytest.mark.slow
def test_a_dask_cluster_gives_it_too_even_if_a_worker_dies(tmp_path):
    import dask
    from distributed import Client, LocalCluster

    def rule(interim_summaries, current_n, analysis_at, n_total):
        if os.getpid() != parent and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return {"decision": "stop_futility" if interim_summaries["mean"][0] < 0 else "continue"}

    parent, own = os.getpid(), study(interim_function=rule)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        plain, survived = run(checkpoint=tmp_path / "run"), run(own, 50, n_cores=2)
        lock = threading.Lock()
        with pytest.raises(ValueError, match="cannot be sent"):
            list(run_blocks(lambda block: lock.locked(), [0]))
        with pytest.raises(RuntimeError, match="worker process died"):
            list(run_blocks(os._exit, [1]))
    assert (tmp_path / "died").exists()
    assert_same_result(plain, run())
    assert_same_result(survived, run(own, 50))


def test_a_short_run_of_slow_trials_uses_every_core(tmp_path):
    def rule(interim_summaries, current_n, analysis_at, n_total):
        (tmp_path / str(os.getpid())).touch()
        deadline = time.monotonic() + 120
        while len(list(tmp_path.iterdir())) < 2:  # only a second worker can end this wait
            assert time.monotonic() < deadline
            time.sleep(0.01)
        return {"decision": "continue"}

    run(study(effects=[0], interim_function=rule), 300, n_cores=2)
    assert len(list(tmp_path.iterdir())) == 2


def test_memory_does_not_grow_without_raw_results():
    def peak(n_sims):
        tracemalloc.start()
        run(study(effects=[0.4]), n_sims, keep_raw=False)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(40 * BLOCK) < 1.2 * peak(4 * BLOCK)


@pytest.fixture
def simulated(monkeypatch):
    """The spans that have been simulated in this process."""
    spans, original = [], running.simulate_spans
    monkeypatch.setattr(running, "simulate_spans", lambda *a: spans.extend(a[-1]) or original(*a))
    return spans


@pytest.mark.parametrize("keep_raw", [True, False])
def test_more_trials_extend_a_checkpoint_and_fewer_read_it(tmp_path, simulated, keep_raw):
    options = {"checkpoint": tmp_path, "keep_raw": keep_raw}
    short = run(n_sims=BLOCK + 100, seed=None, **options)
    simulated.clear()
    longer = rb.run(run(seed=None, run=False, **options))
    assert [span.stop for span in simulated] == [BLOCK, 100, BLOCK, 100]
    assert_same_result(run(n_sims=BLOCK + 100, seed=None, **options), short, raw=False)
    assert len(simulated) == 4
    assert_same_result(longer, run(seed=short.seed), raw=keep_raw)


@pytest.mark.parametrize(
    ("other", "options", "named"),
    [
        ({}, {"seed": 2}, "seed"),
        ({}, {"keep_raw": False}, "keep_raw"),
        ({}, {"design_prior": {"sigma": stats.gamma(9, scale=0.1)}}, "design_prior"),
        ({"effects": (0, 0.41)}, {}, "conditions"),
        ({"p_sig_scs": lambda t: 1 - 0.02 * t}, {}, "design"),
        ({"randomization": "block"}, {}, "design"),
        ({"direction": "less"}, {}, "design"),
        ({"model": rb.build_model_ancova(prior_effect=stats.norm())}, {}, "model"),
        (leaning(0.31), {}, "`limit` in `rule`"),
        ({"interim_function": rb.interim_rar()}, {}, "interim function"),
    ],
)
def test_a_checkpoint_of_another_study_is_refused(tmp_path, other, options, named):
    run(study(**leaning(0.3)), 5, checkpoint=tmp_path)
    with pytest.raises(ValueError, match=f"another study.*{named}"):
        run(study(**leaning(0.3) | other), 5, checkpoint=tmp_path, **options)
    run(study(**leaning(0.3)), 5, checkpoint=tmp_path)


def test_a_resumed_run_repeats_its_warnings(tmp_path):
    def rule(interim_summaries, current_n, analysis_at, n_total):
        assert interim_summaries["mean"].iloc[0] > 0, "negative"
        return {"decision": "continue"}

    results = []
    for _ in range(2):
        with pytest.warns(UserWarning, match="(?s)raised an error.*negative"):
            results.append(run(study(interim_function=rule), 20, checkpoint=tmp_path))
    assert_same_result(*results)


SCRIPT = """
import os, signal, sys, time
import rctbayes as rb

def rule(interim_summaries, current_n, analysis_at, n_total):
    if str(n_total) == os.environ.get("STALL_AT"):
        time.sleep(600)
    return {"decision": "stop_futility" if interim_summaries["mean"][0] < 0 else "continue"}

design = rb.build_design(rb.build_model("binary_2arms"), analysis_at=[0.5], interim_function=rule)
risks = {"p_control": 0.3, "p_treat": 0.4}
conditions = rb.build_conditions(design, {"n_total": [40, 60, 80, 100]}, risks)
if sys.argv[1:] and __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    rb.power_analysis(conditions, 20, checkpoint=sys.argv[1], n_cores=int(sys.argv[2]))
"""


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(("how", "n_cores", "kept"), [("SIGKILL", 1, 2), ("SIGINT", 2, 3)])
@pytest.mark.slow
def test_a_killed_run_resumes(tmp_path, simulated, monkeypatch, how, n_cores, kept):
    command = [sys.executable, "-c", SCRIPT, tmp_path, str(n_cores)]
    env = {**os.environ, "STALL_AT": "80"}
    with psutil.Popen(command, cwd=ROOT, env=env, stderr=subprocess.DEVNULL) as process:
        try:
            deadline = time.monotonic() + 300
            while len(list(tmp_path.glob("block-*"))) < kept:
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.05)
            workers = process.children(recursive=True)
            process.send_signal(getattr(signal, how))
            assert process.wait(120) == -getattr(signal, how)
        finally:
            if process.poll() is None:
                process.kill()
    psutil.wait_procs(workers, timeout=5)
    assert not any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in workers)

    monkeypatch.setattr(sys, "argv", ["-c"])
    exec(SCRIPT, script := {"__name__": "__main__"})
    resumed = run(script["conditions"], 20, seed=None, checkpoint=tmp_path)
    assert len(simulated) == 4 - kept
    assert_same_result(resumed, run(script["conditions"], 20, seed=resumed.seed))
