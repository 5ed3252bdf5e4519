"""Prints this process's peak memory in bytes. It imports nothing that would add to it."""

import re
import resource
from pathlib import Path


def report() -> None:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts from the parent's peak
        print(1024 * int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]))
    else:
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
