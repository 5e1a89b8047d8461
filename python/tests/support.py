import importlib
import os

import ox
import pytest


def note(what):
    with open("ran", "a") as file:
        file.write(f"{what}\n")


def need(name):
    """A library. Only the bare interpreters go without."""
    if os.environ.get("BARE_PYTHON"):
        return pytest.importorskip(name)
    return importlib.import_module(name)


class Counting:
    """A serializer that notes what it loads."""

    def __init__(self):
        self.loaded = []

    def dumps(self, value):
        return ox.PickleSerializer().dumps(value)

    def loads(self, data):
        value = ox.PickleSerializer().loads(data)
        self.loaded.append(value)
        return value
