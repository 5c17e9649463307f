"""Designs in each version of the saved format. They stay as they are: releases must read them."""

import json
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np

FILES = sorted(Path(__file__).parent.glob("version*/*.json"))

# Those that the first release got wrong, and further kinds for the rigorous check.
FALSE = sorted(Path(__file__).parent.glob("false/*.json"))
RIGOROUS = sorted(Path(__file__).parent.glob("rigorous/designs/*.json"))


def path_of(name):
    return next(path for path in FILES + FALSE + RIGOROUS if path.stem == name)


def document_of(name):
    return json.loads(path_of(name).read_text(encoding="utf-8"))


def changed(name, changes, folder):
    """A copy of a file, with the entry at each dotted place replaced or put through a function."""
    document = document_of(name)
    for place, change in changes.items():
        *way, last = (int(key) if key.lstrip("-").isdigit() else key for key in place.split("."))
        parent = reduce(getitem, way, document)
        parent[last] = change(parent[last]) if callable(change) else change
    path = folder / "changed.json"
    path.write_text(json.dumps(document))
    return path


def times(factor):
    return lambda value: (np.array(value) * factor).tolist()


def plus(shift):
    return lambda value: (np.array(value) + shift).tolist()
