"""Find the memory that this process may use, under the limits of a scheduler or a container."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

CGROUP_LIST = Path("/proc/self/cgroup")
CGROUP_ROOT = Path("/sys/fs/cgroup")

# The limit, the use, and the prefix in memory.stat: for cgroup v2, then v1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
_CACHE_AGES = ("active", "inactive")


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


def available_memory() -> int:
    """Return the bytes available: the least that the machine, a cgroup or `ulimit` leaves."""
    import psutil

    rooms = [psutil.virtual_memory().available, *_room_in_cgroups()]
    with suppress(ImportError):  # Windows has no such limits
        import resource

        used = psutil.Process().memory_info()
        sizes = {resource.RLIMIT_AS: used.vms, resource.RLIMIT_DATA: getattr(used, "data", 0)}
        for kind, size in sizes.items():
            limit, _ = resource.getrlimit(kind)
            if limit != resource.RLIM_INFINITY:
                rooms.append(limit - size)
    return max(0, min(rooms))
