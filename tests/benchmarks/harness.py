"""What a benchmark file needs: a way to time a call and a way to report a figure."""

import sys
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import mean, median

import psutil


@dataclass(frozen=True)
class Figure:
    """One measurement. Give `at_least` or `at_most` if it has a target.

    `times_base` is a target for its ratio to the same figure at the commit that `BASE` names. The
    benchmark is then run on that commit too, so its file may use only what that commit offers.
    """

    name: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    times_base: float | None = None


def seconds(call, repeats=3, clock=time.perf_counter):
    """The shortest wall-clock time of `repeats` calls."""
    times = []
    for _ in range(repeats):
        start = clock()
        call()
        times.append(clock() - start)
    return min(times)


def cpu_seconds(call, repeats=3):
    """The least processor time of `repeats` calls, over all threads of this process."""
    return seconds(call, repeats, time.process_time)


def time_ratio(call, usual, repeats=5, work=1, clock=time.perf_counter):
    """The time of `call` over that of `usual`, where `call` does `work` times as much.

    A machine's speed drifts, and a short run is likelier to be lucky than a long one. So `usual`
    is run `work` times in a row, the two take turns, and the median ratio is kept.
    """
    usual()
    return median(
        seconds(call, 1, clock) / mean(seconds(usual, 1, clock) for _ in range(work))
        for _ in range(repeats)
    )


def peak_mb():
    """The most memory that this process has held, in MB. Each benchmark has its own process."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
