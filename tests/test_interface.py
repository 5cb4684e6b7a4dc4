"""Nothing that a release made public is lost."""

import json

import pytest
from public_interface import RELEASED, interface


@pytest.mark.parametrize("path", sorted(RELEASED.glob("interface_*.json")), ids=lambda p: p.stem)
def test_the_released_interface_is_kept(path):
    today = set(interface())
    assert [
        line for line in json.loads(path.read_text(encoding="utf-8")) if line not in today
    ] == []
