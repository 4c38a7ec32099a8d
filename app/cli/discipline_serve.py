"""`levelwise discipline serve`."""

import argparse
import os
import signal
import sys
from contextlib import suppress
from typing import Any

TOKEN_VARIABLE = "LEVELWISE_DISCIPLINE_TOKEN"
SUMMARY = "serve a Discipline, an OpenMDAO or GEMSEO model, or an executable"
EXAMPLES = f"""examples:
  levelwise discipline serve sellar.py:sellar1 --port 8101
  levelwise discipline serve my_package.wing:Aerodynamics
  levelwise discipline serve beam.toml
  {TOKEN_VARIABLE}=... levelwise discipline serve aero.py:aero --host 0.0.0.0"""


def add_command(subparsers: Any) -> None:
    _add_arguments(subparsers.add_parser("serve", help=SUMMARY))


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description, parser.epilog = f"{SUMMARY[0].upper()}{SUMMARY[1:]}.", EXAMPLES
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument("target", help="FILE.py:OBJECT, package.module:OBJECT, or an executable's FILE.toml")
    parser.add_argument("--host", default="127.0.0.1", help="any but loopback needs a token (default: %(default)s)")
    parser.add_argument("--port", type=int, default=8100, help="0 takes a free one (default: %(default)s)")
    parser.add_argument("--token", help=f"callers must send it as a bearer token (default: ${TOKEN_VARIABLE})")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from levelwise.errors import JobError
    from levelwise.protocols.loading import load_service
    from levelwise.protocols.native.server import DisciplineServer

    # Taken out of the environment, which a wrapped executable inherits.
    token = os.environ.pop(TOKEN_VARIABLE, None)
    try:
        service = load_service(args.target)
        server = DisciplineServer(service, args.host, args.port, args.token or token)
    except JobError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        print(f"Serving {service.description.name} at {server.url}", flush=True)
        server.run()
    return 0


if __name__ == "__main__":
    _add_arguments(standalone := argparse.ArgumentParser(prog="levelwise discipline serve"))
    sys.exit(run(standalone.parse_args()))
