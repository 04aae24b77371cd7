"""Start the command, so that Ctrl-C ends it quietly even while libraries are being imported."""

import _thread
import gc
import signal
import sys
import threading
from typing import Any


def run() -> None:
    """Run the command, and exit with 130 once it is interrupted."""
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    def unraisable(event: Any) -> None:
        """Python drops an exception in a finaliser or a callback from C, so send it again."""
        if issubclass(event.exc_type, KeyboardInterrupt):
            threading.Timer(0.01, _thread.interrupt_main).start()
        elif not interrupted:
            sys.__unraisablehook__(event)

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
        sys.unraisablehook = unraisable
    try:
        try:
            gc.set_threshold(100_000)  # the imports make many objects, and none is garbage
            from matsim_workplace.cli.main import main

            main()
        finally:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            gc.freeze()  # or Python would search them all for garbage as it exits
    except BaseException:  # a library may have turned the interrupt into an error of its own
        if not interrupted:
            raise
        sys.exit(130)


if __name__ == "__main__":
    run()
