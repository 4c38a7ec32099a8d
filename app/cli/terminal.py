"""Writing to a terminal or a pipe. Users' text goes through `plain`, so it never acts as a control code."""

import sys


def plain(text: object) -> str:
    """One line, with control and invisible characters spelt out as escapes."""
    words = str(text)
    return words if words.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in words)


def complain(problem: object) -> None:
    print(f"levelwise: {plain(problem)}", file=sys.stderr)
