"""The daemon and its status process under eight instruments that send 60-byte records in pieces.

Linux only. Exits with 1 if a target is missed.
"""

import argparse
import contextlib
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
import tty
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import psutil

import airshed.daq
from airshed.simulate.wire import irgason

INSTRUMENTS = 8
Sample = tuple[float, float, float, int]  # time, CPU seconds, megabytes, bytes written


def run(folder: Path, rate_hz: int, seconds: int) -> tuple[list[Sample], int, int]:
    """Samples of the load each second, the records sent to each port, and how many were lost."""
    ptys = [os.openpty() for _ in range(INSTRUMENTS)]
    settings = folder / "station.toml"
    text = "site.id = 'LOAD'\ndaq.status_port = 0\n"
    for number, (ours, theirs) in enumerate(ptys):
        tty.setraw(theirs)
        os.set_blocking(ours, False)  # like a real line, it does not wait for a slow reader
        text += (
            f"[instruments.i{number}]\nmodel = 'campbell-irgason'\nport = "
            f"'{os.ttyname(theirs)}'\nrate_hz = {rate_hz}\n"
        )
    settings.write_text(text)
    records = [irgason((1.0, 2.0, 0.5), 20.0, count) for count in range(rate_hz * seconds)]
    daemon = psutil.Popen(
        [sys.executable, "-m", "airshed", "daq", "run", settings], stdout=subprocess.DEVNULL
    )
    time.sleep(5)

    def load() -> Sample:
        both = [daemon, *daemon.children()]
        cpu = sum(sum(process.cpu_times()[:2]) for process in both)
        return (
            time.monotonic(),
            cpu,
            sum(p.memory_info().rss for p in both) / 1e6,
            daemon.io_counters().write_bytes,
        )

    samples = _send(b"".join(records), [ours for ours, _ in ptys], 60 * rate_hz, load)
    time.sleep(1)
    daemon.send_signal(signal.SIGTERM)
    daemon.wait()
    lost = 0
    for number in range(INSTRUMENTS):
        airshed.daq.dump(settings, f"i{number}", folder / "dump.csv")
        lost += len(records) - pd.read_csv(folder / "dump.csv")["counter"].nunique()
    return samples, len(records), lost


def _send(
    data: bytes, ports: list[int], bytes_per_s: int, load: Callable[[], Sample]
) -> list[Sample]:
    """Each record goes in three pieces a few milliseconds apart, or as fast as the rate needs."""
    rng, samples, sent, began = random.Random(0), [load()], 0, time.monotonic()
    while sent < len(data):
        due = min(len(data), (int((time.monotonic() - began) * bytes_per_s / 60) + 1) * 60)
        stop = min(due, sent + max(rng.randint(15, 30), bytes_per_s // 100))
        for port in ports if stop > sent else ():
            with contextlib.suppress(BlockingIOError):
                os.write(port, data[sent:stop])
        sent = stop
        time.sleep(0.004)
        if time.monotonic() > samples[-1][0] + 1:
            samples.append(load())
    return samples


def percent(samples: list[Sample]) -> float:
    return 100 * (samples[-1][1] - samples[0][1]) / (samples[-1][0] - samples[0][0])


def measure(scratch: Path, seconds: int) -> bool:
    (usual := scratch / "usual").mkdir()
    samples, sent, lost = run(usual, 20, seconds)
    thirds = [
        samples[part * len(samples) // 3 : (part + 1) * len(samples) // 3] for part in range(3)
    ]
    peak = max(sample[2] for sample in samples)
    stored = sum(path.stat().st_size for path in (usual / "raw").iterdir())
    per_day = 86400 / seconds / 1e9
    print(
        f"20 Hz for {seconds} s: {percent(samples):.1f} % of a core (target 10), {peak:.0f} MB "
        "(target 150)"
    )
    print(
        "  by thirds: "
        + "; ".join(f"{percent(part):.1f} %, {part[-1][2]:.1f} MB" for part in thirds)
    )
    print(f"  lost {lost} of {INSTRUMENTS * sent} records")
    print(
        f"  a day stores {stored * per_day:.1f} GB and writes "
        f"{(samples[-1][3] - samples[0][3]) * per_day:.1f} GB"
    )

    (fast := scratch / "fast").mkdir()
    fast_samples, sent, fast_lost = run(fast, 1000, 30)
    print(f"1000 Hz for 30 s: lost {fast_lost} of {INSTRUMENTS * sent} records (target 0)")
    print(f"  {percent(fast_samples):.0f} % of a core, {max(s[2] for s in fast_samples):.0f} MB")
    return percent(samples) < 10 and peak < 150 and lost == fast_lost == 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=300)
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(0 if measure(Path(folder), parser.parse_args().seconds) else 1)
