"""Saved results: every kind of design comes back whole, and bad files are refused."""

import io
import json
import os
import subprocess
import sys
import zipfile
from dataclasses import fields
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from results import TABLES, assert_same_result
from scipy import stats
from support import ROOT

import rctbayes as rb
from rctbayes import gsd
from rctbayes.bayes.design.boundaries import scale
from rctbayes.bayes.sampled.network import Network
from rctbayes.bayes.simulation.audit import Audit
from rctbayes.bayes.simulation.record import Ending, Findings, Fits, Record, Timeline
from rctbayes.bayes.simulation.tallies import LookTally, Tally

ANCOVA, BINARY = rb.build_model("ancova_cont_2arms"), rb.build_model("binary_2arms")
EFFECTS = {"n_total": [60], "b_arms_treat": [0, 0.4]}
RISKS = {"n_total": [60], "p_control": [0.3], "p_treat": [0.5]}


def simulate(model=ANCOVA, values=EFFECTS, n_sims=50, run=None, **design):
    model = model() if callable(model) else model
    design = rb.build_design(model, **{"analysis_at": [0.5], **design})
    conditions = rb.build_conditions(design, values)
    return rb.power_analysis(conditions, n_sims, **{"seed": 1, "verbose": False, **(run or {})})


def history():
    return rb.prior_from_history(events=[12, 20, 9], sizes=[40, 60, 35], tau_scale=0.5).robustify()


def through_a_file(result, folder):
    result.save(folder / "result.zip")
    return rb.load(folder / "result.zip")


def charter(interim_summaries, current_n, analysis_at, n_total, limits, label="a"):
    hopeless = interim_summaries["pr_scs"].iloc[0] < limits["low"]
    decision = "stop_futility" if hopeless else "continue"
    return {"decision": decision, "modified_params": {"p_alloc": [0.3, 0.7]}}


CHARTER = {
    "interim_function": charter,
    "adaptive": True,
    "values": EFFECTS | {"limits": [{"low": 0.3}], "label": ["<b>é</b>", np.inf, None]},
}
OWN_PRIOR = stats.rv_histogram(([1, 3, 2], [-1, 0, 0.5, 1.5]), density=True)()
MIXTURE = rb.prior_mixture([(0.8, stats.beta(6, 14)), (0.2, stats.beta(1, 1))])
CALENDAR = {"enroll_rates": [5], "followup_time": [2], "dropout": [0.1]}
HAZARDS = {"n_total": [90], "n_events": [50], "hazard_control": [0.1], "enroll_rates": [10]}
ONE_ARM = {
    "model": rb.build_model_binary(n_arms=1),
    "values": {"n_total": [40], "p_treat": [0.2, 0.4]},
    "thresholds_success": 0.2,
    "p_sig_ftl": 0.7,
}
CASES = {
    "fixed": {"analysis_at": None},
    "several blocks": {"n_sims": 9000, "p_sig_ftl": rb.boundary_linear(0.7, 0.9)},
    "one trial": {"n_sims": 1, "run": {"seed": 2**70}},
    "no posterior": {"values": {"n_total": [6], "b_arms_treat": [1]}},
    "union": {
        "model": rb.build_model("ancova_cont_3arms"),
        "values": {"n_total": [60], "b_arms_treat": [[0, 0.5]], "p_alloc": [[0.5, 0.25, 0.25]]},
        "thresholds_success": [0, 0.1],
        "randomization": "block",
    },
    "varied design": {
        "values": {
            "n_total": [60, 90],
            "b_arms_treat": [-0.4],
            "analysis_at": [None, [0.5], {60: [20, 40], 90: None}],
            "p_sig_scs": [0.99, rb.boundary_spending(gsd.spend_hsd(-4)), lambda t: 1 - t / 30],
            "p_sig_ftl": [None, 0.8],
        },
        "direction": "less",
        "on_conflict": "futility",
    },
    "calibrated": {
        "p_sig_scs": scale(rb.boundary_spending(gsd.spend_obf()), 0.8),
        "p_sig_ftl": [0.8, None],
    },
    "robust prior": {
        "model": rb.build_model_ancova(
            prior_effect=[(0.7, stats.truncnorm(0, np.inf, 0.3, 0.1)), (0.3, stats.t(3))]
        ),
        "n_sims": 5,
    },
    "own prior": {"model": rb.build_model_ancova(prior_effect=OWN_PRIOR), "n_sims": 5},
    "assurance": {
        "values": {"n_total": [60]},
        "run": {"design_prior": {"b_arms_treat": OWN_PRIOR, "sigma": stats.gamma(9, scale=0.1)}},
    },
    "rar": {
        "model": rb.build_model_binary(prior_control=(6, 14)),
        "values": RISKS,
        "interim_function": rb.interim_rar(0.1, 0.7, 0.9, futility_threshold=lambda t: 1 - t / 3),
        "adaptive": True,
    },
    "thresholds": {"interim_function": rb.interim_success_futility(rb.boundary_obf(0.99), 0.7)},
    "thompson": {
        "model": rb.build_model_count(n_arms=3),
        "values": {"n_total": [90], "rate_control": [1], "rate_treat": [[1, 1.6]]},
        "interim_function": rb.interim_thompson(0.7, 0.1, 0.3, 0.95, 0.05),
        "adaptive": True,
    },
    "user's function": CHARTER,
    "calendar": {
        "values": EFFECTS | CALENDAR | {"enroll_rates": [[4, 0, 9]], "enroll_periods": [[2, 1]]},
        "analysis_by": "time",
        "analysis_at": [1, 6],
    },
    "uncertain enrolment": {
        "values": EFFECTS | {"followup_time": [2]},
        "run": {"design_prior": {"enroll_rates": stats.gamma(9)}},
    },
    "cox": {
        "model": rb.build_model_survival(prior_effect=stats.norm(0, 0.5)),
        "values": HAZARDS | {"hr": [1, [1, 0.5]], "hazard_periods": [3]},
        "direction": "less",
    },
    "exponential": {
        "model": rb.build_model_survival("exponential", n_arms=3),
        "values": HAZARDS | {"hr": [[1, 0.5]]},
        "direction": "less",
    },
    "by arm": {
        "model": rb.build_model_binary(n_arms=3),
        "values": RISKS | CALENDAR | {"p_treat": [[0.3, 0.6]]},
        "interim_function": rb.interim_by_arm(),
        "p_sig_ftl": 0.6,
        "adaptive": True,
    },
    "predictive": {
        "model": BINARY,
        "values": RISKS | CALENDAR,
        "interim_function": rb.interim_predictive(0.8, 0.1),
    },
    "two criteria": {
        "extra_success": [(0.3, 0.5)],
        "p_sig_ftl": 0.6,
        "extra_futility": [(0.3, 0.9)],
    },
    "normal": {
        "model": rb.build_model_normal(sigma=2, prior_control=stats.norm(0, 1)),
        "values": {"n_total": [60], "mean_control": [0], "mean_treat": [1]},
    },
    "one arm": ONE_ARM,
    "enumerated": ONE_ARM | {"n_sims": 10_000, "run": {"method": "exact", "seed": None}},
    "mixture": {
        "model": rb.build_model_binary(prior_control=MIXTURE),
        "values": RISKS | {"p_treat": [0.3], "limits": [{"low": 0.3}], "n_total": [20]},
        "interim_function": charter,
        "adaptive": True,
    },
    "history": {"model": lambda: rb.build_model_binary(prior_control=history()), "values": RISKS},
}
SLOW = ("mixture", "history", "varied design")
PLOTS = {"calendar": "timeline", "cox": "duration", "by arm": "allocation", "history": "conflict"}
PLOTS |= dict.fromkeys(["predictive", "enumerated", "one arm"], "stopping")
PLOTS |= dict.fromkeys(["two criteria", "normal"], "boundaries")


@pytest.mark.slow
@pytest.mark.parametrize("case", PLOTS)
def test_a_loaded_result_draws_the_same_picture(tmp_path, case):
    result, pictures = simulate(**CASES[case]), []
    for each in (result, through_a_file(result, tmp_path)):
        each.plot(PLOTS[case]).savefig(picture := io.BytesIO(), format="raw", dpi=40)
        pictures.append(picture.getvalue())
    assert pictures[0] == pictures[1] and len(set(pictures[0])) > 2


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * (case in SLOW)) for case in CASES]
)
def test_a_loaded_result_is_the_saved_one(tmp_path, case):
    result = simulate(**CASES[case])
    loaded = through_a_file(result, tmp_path)
    assert_same_result(loaded, result, raw=result.keep_raw)
    assert loaded._repr_html_() == result._repr_html_()
    if result.design.rule.by_thresholds:
        stricter = partial(rb.resummarize_boundaries, p_sig_scs=rb.boundary_obf(0.99))
        assert_same_result(stricter(loaded), stricter(result), raw=False)
    loaded.save(tmp_path / "again.zip")
    assert (tmp_path / "again.zip").read_bytes() == (tmp_path / "result.zip").read_bytes()


def test_a_design_prior_is_named_within_a_sentence(tmp_path):
    notes = through_a_file(simulate(**CASES["assurance"]), tmp_path).printout().assumptions
    assert any(note.endswith("from gamma(a=9, loc=0, scale=0.1).") for note in notes)


def test_without_raw_results_the_summaries_are_saved(tmp_path):
    result = simulate(run={"keep_raw": False})
    loaded = through_a_file(result, tmp_path)
    assert_same_result(loaded, result, raw=False)
    with pytest.raises(ValueError, match="keep_raw"):
        rb.resummarize_boundaries(loaded, p_sig_scs=0.99)


def test_a_loaded_design_with_no_code_of_its_own_runs_again(tmp_path):
    result = simulate(**CASES["thompson"])
    loaded = through_a_file(result, tmp_path)
    assert_same_result(rb.power_analysis(loaded.conditions, 50, seed=loaded.seed), result)


@pytest.mark.parametrize(
    ("case", "name"),
    [("user's function", "charter"), ("own prior", "custom distribution"), ("rar", "<lambda>")],
)
def test_what_needs_the_users_code_says_so(tmp_path, case, name):
    loaded = through_a_file(simulate(**CASES[case]), tmp_path)
    values = {**loaded.conditions.rows[0], "analysis_at": [0.4]}
    with pytest.raises(ValueError, match=f"{name}.*only by name"):
        rb.power_analysis(rb.build_conditions(loaded.design, static_values=values), 10)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError("No space left on device")

    path = tmp_path / "new folder" / "result.zip"
    simulate().save(path)
    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        simulate(n_sims=60).save(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_bad_arguments(tmp_path):
    with pytest.raises(ValueError, match=r"rb\.run"):
        simulate(run={"run": False}).save(tmp_path / "early.zip")
    for call in (simulate().save, rb.load):
        with pytest.raises(ValueError, match="not a folder"):
            call(tmp_path)
        with pytest.raises(ValueError, match="be a path"):
            call(None)
    with pytest.raises(FileNotFoundError):
        rb.load(tmp_path / "missing.zip")
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "result.zip"
    simulate().save(path)
    return path


def edited(path, folder, leave_out="", **changes):
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(folder / "edited.zip", "w") as new:
        new.writestr("result.json", json.dumps(json.loads(old.read("result.json")) | changes))
        for name in set(old.namelist()) - {"result.json", leave_out}:
            new.writestr(name, old.read(name))
    return folder / "edited.zip"


def test_a_newer_file_asks_for_an_upgrade(saved, tmp_path):
    with pytest.raises(ValueError, match=r"format_version 3.*Upgrade"):
        rb.load(edited(saved, tmp_path, format_version=3, conditions="something new"))


@pytest.mark.parametrize(
    "changes",
    [
        {"format": "other"},
        {"format_version": "1"},
        {"n_sims": 51},
        {"conditions": []},
        {"model": {"outcome": "ancova", "prior_effect": {"distribution": "describe"}}},
        {"interim_function": {"rule": "print"}},
        {"leave_out": "trials/2.parquet"},
    ],
    ids=str,
)
def test_an_inconsistent_file_is_refused(saved, tmp_path, changes):
    with pytest.raises(ValueError, match="damaged"):
        rb.load(edited(saved, tmp_path, **changes))


@given(where=st.floats(0, 1, exclude_max=True))
def test_damage_is_refused_or_harmless(saved, where):
    good, path = saved.read_bytes(), saved.with_name("damaged.zip")
    at = int(where * len(good))
    path.write_bytes(good[:at])
    with pytest.raises(ValueError, match="truncated"):
        rb.load(path)
    path.write_bytes(good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :])
    try:
        loaded = rb.load(path)
    except ValueError as error:
        assert "damaged" in str(error)
    else:
        assert_frame_equal(loaded.results_raw, rb.load(saved).results_raw)


KEPT = (
    ROOT / "tests" / "saved"
)  # never write these files again; 0.1.0 wrote v1_*, and 0.2.0 the rest


@pytest.mark.parametrize("name", ["adaptive", "thompson", "custom"])
def test_version_1_files_give_the_tables_that_were_saved_in_them(name):
    path = KEPT / f"v1_{name}.zip"
    loaded, archive = rb.load(path), zipfile.ZipFile(path)
    assert all(member.endswith((".json", ".parquet")) for member in archive.namelist())
    assert json.loads(archive.read("result.json"))["format_version"] == 1
    assert loaded.version == "0.1.0" and "seed 1;" in repr(loaded)
    again = rb.resummarize_boundaries(loaded) if loaded.design.rule.by_thresholds else loaded
    for table in (f"results_{kind}" for kind in TABLES):
        then = pd.read_parquet(io.BytesIO(archive.read(f"tables/{table}.parquet")))
        # Version 0.1.0 counted a futility stop as unconfirmed unless the last look was futile too.
        then = then.select_dtypes("number").drop(
            columns=["agreement", "agreement_se"], errors="ignore"
        )
        for now in (loaded, again):
            assert_frame_equal(getattr(now, table)[then.columns], then, check_dtype=False)
    raw = loaded.results_raw
    assert raw["id_iter"].max() == loaded.n_sims and raw["median"].notna().any()


@pytest.mark.parametrize("name", ["by_arm", "predictive", "cox", "enumerated", "mixture", "npe"])
def test_version_2_files_give_the_tables_that_were_saved_in_them(name):
    path = KEPT / f"v2_{name}.zip"
    loaded, archive = rb.load(path), zipfile.ZipFile(path)
    assert json.loads(archive.read("result.json"))["format_version"] == 2
    assert "rctbayes 0.2.0" in " ".join(repr(loaded).split())
    for table in (f"results_{kind}" for kind in TABLES):
        then = pd.read_parquet(io.BytesIO(archive.read(f"tables/{table}.parquet")))
        then = then.select_dtypes("number")
        assert_frame_equal(getattr(loaded, table)[then.columns], then, check_dtype=False)
    assert not loaded.keep_raw or loaded.results_raw["id_iter"].max() == loaded.n_sims
    assert name != "npe" or (loaded.audit.passed and loaded.audit.n_fits == 20)


def test_loading_a_network_neither_imports_pymc_nor_unpickles():
    code = (
        "import sys, rctbayes as rb; seen = []\n"
        "sys.addaudithook(lambda event, _: event.startswith('pickle') and seen.append(event))\n"
        "print(*rb.load(sys.argv[1]).targets, seen, 'pymc' in sys.modules)"
    )
    command = [sys.executable, "-c", code, KEPT / "network_v1.zip"]
    printed = subprocess.check_output(command, cwd=ROOT, text=True)
    assert printed.strip() == "log_odds_ratio [] False"


@pytest.mark.slow
def test_the_kept_network_still_gives_the_posteriors_that_it_gave():
    then = rb.load(KEPT / "v2_npe.zip")
    now = rb.power_analysis(then.conditions, 20, seed=1, backend=rb.load(KEPT / "network_v1.zip"))
    assert_allclose(now.results_raw["pr_scs"], then.results_raw["pr_scs"], atol=1e-4)


def test_the_reference_names_every_part_of_the_format():
    page = (ROOT / "nbs" / "reference" / "saved_results.ipynb").read_text(encoding="utf-8")
    kinds = (Record, Ending, Findings, Fits, Timeline, Tally, LookTally, Audit, Network)
    names = {field.name for kind in kinds for field in fields(kind)}
    names -= {"data", "later", "ending", "findings", "fits"}  # these hold further columns
    assert not {name for name in names if f"`{name}`" not in page}


def test_loading_a_pymc_result_neither_imports_pymc_nor_unpickles():
    code = (
        "import sys, rctbayes as rb; seen = []\n"
        "sys.addaudithook(lambda event, _: event.startswith('pickle') and seen.append(event))\n"
        "result = rb.load(sys.argv[1]); repr(result), result.results_raw\n"
        "print(seen, 'pymc' in sys.modules)"
    )
    command = [sys.executable, "-c", code, KEPT / "v1_custom.zip"]
    assert subprocess.check_output(command, cwd=ROOT, text=True).strip() == "[] False"
