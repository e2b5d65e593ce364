"""The flight nodes' share of a busy computer."""

import contextlib
import os
from pathlib import Path


def set_niceness(niceness: int) -> None:
    """Sets the priority of every thread. Without the right to, nothing changes, and `doctor` says so."""
    for thread in Path("/proc/self/task").iterdir():
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, int(thread.name), niceness)
