"""The daemon's log on the terminal, which may stall without stalling anything else."""

import os
import queue
import threading
import time
from contextlib import suppress
from typing import Any

from airshed_core.errors import printable

ROUTINE = ("valve", "valve_moving", "clock_offset", "file_found")


def describe(event: dict[str, Any]) -> str:
    """An event in words."""
    details = {
        key: value
        for key, value in event.items()
        if key not in ("event", "source", "time", "run", "seq", "good_until", "settings")
    }
    if "text" in details:
        details = {"": details["text"]}
    if "ahead_s" in details:
        details = {"ahead by": f"{details['ahead_s']:.1f} s"}
    if "step_ns" in details:
        details = {"by": f"{details['step_ns'] / 1e9:+.3f} s"}
    said = ", ".join(f"{key.replace('_', ' ')} {value}".strip() for key, value in details.items())
    return f"{event['event'].replace('_', ' ')}{': ' if said else ''}{said}"


class Console:
    def __init__(self, *, quiet: bool) -> None:
        self._quiet = quiet
        self._lines: queue.Queue[str | None] = queue.Queue(1000)
        self._thread = threading.Thread(target=self._run, name="console", daemon=True)
        self._thread.start()

    def say(self, text: str) -> None:
        if self._quiet:
            return
        with suppress(queue.Full):
            self._lines.put_nowait(
                f"{time.strftime('%Y-%m-%dT%H:%M:%SZ', time.gmtime())} {printable(text)}\n"
            )

    def on_event(self, source: str, event: dict[str, Any]) -> None:
        if event["event"] not in ROUTINE:
            self.say(f"{source or 'daemon'}: {describe(event)}")

    def close(self) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(None)
        self._thread.join(1)

    def _run(self) -> None:
        # Not through sys.stdout, whose lock a stalled write would still hold at exit.
        while (line := self._lines.get()) is not None:
            with suppress(OSError):
                os.write(1, line.encode(errors="replace"))
