"""Time and memory of a whole command, its workers included."""

import contextlib
import os
import subprocess
import time

import psutil


def use_two_cores() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])


def seconds(command: list[str]) -> float:
    return wall_and_cpu_seconds(command)[0]


def wall_and_cpu_seconds(command: list[str]) -> tuple[float, float]:
    start, before = time.perf_counter(), os.times()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    wall, after = time.perf_counter() - start, os.times()
    return wall, sum(after[2:4]) - sum(before[2:4])


def peak_megabytes(command: list[str]) -> float:
    """The most resident memory of the process and its workers together, shared pages twice."""
    parent, peak = psutil.Popen(command, stdout=subprocess.DEVNULL), 0
    while parent.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(p.memory_info().rss for p in [parent, *parent.children(True)]))
        time.sleep(0.02)
    if parent.returncode:
        raise SystemExit("airshed failed")
    return peak / 1e6
