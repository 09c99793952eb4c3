import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

ROOT = Path(__file__).parents[1]


def least_version(requirement):
    (version,) = (Version(each.version) for each in requirement.specifier if each.operator in (">=", "=="))
    return version


def test_the_lowest_pins_are_the_lower_bounds():
    """`make pins` keeps a pin that still fits, so after lowering a bound, delete its line in the pins first."""
    declared = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    bounds = {each.name: least_version(each) for each in declared}
    pins = map(Requirement, (ROOT / "requirements-lowest.txt").read_text().splitlines())

    assert {each.name: least_version(each) for each in pins if each.name in bounds} == bounds
