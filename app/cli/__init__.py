"""The `levelwise` command. Each command imports what it needs when it runs, so that starting is quick."""

import argparse
import os
import sys
from collections.abc import Sequence

from app.cli import discipline_serve, serve
from app.cli.exits import EXIT_CODES, Exit
from app.cli.terminal import complain
from levelwise.errors import DisciplineError, JobError


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    try:
        code: int = args.run(args)
        sys.stdout.flush()
        return code
    except JobError as error:
        complain(error)
        return Exit.BAD_INPUT
    except DisciplineError as error:
        complain(error)
        return Exit.UNAVAILABLE
    except KeyboardInterrupt:
        return Exit.INTERRUPTED
    except BrokenPipeError:
        # The reader left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.PIPE_CLOSED


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="levelwise",
        description="Multidisciplinary design optimization over slow, remote and fallible analysis codes.",
        epilog=EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    serve.add_commands(commands)
    discipline = commands.add_parser("discipline", help="serve, register, list and check disciplines")
    discipline_commands = discipline.add_subparsers(title="commands", metavar="COMMAND", required=True)
    discipline_serve.add_command(discipline_commands)
    return parser
