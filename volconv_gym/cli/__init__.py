"""The ``volconv`` command. Its flags are public; its Python names are not."""

import sys


def main() -> None:
    """Run the command."""
    from volconv_gym.cli._app import app

    # A name that the terminal cannot show must not stop the table.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="volconv")
