"""constraints.txt holds the tested versions, and must follow the ranges in pyproject.toml."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
WANTED = set(PROJECT["dependencies"]).union(*PROJECT["optional-dependencies"].values())
PINS = [Requirement(line) for line in (ROOT / "constraints.txt").read_text().splitlines() if line[0] != "#"]


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.15"])
def test_each_dependency_has_one_pin_inside_its_range(python):
    environment = {"python_version": python, "python_full_version": f"{python}.0"}
    pins = [pin for pin in PINS if not pin.marker or pin.marker.evaluate(environment)]
    for wanted in map(Requirement, WANTED):
        ((version,),) = (pin.specifier for pin in pins if pin.name == canonicalize_name(wanted.name))
        assert version.operator == "==" and version.version in wanted.specifier, wanted
