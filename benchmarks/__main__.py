"""Run the benchmarks one after another, and print their tables as Markdown."""

import argparse
import platform
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from os import cpu_count

PARTS = [
    *("cutest", "rough", "fits", "xfoil", "real_models", "couplings", "studies", "uncertainty"),
    *("equations", "size", "waiting", "jet"),
    *("brent", "cdt", "structured", "rmtr"),
    *("call_overhead", "load", "faults", "resuming", "dashboard"),
]
PACKAGES = ["levelwise", "numpy", "scipy", "ipyopt", "unopy", "optiprofiler"]


def setting() -> str:
    facts = [f"{cpu_count()} cores", f"{platform.system()} {platform.machine()}", f"Python {platform.python_version()}"]
    for package in PACKAGES:
        with suppress(PackageNotFoundError):
            facts.append(f"{package} {version(package)}")
    return ", ".join(facts) + ".\n"


def main() -> int:
    epilog = "Each part has filters of its own: python -m benchmarks.PART --help"
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__, epilog=epilog)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--gemseo-python", help="an interpreter that has GEMSEO; without it, jet is left out")
    parser.add_argument("--cached", action="store_true", help="reuse the peers' CUTEst results of earlier runs")
    parser.add_argument("--plot", action="store_true", help="draw the performance profile in reports/cutest")
    arguments = parser.parse_args()
    if unknown := [part for part in arguments.parts if part not in PARTS]:
        parser.error(f"unknown part '{unknown[0]}'; choose from {', '.join(PARTS)}")
    passed_on = {
        "cutest": ["--suites", "all"] + ["--cached"] * arguments.cached + ["--plot"] * arguments.plot,
        "rough": ["--cached"] * arguments.cached,
        "jet": ["--gemseo-python", arguments.gemseo_python] if arguments.gemseo_python else [],
    }
    print(setting(), flush=True)
    failed = []
    for part in arguments.parts or [part for part in PARTS if part != "jet" or arguments.gemseo_python]:
        print(f"## {part}\n", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{part}", *passed_on.get(part, [])]
        if subprocess.run(command).returncode:
            failed.append(part)
        print(flush=True)
    if failed:
        print(f"Failed: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
