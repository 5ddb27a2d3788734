"""The `twophase` command."""

import io
import sys


def main() -> None:
    """Run the command. Serving starts before the engine is imported, so that the page opens sooner."""
    from dashboard.cli.serve import app

    if any(not word.startswith("-") for word in sys.argv[1:2]) or "--help" in sys.argv:
        from dashboard.cli.commands import register

        register(app)
    for stream in (sys.stdout, sys.stderr):  # a console that lacks a letter gets an escape, not a crash
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="twophase", windows_expand_args=False)
