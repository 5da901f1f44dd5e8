import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]


def listed(name):
    lines = (ROOT / "requirements" / name).read_text(encoding="utf-8").splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def test_every_dependency_is_pinned_to_a_version_that_it_allows():
    pins = {}
    for pin in map(Requirement, listed("dev.txt")):
        (version,) = pin.specifier
        assert version.operator == "==" and not pin.url
        pins[canonicalize_name(pin.name)] = version.version
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [line for extra in project["optional-dependencies"].values() for line in extra]
    for needed in map(Requirement, project["dependencies"] + extras + listed("dev.in")):
        pinned = pins.get(canonicalize_name(needed.name))
        assert pinned and pinned in needed.specifier, f"{needed} is not pinned; run: make pins"
