"""`levelwise discipline serve`."""

import argparse
import logging
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from levelwise_app.cli.arguments import add_names_flag, add_parser
from levelwise_app.cli.terminal import interrupt_on_signals

if TYPE_CHECKING:
    from levelwise.evaluation.calls.service import Service
    from levelwise.protocols.selection import Selection

TOKEN_VARIABLE = "LEVELWISE_DISCIPLINE_TOKEN"
EXAMPLES = f"""\
levelwise discipline serve sellar.py:sellar1 --port 8101
levelwise discipline serve my_package.wing:WingGroup --outputs mass drag
levelwise discipline serve beam.toml
{TOKEN_VARIABLE}=... levelwise discipline serve aero.py:aero --host 0.0.0.0"""


def add_command(commands: Any) -> None:
    summary = "serve a Discipline, an OpenMDAO or GEMSEO model, an FMU, or an executable"
    parser = add_parser(commands, "serve", summary, EXAMPLES, _run)
    parser.add_argument("target", help="FILE.py:OBJECT, package.module:OBJECT, FILE.fmu, or an executable's FILE.toml")
    parser.add_argument("--host", default="127.0.0.1", help="any but loopback needs a token (default: %(default)s)")
    parser.add_argument("--port", type=int, default=8100, help="0 takes a free one (default: %(default)s)")
    parser.add_argument("--token", help=f"callers must send it as a bearer token (default: ${TOKEN_VARIABLE})")
    parser.add_argument(
        "--ignore-edits", action="store_true", help="let jobs go on after an edit that does not change the results"
    )
    models = parser.add_argument_group("OpenMDAO and GEMSEO models, and FMUs")
    add_names_flag(models, "--inputs", "serve only these inputs")
    add_names_flag(models, "--outputs", "serve only these outputs")
    models.add_argument(
        "--units", action="extend", nargs="+", type=_units, metavar="NAME=UNITS", help="for variables that state none"
    )


def _units(text: str) -> tuple[str, str]:
    name, _, units = text.partition("=")
    if not name or not units:
        raise argparse.ArgumentTypeError(f"expected NAME=UNITS, such as span=m, not '{text}'")
    return name, units


def _run(args: argparse.Namespace) -> int:
    from levelwise.protocols.selection import Selection

    def announce(service: "Service", url: str) -> None:
        print(f"Serving {service.description.name} at {url}", flush=True)

    # Taken out of the environment, which a wrapped executable inherits.
    inherited = os.environ.pop(TOKEN_VARIABLE, None)
    selection = Selection(args.inputs or (), args.outputs or (), dict(args.units or ()))
    serve(args.target, selection, args.host, args.port, args.token or inherited, announce, not args.ignore_edits)
    return 0


def serve(
    target: str,
    selection: "Selection",
    host: str,
    port: int,
    token: str | None,
    announce: Callable[["Service", str], None],
    fingerprinted: bool = True,
) -> None:
    """Until a signal ends it. `announce` is given the service and its URL, once it listens."""
    from levelwise.protocols.native.server import DisciplineServer, require_token

    # Before loading, which may run an analysis.
    require_token(host, token)
    service = load(target, selection)
    server = DisciplineServer(service, host, port, token, fingerprinted)
    _log_failures()
    interrupt_on_signals()
    with suppress(KeyboardInterrupt):
        announce(service, server.url)
        server.run()


def load(target: str, selection: "Selection") -> "Service":
    from levelwise.protocols.loaded import Loaded
    from levelwise.protocols.loading import load_service

    # The user's file may read its own arguments, and ours would stop it.
    sys.argv = [target]
    return Loaded.by(lambda: load_service(target, selection), target)


def _log_failures() -> None:
    """A job hears only an exception's message. Its traceback is shown here."""
    log = logging.getLogger("levelwise.protocols")
    log.handlers, log.propagate = [logging.StreamHandler()], False
    log.setLevel(logging.INFO)
