"""The `derate` program, as the wheel installs it."""

import os
import signal
import sys

from . import _native


def main() -> int:
    """Runs the program with this process's arguments, and returns its exit status."""
    # The program deals with Ctrl-C itself. Python's handler would wait until it has returned.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.run_program(os.path.abspath(sys.argv[0]), _native.__file__, sys.argv[1:])
