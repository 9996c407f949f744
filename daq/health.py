"""Which alarms apply now, and the heartbeat."""

import math
import time
from typing import Any

from daq.alarms import Notifier
from daq.links.base import Link
from daq.plan import DaqPlan
from daq.record.journal import Journal
from daq.record.writer import Writer
from daq.valves.controller import Controller

_VIEW_LASTS_S = 30
_WRITE_LASTS_S = 15
_LOSS_ALARM_S = 3600


class Health:
    def __init__(
        self,
        plan: DaqPlan,
        links: dict[str, Link],
        controllers: dict[str, Controller],
        writer: Writer,
        journal: Journal,
        heartbeat: Notifier | None,
    ) -> None:
        self._plan, self._links, self._controllers = plan, links, controllers
        self._writer, self._journal, self._heartbeat = writer, journal, heartbeat
        self.written = self.viewed = time.monotonic()  # when the writer and the viewer last worked
        self.free_gb = math.inf
        self.view: dict[str, Any] = {"instruments": {}, "conditions": {}, "url": ""}
        self._beat = self._lost = -math.inf
        self._losses = 0

    def conditions(self) -> dict[str, str]:
        now, found = time.monotonic(), dict(self.view["conditions"])
        for name, link in self._links.items():
            if link.is_silent:
                silence = f"{name} has sent nothing for over {link.silence_s:g} s."
                found[f"silence {name}"] = f"{silence} {link.state()['error']}".strip()
        for name, controller in self._controllers.items():
            if trouble := controller.trouble():
                found[f"valve {name}"] = trouble
        if self.free_gb < self._plan.min_free_gb:
            found["disk"] = f"The record's disk has only {self.free_gb:.2f} GB free."
        if failure := self._write_failure():
            found["write"] = f"The record cannot be written ({failure}). Data is waiting in memory."
        if self._journal.is_overflowing:
            found["overflow"] = "The queue in memory is full, and data is being lost."
        if self._writer.losses > self._losses:
            self._losses, self._lost = self._writer.losses, now
        if now - self._lost < _LOSS_ALARM_S:
            found["record"] = "The record's file was removed or damaged; a new part was started."
        if self._journal.clock_unset:
            found["clock"] = "The computer's clock is not set, or is behind the record's last time."
        if now - self.viewed > _VIEW_LASTS_S:
            found["status"] = "The status process is not running, so limits are not being checked."
        return found

    def beat(self, alarms: dict[str, str]) -> None:
        heartbeat, now = self._heartbeat, time.monotonic()
        if heartbeat and not self._write_failure() and now - self._beat >= heartbeat.notice.every_s:
            self._beat = now
            heartbeat.send(
                "heartbeat", "alarm" if alarms else "ok", " ".join(alarms.values()) or "Logging."
            )

    def _write_failure(self) -> str:
        hung = time.monotonic() - self.written > _WRITE_LASTS_S
        return self._writer.failure or ("the disk does not answer" if hung else "")
