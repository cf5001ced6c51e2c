"""Imports point one way, as docs/architecture.md says."""

import re
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "worker/shiftwatch"
LAYERS = [
    {"cli"},
    {"prometheus"},
    {"runtime", "routing", "backtest"},
    {"kafka"},
    {"service"},
    {"rollup"},
    {"settings", "steering"},
    {"incidents"},
    {"formats"},
    {"detection"},
    {"meaning"},
]


@pytest.mark.parametrize("folder", sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py")))
def test_a_folder_imports_only_those_below_it(folder):
    [level] = [n for n, layer in enumerate(LAYERS) if folder in layer]
    allowed = {folder, "errors"}.union(*LAYERS[level + 1 :])
    text = "".join(path.read_text() for path in (PACKAGE / folder).rglob("*.py"))
    assert set(re.findall(r"^ *(?:from|import) shiftwatch\.(\w+)", text, re.MULTILINE)) <= allowed
