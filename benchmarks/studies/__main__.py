"""Runs the benchmarks of studies, and prints their tables as Markdown.

`analysis` and `pareto` need GEMSEO, which caps NumPy, SciPy and pydantic and so wants an environment of its own:

    python -m venv .gemseo && .gemseo/bin/pip install -e '.[gemseo]' 'pyDOE3<=1.4' pymoo egobox
    .gemseo/bin/python -m benchmarks.studies
"""

import argparse
import logging
import sys
import warnings
from importlib import import_module
from importlib.util import find_spec

NEEDS = {
    "analysis": ["gemseo"],
    "grid": [],
    "sample": [],
    "multistart": [],
    "pareto": ["gemseo", "pyDOE3", "pymoo", "egobox"],
    "discrete": [],
    "catalogues": ["pymoo"],
    "sensitivities": [],
}


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.studies", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(NEEDS)} (default: all)")
    parts = parser.parse_args().parts
    if unknown := [part for part in parts if part not in NEEDS]:
        parser.error(f"unknown part '{unknown[0]}'; choose from {', '.join(NEEDS)}")
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    for part in parts or NEEDS:
        print(f"### {part}\n", flush=True)
        if missing := [package for package in NEEDS[part] if not find_spec(package)]:
            print(f"Left out: it needs {', '.join(missing)}; see --help.\n")
        else:
            print(import_module(f"benchmarks.studies.{part}").table(), flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
