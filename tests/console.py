"""Starts a process on a console of its own, and presses Ctrl-C there."""

import os
import signal
import subprocess
import sys

_PRESS_ON_WINDOWS = """
import ctypes, sys
kernel = ctypes.windll.kernel32
kernel.FreeConsole()
assert kernel.AttachConsole(int(sys.argv[1]))
kernel.SetConsoleCtrlHandler(None, True)
assert kernel.GenerateConsoleCtrlEvent(0, 0)
"""


def started(line, **options):
    """Returns a process that Ctrl-C can reach with its children, but without the tests."""
    if os.name == "nt":
        return subprocess.Popen(line, creationflags=subprocess.CREATE_NO_WINDOW, **options)

    def listen():
        """Tests in the background inherit an ignored SIGINT, which no user's terminal has."""
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    return subprocess.Popen(line, start_new_session=True, preexec_fn=listen, **options)


def press_ctrl_c(process):
    if os.name == "nt":
        line = [sys.executable, "-S", "-c", _PRESS_ON_WINDOWS, str(process.pid)]
        subprocess.run(line, check=True, timeout=20)
    else:
        os.killpg(process.pid, signal.SIGINT)
