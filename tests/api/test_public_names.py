"""Each name of the API reference is there."""

import importlib
import re

import pytest
from helpers import ROOT

NAMES = re.findall(r"^\| `([\w.]+)` \|", (ROOT / "docs" / "reference" / "api.md").read_text(), re.MULTILINE)


@pytest.mark.parametrize("name", NAMES)
def test_a_documented_name_imports_and_explains_itself(name):
    module, _, attribute = f"finalphase.{name}".rpartition(".")
    assert getattr(importlib.import_module(module), attribute).__doc__
