"""What a checkpoint keeps, and which studies it tells apart."""

import os
import subprocess
import sys
import textwrap
import warnings
from types import ModuleType

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from support import ROOT

import rctbayes as rb
from rctbayes.core.blocks import run_blocks
from rctbayes.core.checkpoints import Checkpoint, open_checkpoint
from rctbayes.core.fingerprints import fingerprint

leaves = st.one_of(
    st.none(),
    st.integers(),
    st.floats(),
    st.text(),
    arrays.arrays(st.sampled_from([float, bool, np.int8]), arrays.array_shapes(min_side=0)),
    st.lists(st.text()).map(lambda texts: np.array(texts, dtype=object)),
)
blocks = st.recursive(
    leaves,
    lambda inner: st.lists(inner) | st.tuples(inner) | st.dictionaries(st.text(), inner),
    max_leaves=8,
)


@given(block=blocks)
def test_a_block_comes_back_as_it_was(tmp_path_factory, block):
    checkpoint = Checkpoint(tmp_path_factory.mktemp("run"), 1, "mark")
    checkpoint.write((0, 1), block)
    assert checkpoint.holds((0, 1)) and not checkpoint.holds((1, 0))
    np.testing.assert_equal(checkpoint.read((0, 1)), block)
    assert repr(checkpoint.read((0, 1))) == repr(block)


def run(folder, study=None, seed=1):
    computed = []

    def work(block):
        computed.append(block)
        return np.full(100, block + checkpoint.seed)

    with open_checkpoint(folder, study or {}, seed) as checkpoint:
        return [int(b[0]) for b in run_blocks(work, range(3), checkpoint=checkpoint)], computed


@pytest.mark.parametrize("fault", ["empty", "truncated", "flipped", "renamed", "foreign"])
def test_a_damaged_block_is_computed_again(tmp_path, fault):
    run(tmp_path / "a"), run(tmp_path / "b", seed=7)
    path = tmp_path / "a" / "block-1.npz"
    good = path.read_bytes()
    bad = {
        "empty": b"",
        "truncated": good[:-40],
        "flipped": good[:600] + b"\xff" + good[601:],
        "renamed": path.with_name("block-2.npz").read_bytes(),
        "foreign": (tmp_path / "b" / path.name).read_bytes(),
    }
    path.write_bytes(bad[fault])
    with pytest.warns(UserWarning, match="damaged"):
        assert run(tmp_path / "a") == ([1, 2, 3], [1])
    assert run(tmp_path / "a") == ([1, 2, 3], [])


def test_a_call_with_no_seed_resumes_and_another_seed_is_refused(tmp_path):
    first, _ = run(tmp_path, seed=None)
    assert run(tmp_path, seed=None) == run(tmp_path, seed=first[0]) == (first, [])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match=f"another study.*seed, which was {first[0]}"):
        run(tmp_path, seed=first[0] + 1)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.parametrize("text", ["", "[]", '{"mine": 1}', "\udcff"])
def test_somebody_elses_file_is_left_alone(tmp_path, text):
    path, content = tmp_path / "checkpoint.json", text.encode(errors="surrogateescape")
    path.write_bytes(content)
    with pytest.raises(ValueError, match="not the record"):
        run(tmp_path)
    with pytest.raises(ValueError, match="must be a folder"):
        run(path)
    assert path.read_bytes() == content


def test_a_counter_is_not_a_setting(tmp_path):
    calls, limit = [], 0.9

    def rule():
        calls.append(limit)

    with open_checkpoint(tmp_path, {"the rule": rule}, 1):
        rule()
    for _ in range(2):  # as the run left it, then as a new process would find it
        with pytest.warns(UserWarning, match="depend on `calls` in `rule`, which the run itself"):
            run(tmp_path, {"the rule": rule})
        calls.clear()
    limit = 0.8
    with pytest.raises(ValueError, match="differs in `limit` in `rule`"):
        run(tmp_path, {"the rule": rule})


def defined(source):
    exec(source, namespace := {"__name__": "__main__"})
    return namespace


# How a rule keeps its cut, how it reads it, and how the user then changes it.
PLACES = {
    "attribute": ("", "rule.cut", "rule.cut = 0.8"),
    "written dict": ("s = {'cut': 0.9}", "s.update(n=1) or s['cut']", "s['cut'] = 0.8"),
    "written list": ("s = [0.9]", "s.append(1) or s[0]", "s[0] = 0.8"),
    "written global": ("s = 0.9\ndef use():\n global s\n s += 1", "use()", "s = 0.8"),
    "order": ("s = {'a': 0.9, 'b': 0.8}", "[*s.values()][0]", "s = {'b': 0.8, 'a': 0.9}"),
    "slots": ("class S: __slots__ = ['cut']\ns = S(); s.cut = 0.9", "s.cut", "s.cut = 0.8"),
    "subclass": ("class S(dict): cut = 0.9\ns = S()", "s.cut", "S.cut = 0.8"),
    "special method": ("class S:\n def __neg__(_): return c\ns, c = S(), 0.9", "-s", "c = 0.8"),
    "module in a list": ("import my_settings; s = [my_settings]", "s[0].cut", "s[0].cut = 0.8"),
    "getattr": ("import my_settings as s", "getattr(s, 'cut')", "s.cut = 0.8"),
    "inner import": (
        "def use():\n from my_settings import cut",
        "use()",
        "import my_settings; my_settings.cut = 0.8",
    ),
    "discrete": ("from scipy.stats import poisson as p; s = p(3)", "s.mean()", "s = p(3.001)"),
    "generator": ("from numpy.random import RandomState as R; s = R(1)", "s.rand()", "s = R(2)"),
}


@pytest.mark.parametrize("place", PLACES)
def test_a_changed_setting_is_refused_wherever_it_is_kept(tmp_path, monkeypatch, place):
    setup, reads, change = PLACES[place]
    monkeypatch.setitem(sys.modules, "my_settings", settings := ModuleType("my_settings"))
    settings.cut = 0.9
    space = defined(f"{setup}\ndef rule():\n return {reads}\nrule.cut = 0.9")
    with open_checkpoint(tmp_path, {"the rule": space["rule"]}, 1):
        space["rule"]()
    with warnings.catch_warnings(action="ignore"):
        run(tmp_path, {"the rule": space["rule"]})
    exec(change, space)
    with pytest.raises(ValueError, match=r"differs in `[\w.]+` in `\w+`"):
        run(tmp_path, {"the rule": space["rule"]})


@pytest.mark.parametrize(
    ("setup", "reads", "named"),
    [
        ("", "open('cut.txt')", "open"),
        ("", "globals()['cut']", "globals"),
        ("import os", "os.environ['CUT']", "os"),
        ("from os import getenv", "getenv('CUT')", "getenv"),
        ("import pandas as pd", "pd.read_csv('cuts.csv')", "read_csv"),
        ("from numpy import loadtxt as get", "get('cut.txt')", "get"),
        ("import pathlib; file = pathlib.Path('a')", "file.stat()", "file"),
        ("cuts = (c for c in [0.9])", "next(cuts)", "cuts"),
    ],
)
def test_a_resumed_run_says_what_it_cannot_see(tmp_path, setup, reads, named):
    study = {"the rule": defined(f"{setup}\ndef rule():\n return {reads}")["rule"]}
    run(tmp_path, study)
    with pytest.warns(UserWarning, match=f"cannot tell .*`{named}` in `rule`"):
        assert run(tmp_path, study)[1] == []


@pytest.mark.filterwarnings("error")
def test_a_power_analysis_never_gives_the_result_of_an_earlier_cut(tmp_path):
    def rule(interim_summaries, current_n, analysis_at, n_total):
        stop = np.all(interim_summaries["pr_scs"] >= rule.cut)
        return {"decision": "stop_success" if stop else "continue"}

    design = rb.build_design(
        rb.build_model("binary_2arms"), analysis_at=[50], interim_function=rule
    )
    grid = rb.build_conditions(design, {"n_total": [100]}, {"p_control": 0.3, "p_treat": 0.3})
    rule.cut = 0.999
    for _ in range(2):
        rb.power_analysis(grid, 20, seed=1, checkpoint=tmp_path)
    rule.cut = 0.8
    with pytest.raises(ValueError, match=r"differs in `rule\.cut`"):
        rb.power_analysis(grid, 20, seed=1, checkpoint=tmp_path)


SOURCE = """
import dataclasses, functools, logging, threading
import numpy as np, pandas as pd
from scipy import stats

LIMIT, NAMES, WEIGHTS = 0.9, {"a", "b", "c"}, np.array([1.0, 2.0])
SETTINGS, HISTORY = {"cut": 11}, pd.DataFrame({"y": [12, 0], "site": ["x", "y"]})
LOCK, LOG, PRIOR = threading.Lock(), logging.getLogger("trial"), stats.norm(0, 13)

@functools.cache
def helper(x):
    return x + 14 if x else helper(1)

def make(shift):
    return lambda x: x + shift

shifts = [make(15), make(16)]

@dataclasses.dataclass
class Rule:
    margin: float
    scale = 17
    def __call__(self, x):
        return self.margin * self.inner(x) * 18
    def inner(self, x):
        return x * 19

def rule(x, power=20, *, floor=21):
    used = NAMES, WEIGHTS, SETTINGS, HISTORY, LOCK, LOG, PRIOR, stats.norm, np.exp
    return [helper(x) >= LIMIT for _ in used]

study = {"rule": functools.partial(rule, 22), "object": Rule(23), "shifts": shifts}
"""


def digest(source):
    return fingerprint(defined(source)["study"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *((str(number), "99") for number in range(11, 24)),
        ("0.9", "0.90000001"),
        ('"c"', '"d"'),
        ("2.0", "2.5"),
        (">=", ">"),
        ("np.exp", "np.log"),
        ("stats.norm(", "stats.cauchy("),
        ("make(15), make(16)", "make(16), make(15)"),
    ],
)
def test_any_edit_that_matters_changes_the_fingerprint(old, new):
    assert digest(SOURCE) != digest(SOURCE.replace(old, new))


def test_ordinary_code_hides_nothing():
    assert digest(SOURCE).unseen == []


def test_comments_and_unrelated_variables_do_not():
    edited = "OTHER = 1\n" + SOURCE.replace("    used =", "    # what it reads\n\n    used =")
    assert digest(SOURCE) == digest(edited)


def test_the_fingerprint_is_the_same_in_another_process(tmp_path):
    ending = """
        from rctbayes.core.fingerprints import fingerprint
        print(fingerprint(study))
    """
    (script := tmp_path / "study.py").write_text(SOURCE + textwrap.dedent(ending))
    env = {**os.environ, "PYTHONPATH": str(ROOT), "PYTHONHASHSEED": "123"}
    printed = subprocess.check_output([sys.executable, script], env=env, text=True)
    assert printed.strip() == str(digest(SOURCE))
