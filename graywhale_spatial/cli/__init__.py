"""The `graywhale` command. Each module parses its arguments, calls the library and prints.

A command imports the library inside its own body, so that `--help`, `list` and `check` never load JAX.
"""

import atexit
import copy
import gc
import os
import sys
from importlib import import_module
from typing import Any

from graywhale_spatial.cli import interruption
from graywhale_spatial.cli.common import app, say
from graywhale_spatial.cli.plugins import with_plugin_option
from graywhale_spatial.runtime.errors import FitError, InputError

_COMMAND_MODULES = (
    "hypotheses",
    "new",
    "tables",
    "fitting",
    "reports",
    "diagnostics",
    "management",
    "limits",
    "reproduce",
)


def command(name: str | None = None) -> Any:
    """The whole command; or if `name` is that of a subcommand, one with only that, which is quicker to build."""
    wanted = copy.copy(app)
    for module in _COMMAND_MODULES:
        import_module(f"{__name__}.{module}")
        if named := [each for each in app.registered_commands if _name_of(each) == name]:
            wanted.registered_commands = named
            break
    return with_plugin_option(wanted)


def _name_of(registered: Any) -> str:
    return registered.name or registered.callback.__name__


def main() -> None:
    """Run the command.

    It exits with 1 for work that failed, 2 for bad input, 3 for a fit that has not converged, and 130 on Ctrl-C.
    """
    # The work is spread over the cores already; threads inside NumPy's small products would only contend.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Pydantic would search every installed package for plugins of its own, which nothing here uses.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    # Importing and tracing make millions of lasting objects, which the collector would search again and again.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", lambda **_: None)(errors="backslashreplace")
    try:
        with interruption.answering_ctrl_c():
            command(*sys.argv[1:2])()
    except (InputError, FitError, MemoryError) as error:
        say(f"error: {str(error) or 'out of memory; ask for fewer draws'}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except SystemExit as ending:
        if ending.code == interruption.STATUS:
            say(interruption.INTERRUPTED)
        raise
