"""Runs the Python examples of the README and the docs, each page as one script.

A fence that follows the line `<!-- not run -->` is skipped.
"""

import re
import shutil
import subprocess
import sys

import pytest

from tests.end_to_end.parts import ROOT
from tests.support.service import clean_environment

FENCE = re.compile(r"^(<!-- not run -->\n+)?```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def script_of(page):
    """Its lines are numbered as the page's."""
    text, script = page.read_text(encoding="utf-8"), ""
    for fence in FENCE.finditer(text):
        if not fence[1]:
            script += "\n" * (text.count("\n", 0, fence.start(2)) - script.count("\n")) + fence[2]
    return script


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if script_of(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, request):
    script, variables = script_of(page), clean_environment()
    if "Client" in script:
        variables["LEVELWISE_URL"] = request.getfixturevalue("service").url
        script = script.replace("http://127.0.0.1:8000", variables["LEVELWISE_URL"])
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "page.py").write_text(script, encoding="utf-8")
    ran = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
