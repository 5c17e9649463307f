"""The package offers every public name, and loads only what a task needs."""

import subprocess
import sys

import pytest

import jaxdesign as jd
from tests.saved_designs import path_of


def modules_after(script):
    command = [sys.executable, "-c", f"{script}\nimport sys; print(*sys.modules, file=sys.stderr)"]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stderr.split())


def test_every_public_name_is_listed_and_can_be_imported():
    names = {}
    exec("from jaxdesign import *", names)
    assert names.keys() - {"__builtins__"} == set(jd.__all__) <= set(dir(jd))
    assert all(names[name].__name__.rpartition(".")[2] == name for name in jd.__all__)


def test_a_misspelt_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="Spaces"):
        _ = jd.Spaces


@pytest.mark.parametrize(
    "script",
    [
        "import jaxdesign as jd; jd.criteria.C([1]), jd.Space.ball('x y')",
        "from jaxdesign.cli import main; assert main(['--help']) == 0",
        f"from jaxdesign.cli import main; assert main(['verify', {str(path_of('moon'))!r}]) == 0",
    ],
    ids=["state", "help", "verify"],
)
def test_what_solves_nothing_loads_no_jax(script):
    assert {"jax", "numpy"} & modules_after(script) == {"numpy"}
