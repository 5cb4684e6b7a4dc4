"""Every public argument and column is explained, and every example runs."""

import doctest
import inspect
import re
import warnings

import pandas as pd
import pytest
from public_interface import examples

from tools import interface

FUNCTIONS = interface.names()
OBJECTS = interface.objects()
METHODS = {
    f"{label}.{name}": method
    for label, kind in OBJECTS.items()
    for name, method in interface.methods(kind).items()
}
FOR_USERS = {"plot", "save", "monitor", "operating", "decision_rules", "ess", "robustify"}


def each(things):
    return pytest.mark.parametrize("thing", things.values(), ids=things)


def arguments(function):
    return {n: p for n, p in inspect.signature(function).parameters.items() if n != "self"}


@each(FUNCTIONS | METHODS)
def test_every_argument_has_its_meaning_and_default(thing):
    told, real = interface.entries(thing, "Parameters"), arguments(thing)
    assert interface.parsed(thing)["Summary"]
    assert set(told) == set(real)
    for name, (kind, meaning) in told.items():
        default = real[name].default
        assert kind and meaning, name
        if default is None:
            assert re.search("default|optional", kind), name
        elif default is not inspect.Parameter.empty:
            assert "default" in kind, name
        if isinstance(default, bool | str):
            assert str(default) in kind.partition("default")[2], name
        elif isinstance(default, int | float):
            numbers = re.findall(r"-?\d[\d_.]*(?:e-?\d+)?", re.sub(r"(?<=\d),(?=\d{3})", "", kind))
            assert default in [float(number.rstrip(".")) for number in numbers], name


@each({name: thing for name, thing in FUNCTIONS.items() if not inspect.isclass(thing)})
def test_every_function_has_an_example_and_says_what_it_returns(thing):
    assert any(">>>" in line for line in interface.parsed(thing)["Examples"])
    assert interface.parsed(thing)["Returns"] or inspect.signature(thing).return_annotation is None


@pytest.mark.parametrize(
    "thing",
    [
        pytest.param(thing, id=name, marks=[pytest.mark.slow] * ("import pymc" in thing.__doc__))
        for name, thing in (FUNCTIONS | OBJECTS | METHODS).items()
        if ">>>" in (thing.__doc__ or "")
    ],
)
def test_the_example_gives_what_it_shows(thing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), {}, "example", None, 0)
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    )
    assert runner.run(example).failed == 0


@each({n: f for n, f in (FUNCTIONS | METHODS).items() if inspect.isfunction(f)})
def test_an_unknown_keyword_gets_our_own(thing):
    if any(p.kind is p.VAR_KEYWORD for p in arguments(thing).values()):
        pytest.skip("takes further options, and checks them itself")
    with pytest.raises(TypeError, match=r"has no argument `nonesuch`.*Its arguments are"):
        thing(nonesuch=1)


@each(OBJECTS)
def test_every_returned_object_lists_its_parts(thing):
    assert interface.parsed(thing)["Summary"]
    listed = interface.entries(thing, "Attributes")
    fields = {name for kind in thing.__mro__ for name in vars(kind).get("__annotations__", ())}
    source = "".join(inspect.getsource(k) for k in thing.__mro__ if "rctbayes" in k.__module__)
    for name, (kind, meaning) in listed.items():
        assert name in fields or hasattr(thing, name) or f"self.{name}" in source, name
        assert kind and meaning, name
    assert FOR_USERS & set(dir(thing)) <= {*interface.methods(thing), *listed}


@pytest.mark.parametrize("family", ["bayes", "gsd", "vaccine", "crt"])
def test_every_table_and_column_is_explained(family):
    values = {"n_total", "p_control", "p_treat"}  # a condition's own, which vary with the model
    missing = set()
    for thing in examples().values():
        kind = type(thing)
        if kind not in OBJECTS.values() or kind.__module__.split(".")[1] != family:
            continue
        text = inspect.getdoc(kind)
        if "`results_overall`" in text:  # a table that stacks those, whose columns have one home
            text += inspect.getdoc(OBJECTS["bayes.Result"])
        words = set(re.findall(r"\w+", " ".join(re.findall(r"`(.+?)`", text))))
        for name in (name for name in dir(thing) if not name.startswith("_")):
            with warnings.catch_warnings(action="ignore"):
                table = getattr(thing, name)
            if isinstance(table, pd.DataFrame):
                if name not in interface.entries(kind, "Attributes"):
                    missing.add(f"{kind.__name__}.{name}")
                columns = {column.removesuffix("_se") for column in table} - values - words
                missing |= {f"{kind.__name__}.{name}[{column}]" for column in columns}
    assert not sorted(missing)
