"""What several test files share."""

import json
from configparser import ConfigParser
from pathlib import Path

ROOT = Path(__file__).parent.parent
_parser = ConfigParser()
_parser.read(ROOT / "settings.ini", encoding="utf-8")
SETTINGS = _parser["DEFAULT"]
PUBLIC = ["rctbayes", *(f"rctbayes.{n}" for n in ("gsd", "vaccine", "crt", "widgets", "reports"))]


def reference(name):
    """The values in tests/reference/<name>.json."""
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text(encoding="utf-8"))


def notebooks():
    """Every source notebook."""
    found = (ROOT / "nbs").rglob("*.ipynb")
    return sorted(path for path in found if ".ipynb_checkpoints" not in path.parts)
