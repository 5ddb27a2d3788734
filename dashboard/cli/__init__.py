"""The `twophase` command."""

import sys


def main() -> None:
    """Run the command. Serving starts before the engine is imported, so that the page opens sooner."""
    from dashboard.cli.serve import app

    if any(not word.startswith("-") for word in sys.argv[1:2]) or "--help" in sys.argv:
        from dashboard.cli.commands import register

        register(app)
    app(prog_name="twophase")
