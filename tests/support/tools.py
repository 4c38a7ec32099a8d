"""Programs that pip does not install. A test that lacks one skips, unless `CI` is set: there it fails."""

import os
import shutil

import pytest


def lacking(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def program(*names):
    """The path of the first of these that is installed."""
    return next(filter(None, map(shutil.which, names)), None) or lacking(f"{' or '.join(names)} on PATH")


def gemseo_python():
    variable = "LEVELWISE_TEST_GEMSEO_PYTHON"
    return os.environ.get(variable) or lacking(f"{variable}, the path of a Python that has levelwise[gemseo]")
