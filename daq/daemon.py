"""The daemon: a thread for each link and manifold, one writer, and a watch over them all."""

import math
import shutil
import sqlite3
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

from airshed_core import __version__
from airshed_core.errors import UserError, suggest
from airshed_core.files import try_lock
from daq import control
from daq.alarms import Alarms, Notifier
from daq.console import Console
from daq.drivers import make_driver
from daq.links.base import Link
from daq.links.files import FileLink
from daq.links.logger import LoggerLink
from daq.links.stream import StreamLink
from daq.plan import DaqPlan, InstrumentPlan, Notice
from daq.record.journal import Journal
from daq.record.layout import DAEMON, valve_source
from daq.record.reader import extents, query
from daq.record.writer import Writer
from daq.service import notify_systemd
from daq.valves.controller import Controller

_COMMIT_EVERY_S = 1.0
_OFFSET_EVERY_S = 600
_CLOCKS_APART_S = 5
_VIEW_LASTS_S = 30
_LOSS_ALARM_S = 3600
_MAX_NOTE_CHARACTERS = 10_000


class Daemon:
    def __init__(self, plan: DaqPlan, console: Console) -> None:
        self.plan, self._console = plan, console
        self.stopping = threading.Event()
        self._lock_file: IO[str] | None = None
        taken = UserError(
            f"{plan.raw}: another daemon is writing this record. See: airshed daq status"
        )
        try:
            self._claim()
            self._listener = control.listen(plan.raw)
        except BlockingIOError:
            raise taken from None
        except OSError as error:
            raise (error if self._lock_file is None else taken) from None

        earlier = max(extents(plan.raw), key=lambda extent: extent.last, default=None)
        positions: dict[str, str] = {}
        if earlier:
            with suppress(sqlite3.DatabaseError):
                positions = dict(query(earlier.part, "SELECT * FROM positions WHERE value NOTNULL"))
        self._journal = journal = Journal(
            earlier.last[0] + 1 if earlier else 1,
            limit_bytes=round(plan.queue_mb * 1e6),
            not_before_ns=earlier.last_wall_ns - 60 * 10**9 if earlier else 0,
            listener=console.on_event,
        )
        self._writer = Writer(plan.raw, journal, positions, self._claim)
        self._links = {own.name: self._link(own, positions) for own in plan.instruments}
        self._valve_links: list[Link] = []
        self._controllers = {}
        for manifold in plan.manifolds:
            link = self._links.get(manifold.instrument)
            if not isinstance(link, StreamLink):
                source = valve_source(manifold.name)
                link = StreamLink(source, journal, manifold.port, manifold.protocol, [], math.inf)
                self._valve_links.append(link)
            self._controllers[manifold.name] = Controller(manifold, link, journal)
        self._alarms = Alarms(journal, self._notifier(plan.alarm))
        self._heartbeat = self._notifier(plan.heartbeat)
        self._began = self._written = self._viewed = time.monotonic()
        self._beat = self._lost = -math.inf
        self._losses, self._free_gb = 0, math.inf
        self._view: dict[str, Any] = {"instruments": {}, "conditions": {}, "url": ""}
        self._offset_noted: dict[str, float] = {}
        self._notes: list[dict[str, Any]] = []

    def run(self, each_second: Callable[[], None]) -> bool:
        """Log until `stopping` is set. False if some data could not be written."""
        journal, links = self._journal, [*self._links.values(), *self._valve_links]
        journal.event(
            DAEMON,
            "start",
            version=__version__,
            simulated=self.plan.simulated,
            settings=self.plan.settings,
        )
        if journal.clock_unset:
            journal.event(DAEMON, "clock_unset")
        self._writer.write()
        finished = threading.Event()
        writing = threading.Thread(target=self._write, args=[finished], name="writer", daemon=True)
        writing.start()
        for thread in [link.thread for link in links] + [
            c.thread for c in self._controllers.values()
        ]:
            thread.start()
        control.serve(self._listener, self._answer)
        notify_systemd("READY=1")
        try:
            while not self.stopping.is_set() and writing.is_alive():
                each_second()
                self._watch()
                self.stopping.wait(1)
        finally:
            notify_systemd("STOPPING=1")
            # Valves first: they need their ports to reach the safe line.
            for group in (list(self._controllers.values()), links):
                for worker in group:
                    worker.stopping.set()
                deadline = time.monotonic() + (2 if group is links else 20)
                for worker in group:
                    worker.thread.join(max(0, deadline - time.monotonic()))
            journal.event(DAEMON, "stop")
            survived = writing.is_alive()
            finished.set()
            writing.join(30)
            self._listener.close()
            if self._lock_file:
                self._lock_file.close()
        return survived and not journal.waiting_bytes

    def _claim(self) -> None:
        """Lock the record's folder, again if it has been removed."""
        path = self.plan.raw / "daemon.lock"
        if self._lock_file is None or not path.exists():
            self.plan.raw.mkdir(parents=True, exist_ok=True)
            file = path.open("a")
            if not try_lock(file):
                file.close()
                raise BlockingIOError("another daemon has locked the record")
            self._lock_file = file

    def _link(self, plan: InstrumentPlan, positions: dict[str, str]) -> Link:
        if plan.protocol is not None:
            requests = make_driver(plan.protocol).requests()
            return StreamLink(
                plan.name, self._journal, plan.port, plan.protocol, requests, plan.silence_s
            )
        if plan.route == "logger":
            return LoggerLink(plan, self._journal, positions)
        return FileLink(plan, self.plan.folder, self._journal, positions)

    def _notifier(self, notice: Notice | None) -> Notifier | None:
        return (
            Notifier(notice, self.plan.station, self.plan.folder, self._journal) if notice else None
        )

    def _write(self, finished: threading.Event) -> None:
        while not finished.wait(max(0.1, self._written + _COMMIT_EVERY_S - time.monotonic())):
            self._written = time.monotonic()
            self._writer.write()
            # Here, because a dead disk can hang this call too.
            with suppress(OSError):
                self._free_gb = shutil.disk_usage(self.plan.raw).free / 1e9
            # A full disk still counts as progress: a restart would lose what is waiting.
            notify_systemd("WATCHDOG=1")
        for _ in range(2):  # the first may add an event of its own
            self._writer.write()
        self._writer.close()

    def _watch(self) -> None:
        now, found = time.monotonic(), {}
        for name, link in self._links.items():
            if link.is_silent:
                cause = link.state()["error"]
                found[f"silence {name}"] = (
                    f"{name} has sent nothing for over {link.silence_s:g} s. {cause}".strip()
                )
        for name, controller in self._controllers.items():
            if (valve := controller.state())["confirmed"] is False:
                found[f"valve {name}"] = (
                    f"Manifold {name} did not confirm its move to {valve['line']}."
                )
        if self._free_gb < self.plan.min_free_gb:
            found["disk"] = f"The record's disk has only {self._free_gb:.2f} GB free."
        if failure := self._writer.failure or (
            "the disk does not answer" if now - self._written > 15 else ""
        ):
            found["write"] = f"The record cannot be written ({failure}). Data is waiting in memory."
        if self._journal.is_overflowing:
            found["overflow"] = "The queue in memory is full, and data is being lost."
        if self._writer.losses > self._losses:
            self._losses, self._lost = self._writer.losses, now
        if now - self._lost < _LOSS_ALARM_S:
            found["record"] = (
                "The record's file was removed or damaged, and a new part was started."
            )
        if self._journal.clock_unset:
            found["clock"] = "The computer's clock is not set, or is behind the record's last time."
        if now - self._viewed > _VIEW_LASTS_S:
            found["status"] = "The status process is not running, so limits are not being checked."
        self._alarms.update(self._view["conditions"] | found)

        if self._heartbeat and not failure and now - self._beat >= self._heartbeat.notice.every_s:
            self._beat, active = now, self._alarms.active
            self._heartbeat.send(
                "heartbeat", "alarm" if active else "ok", " ".join(active.values()) or "Logging."
            )

    def _answer(self, request: control.Message) -> control.Message:
        action = request.get("action")
        if action == "view":
            self._take_view(request["view"])
        if action in ("view", "status"):
            return self._state()
        if action == "stop":
            self.stopping.set()
            return {"text": "Stopping."}
        if action == "note":
            text = str(request["text"]).strip()
            if not 0 < len(text) <= _MAX_NOTE_CHARACTERS:
                raise UserError(f"A note needs 1 to {_MAX_NOTE_CHARACTERS} characters.")
            self._journal.event(DAEMON, "note", text=text)
            self._notes = [*self._notes[-4:], {"time_s": time.time(), "text": text}]
            return {"text": "Noted."}
        if action not in ("hold", "release", "calibrate"):
            raise UserError(f"This daemon does not know {action!r}; it may be an older version.")
        chosen = self._manifolds(request.get("manifold"), only_one=action == "hold")
        answers = [
            own.command(action, request.get("line", ""), request.get("seconds")) for own in chosen
        ]
        return {"text": "\n".join(answers)}

    def _manifolds(self, name: str | None, *, only_one: bool) -> list[Controller]:
        known = self._controllers
        if not known:
            raise UserError("The daemon drives no valves: no manifold has an actuator.")
        if name is not None and name not in known:
            raise UserError(f"There is no manifold {name!r}. {suggest(name, known)}")
        if name is None and only_one and len(known) > 1:
            raise UserError(f"Say which manifold with --manifold: {' or '.join(known)}.")
        return list(known.values()) if name is None else [known[name]]

    def _take_view(self, view: dict[str, Any]) -> None:
        """What the status process has decoded: rates, latest values and limits passed."""
        if view["url"] != self._view["url"]:
            self._console.say(f"Status page: {view['url']}")
        self._view, self._viewed = view, time.monotonic()
        for name, seen in view["instruments"].items():
            due = self._viewed - self._offset_noted.get(name, -math.inf) > _OFFSET_EVERY_S
            if due and seen["clock_ahead_s"] is not None:
                self._offset_noted[name] = self._viewed
                kind = (
                    "clock_apart"
                    if abs(seen["clock_ahead_s"]) > _CLOCKS_APART_S
                    else "clock_offset"
                )
                self._journal.event(name, kind, ahead_s=seen["clock_ahead_s"])

    def _state(self) -> control.Message:
        instruments = {}
        for own in self.plan.instruments:
            state = self._links[own.name].state() | {"model": own.model}
            state |= {"rate_hz": None, "garbled": 0, "clock_ahead_s": None, "latest": {}}
            state |= self._view["instruments"].get(own.name, {})
            if state["state"] == "ok" and f"garbled {own.name}" in self._alarms.active:
                state["state"] = "garbled"
            instruments[own.name] = state
        part = self._writer.part
        return {
            "station": self.plan.station,
            "simulated": self.plan.simulated,
            "url": self._view["url"],
            "run": self._journal.run,
            "uptime_s": time.monotonic() - self._began,
            "instruments": instruments,
            "manifolds": {name: own.state() for name, own in self._controllers.items()},
            "record": {
                "file": part.named("live").name if part else None,
                "writing": not self._writer.failure,
                "free_gb": self._free_gb if math.isfinite(self._free_gb) else None,
                "waiting_bytes": self._journal.waiting_bytes,
                "lost_bytes": self._journal.lost_bytes,
            },
            "alarms": self._alarms.active,
            "notes": self._notes,
        }
