"""The public functions, the objects that they return, and those objects' methods."""

import inspect
from collections.abc import Callable
from importlib import import_module
from typing import get_args

from numpydoc.docscrape import NumpyDocString

SPACES = {
    "rb": "rctbayes",
    **{name: f"rctbayes.{name}" for name in ("gsd", "vaccine", "crt", "widgets", "reports")},
}


def parsed(thing: object) -> NumpyDocString:
    """A docstring by section."""
    return NumpyDocString(inspect.getdoc(thing) or "")


def entries(thing: object, section: str) -> dict[str, tuple[str, str]]:
    """The type and the meaning of each name in a section. "a, b : float" gives two."""
    found = {}
    for entry in parsed(thing)[section]:
        names, kind = (entry.name, entry.type) if entry.name else (entry.type, "")
        for name in names.partition("(")[0].split(","):
            found[name.strip(" *\\")] = (kind, " ".join(entry.desc).strip())
    return found


def names() -> dict[str, Callable[..., object]]:
    """Everything in a public `__all__`, under the name by which the manual calls it."""
    spaces = {short: import_module(name) for short, name in SPACES.items()}
    return {f"{short}.{n}": getattr(m, n) for short, m in spaces.items() for n in m.__all__}


def methods(kind: type) -> dict[str, Callable[..., object]]:
    """The methods that a class's docstring lists."""
    return {name: getattr(kind, name) for name in entries(kind, "Methods")}


def returned(function: Callable[..., object]) -> list[type]:
    """The package's classes that a function may return, figures apart."""
    if inspect.isclass(function):
        return [function]
    hint = inspect.signature(function).return_annotation
    if isinstance(hint, str):
        hint = inspect.unwrap(function).__globals__.get(hint)
    kinds = [kind for kind in get_args(hint) or [hint] if inspect.isclass(kind)]
    return [k for k in kinds if k.__module__.startswith("rctbayes.") and k.__name__ != "Figure"]


def objects() -> dict[str, type]:
    """Each class that a public function or method returns, as "gsd.Design"."""
    found: dict[str, type] = {}
    waiting = list(names().values())
    while waiting:
        for kind in returned(waiting.pop(0)):
            if kind not in found.values():
                found[f"{kind.__module__.split('.')[1]}.{kind.__name__}"] = kind
                waiting += methods(kind).values()
    return found
