"""The limits on input, which docs/networks.md lists, and the checks that enforce them.

Memory is limited by the machine, and by whatever a job scheduler or a container has set.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ._errors import InputError, quote

CONFIG_BYTES = 2**20
CONFIG_DEPTH = 16
CONFIG_VALUES = 50_000
LINE_BYTES = 2**20
FILE_BYTES = 2**32
COMPRESSION_RATIO = 200  # applies past COMPRESSION_GRACE_BYTES
COMPRESSION_GRACE_BYTES = 2**28
GRAPH_FILE_BYTES = 2**28
COLUMNS = 20_000
SHEET_CELLS = 5 * 10**7
NODES = 10**9
EDGES = 2 * 10**9
MAGNITUDE = 1e100  # of a weight, coupling, threshold or temperature: no product overflows
TEMPERATURES = 10_000
CASES = 10**6  # conditions × temperatures
BINS = 100_000
STEPS = 10**9
REPLICAS = 2**16
SWEEP_POINTS = 10_000
TABLE_CELLS = 2**40  # in one update
NAIVE_IN_DEGREE = 30
NAIVE_STATES = 2**34  # in one update
EXACT_NODES = 14
JOINT_NODES = 16  # in a table of joint states, which has a row for each state
PAIR_TERMS = 10**11  # in one update of sparse covariances
COVARIANCES = 2**24  # in sparse rows; an automatic cutoff rises until no more remain

_WORTH_ASKING = 2**26  # bytes; finding the free memory takes longer than a small solve

_MEMORY_OVERRIDE = "FASTCAVITY_MEMORY_GB"  # the name of an environment variable

CGROUP_LIST = Path("/proc/self/cgroup")
CGROUP_ROOT = Path("/sys/fs/cgroup")

# The limit, the use, and the prefix in memory.stat: for cgroup v2, then v1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
_CACHE_AGES = ("active", "inactive")


def require_at_most(count: float, limit: float, what: str, key: str | None = None) -> None:
    """Raise an InputError if a count of `what`, a plural noun, is past its limit."""
    if count > limit:
        raise InputError(f"{count:,.0f} {what} is past the limit of {limit:,.0f}.", key)


def size_in_words(size: float) -> str:
    """Return a number of bytes as text, such as "1.5 GB"."""
    scale, unit = (1e9, "GB") if size >= 1e9 else (1e6, "MB") if size >= 1e6 else (1e3, "kB")
    return f"{size / scale:,.1f} {unit}"


def require_memory(size: float, purpose: str, remedy: str) -> None:
    """Raise an InputError, before anything is allocated, if `size` bytes are not available."""
    if size <= _WORTH_ASKING:
        return
    available = available_memory()
    if size > available:
        raise InputError(
            f"{purpose} needs about {size_in_words(size)} of memory, and "
            f"{size_in_words(available)} is available. {remedy} If more can be had, set the "
            f"environment variable {_MEMORY_OVERRIDE} to the gigabytes that fastcavity may use."
        )


def cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and its parents. Any may set a limit."""
    with suppress(OSError, ValueError):
        for line in CGROUP_LIST.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(group.lstrip("/"))
                yield from (CGROUP_ROOT / controllers / path for path in (own, *own.parents))


def _room_in_cgroups() -> Iterator[int]:
    """Yield the bytes left under each memory limit of a control group."""
    for folder in cgroup_folders("memory"):
        for limit, used, prefix in _MEMORY_FILES:
            with suppress(OSError, ValueError):  # no such file, or the limit is "max"
                room = int((folder / limit).read_text()) - int((folder / used).read_text())
                with suppress(OSError):  # cached files count as used, but give way
                    stat = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                    room += sum(int(stat.get(f"{prefix}{age}_file", 0)) for age in _CACHE_AGES)
                yield room


def _slurm_limits() -> Iterator[int]:
    """Yield the bytes that a Slurm job has on this node. Slurm may enforce them with no cgroup."""
    cpus_on_node = os.environ.get("SLURM_CPUS_ON_NODE", "")
    for name, count in (("SLURM_MEM_PER_NODE", "1"), ("SLURM_MEM_PER_CPU", cpus_on_node)):
        with suppress(KeyError, ValueError):
            if mebibytes := int(os.environ[name]) * int(count):  # 0 stands for the whole node
                yield mebibytes * 2**20


def available_memory() -> int:
    """Return the bytes that this process may still take.

    That is the least that the machine, Slurm, a cgroup or `ulimit` leaves. The user can override
    them all, since macOS, for one, does not count the memory that it could free by compression.
    """
    import psutil

    used = psutil.Process().memory_info()
    if gigabytes := os.environ.get(_MEMORY_OVERRIDE):
        try:
            return max(0, round(float(gigabytes) * 1e9) - used.rss)
        except (ValueError, OverflowError):
            message = f"expected a number such as 16, but found {quote(gigabytes)}."
            raise InputError(message, _MEMORY_OVERRIDE) from None
    rooms = [psutil.virtual_memory().available, *_room_in_cgroups()]
    rooms += [limit - used.rss for limit in _slurm_limits()]
    with suppress(ImportError):  # Windows has no such limits
        import resource

        sizes = {resource.RLIMIT_AS: used.vms, resource.RLIMIT_DATA: getattr(used, "data", 0)}
        for kind, size in sizes.items():
            limit, _ = resource.getrlimit(kind)
            if limit != resource.RLIM_INFINITY:
                rooms.append(limit - size)
    return max(0, min(rooms))
