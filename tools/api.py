"""Write a page of the manual for each public name, from its docstring: part of `make docs`."""

import inspect
import json
import re
import shutil
from collections.abc import Callable, Iterator
from itertools import groupby
from pathlib import Path
from textwrap import fill

from tools import interface

PAGES = Path(__file__).parent.parent / "nbs" / "reference" / "api"
NAMES, OBJECTS = interface.names(), interface.objects()
LABELS = {kind: label for label, kind in OBJECTS.items()}


def place(label: str) -> str:
    """Where a name's page lies, within the API folder."""
    return f"{label.replace('.', '/')}.qmd" if label in NAMES else f"objects/{label}.qmd"


def _link(label: str) -> str:
    return f"[`{label}`](../{place(label)})"


def _prose(lines: list[str], space: str) -> str:
    """Lines of a docstring, with the functions of its own namespace that they name linked."""

    def linked(found: re.Match[str]) -> str:
        label = found[1] if found[1] in NAMES else f"{space}.{found[1]}"
        return f"[{found[0]}](../{place(label)})" if label in NAMES and "_" in label else found[0]

    text = re.sub(r"`([\w.]+)`", linked, "\n".join(lines))
    return re.sub(r"(?m)^((?![- ]).+:)\n(?=- )", r"\1\n\n", text)  # Markdown wants a gap


def _call(name: str, function: Callable[..., object]) -> str:
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for n, p in signature.parameters.items() if n != "self"]
    text = name + str(inspect.Signature(bare))
    return f"```python\n{fill(text, 80, subsequent_indent='    ', break_on_hyphens=False)}\n```"


def _examples(lines: list[str]) -> Iterator[str]:
    for blank, paragraph in groupby(lines, lambda line: not line.strip()):
        if not blank:
            text = "\n".join(paragraph)
            yield f"```python\n{text}\n```" if ">>>" in text else text


def _sections(thing: Callable[..., object], space: str, heading: str) -> Iterator[str]:
    doc = interface.parsed(thing)
    yield _prose([*doc["Summary"], "", *doc["Extended Summary"]], space)
    for section in ("Parameters", "Attributes", "Returns", "Raises", "Warns"):
        if doc[section]:
            yield heading.format("Arguments" if section == "Parameters" else section)
        for name, kind, meaning in doc[section]:
            term = " : ".join(filter(None, [name and f"`{name}`", kind]))
            if section == "Returns" and (kinds := interface.returned(thing)):
                term = " or ".join(_link(LABELS[each]) for each in kinds)
            yield f"{term}\n:   " + _prose(meaning, space).replace("\n", "\n    ")
    if doc["Examples"]:
        yield heading.format("Example")
        yield from _examples(doc["Examples"])
    for section in ("Notes", "References"):
        if doc[section]:
            yield heading.format(section)
            yield re.sub(r"(?m)^\.\. \[\w+\] ", "\n", _prose(doc[section], space))


def page(label: str) -> str:
    """The page for a function, or for a class with its methods."""
    thing = (NAMES | OBJECTS)[label]
    space = label.partition(".")[0].replace("bayes", "rb")
    parts = [f"---\ntitle: {json.dumps(label)}\n---"]
    if label in NAMES:
        parts.append(_call(label, thing))
    elif makers := [name for name, f in NAMES.items() if thing in interface.returned(f)]:
        parts.append(f"Returned by {', '.join(map(_link, makers))}.")
    parts += _sections(thing, space, "## {}")
    for name, method in interface.methods(thing).items() if inspect.isclass(thing) else ():
        parts += [f"## `.{name}()`", _call(f".{name}", method), *_sections(method, space, "**{}**")]
    return "\n\n".join(parts) + "\n"


def pages() -> dict[Path, str]:
    """Every page, by path."""
    return {PAGES / place(label): page(label) for label in NAMES | OBJECTS}


if __name__ == "__main__":
    shutil.rmtree(PAGES, ignore_errors=True)
    for path, text in pages().items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
