"""Faults, on the real daemon process."""

import random
import resource
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import airshed
from tests.daq.rig import counting_instrument, until


@pytest.fixture
def counter(rig):
    rig.configure(
        counting_instrument("a", "silence_s = 1.5") + counting_instrument("b"), cables="ab"
    )
    rig.start()
    counter = rig.count_on("a")
    time.sleep(1.2)
    return counter


def files(rig):
    return sorted(path.name for path in rig.raw.glob("*.db*"))


@pytest.mark.slow
def test_a_kill_loses_under_two_seconds_and_every_file_opens(rig):
    rig.configure(counting_instrument("a"), cables="a")
    rng, lives, counter = random.Random(0), [], rig.count_on("a")
    for day in (1, 1, 2, 2, 3):
        rig.set_clock(f"2030-06-0{day}T12:00:{len(lives)}0Z")
        rig.start()
        began = time.time()
        time.sleep(rng.uniform(2.1, 3.1))
        lives.append((began, time.time()))
        rig.kill()
    counter.stop()
    stored, sent_at = rig.dump("a")["n"], np.array(counter.sent_at)
    assert stored.is_unique
    assert stored.is_monotonic_increasing
    for began, killed in lives:
        assert set(np.flatnonzero((sent_at > began) & (sent_at < killed - 2))) <= set(stored)
    assert [name for name in files(rig) if "live" not in name] == [
        "2030-06-01_01.db",
        "2030-06-02_01.db",
    ]
    for path in rig.raw.glob("*.db"):
        with closing(sqlite3.connect(path)) as database:
            assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_unplugging_one_instrument_leaves_the_other_alone(rig, counter):
    other = rig.count_on("b")
    counter.stop()
    time.sleep(0.2)
    rig.cables["a"].unplug()
    until(lambda: "silence a" in rig.alarms())
    rig.cables["a"].plug()
    until(lambda: not rig.state()["instruments"]["a"]["error"])
    counter.start()
    until(lambda: not rig.alarms())
    rig.stop()
    rig.assert_has_every_count("a", counter)
    rig.assert_has_every_count("b", other)
    assert {event["source"] for event in rig.events("failed")} == {"a"}


def test_silence_reopens_the_port(rig, counter):
    counter.stop()
    until(lambda: len(rig.events("opened")) > 2)
    counter.start()
    until(lambda: rig.state()["instruments"]["a"]["state"] == "ok")
    rig.stop()
    assert rig.events("silent")[0]["source"] == "a"
    rig.assert_has_every_count("a", counter)


def test_garbage_is_stored_raises_an_alarm_and_spoils_nothing(rig):
    rig.configure(counting_instrument("a").replace('prefix = "N,"\n', ""), cables="a")
    rig.start()
    garbage = random.Random(0).randbytes(20_000).replace(b",", b".") + b"\n"
    rig.cables["a"].send(garbage)
    until(lambda: "garbled a" in rig.alarms())
    counter = rig.count_on("a")
    time.sleep(0.5)
    rig.stop()
    rig.assert_has_every_count("a", counter)
    assert b"".join(entry.data for entry in rig.entries("received", "a")).startswith(garbage)
    assert rig.events("alarm")[0]["name"] == "garbled a"


def test_midnight_seals_the_day_once_its_reader_lets_go(rig):
    rig.configure(counting_instrument("a"), cables="a")
    rig.start()
    rig.set_clock("2030-06-01T23:59:57.5Z")
    counter = rig.count_on("a")
    with closing(sqlite3.connect(rig.raw / "2030-06-01_01.live.db")) as reader:
        reader.execute("SELECT count(*) FROM entries").fetchone()
        until(lambda: "2030-06-02_01.live.db" in files(rig))
        time.sleep(1.2)
        assert "2030-06-01_01.db" not in files(rig)
    until(lambda: "2030-06-01_01.db" in files(rig))
    sealed = (rig.raw / "2030-06-01_01.db").read_bytes()
    # Back across midnight: the sealed day is not reopened.
    rig.set_clock("2030-06-01T23:00:00Z")
    until(lambda: "2030-06-01_02.live.db" in files(rig))
    rig.stop()
    assert (rig.raw / "2030-06-01_01.db").read_bytes() == sealed
    assert [name for name in files(rig) if name.startswith("2030-06-01_01")] == ["2030-06-01_01.db"]
    rig.assert_has_every_count("a", counter)


@pytest.mark.parametrize("step_s", [3600, -3600])
def test_a_clock_step_loses_and_reorders_nothing(rig, counter, step_s):
    rig.set_clock(pd.Timestamp(time.time_ns() + rig.shift_ns + step_s * 10**9, tz="UTC"))
    time.sleep(1.5)
    rig.stop()
    rig.assert_has_every_count("a", counter)
    (step,) = rig.events("clock_step")
    assert step["step_ns"] / 1e9 == pytest.approx(step_s, abs=0.1)
    jumps = rig.dump("a")["time"].diff().dt.total_seconds()
    assert jumps[jumps.abs() > 2].tolist() == pytest.approx([step_s], abs=1)


def test_setting_an_unset_clock_corrects_the_times_before(rig):
    rig.configure(counting_instrument("a"), cables="a")
    rig.set_clock("1970-01-01T00:00:20Z")
    rig.start()
    counter = rig.count_on("a")
    until(lambda: "clock" in rig.alarms())
    time.sleep(1)
    rig.set_clock(None)
    until(lambda: not rig.alarms())
    rig.stop()
    rig.assert_has_every_count("a", counter)
    times = (rig.dump("a")["time"] - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    assert times.to_numpy() == pytest.approx(counter.sent_at, abs=1)
    assert rig.events("clock_unset")


def limit_file_size(rig, limit):
    resource.prlimit(rig.process.pid, resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))


def test_a_full_disk_loses_nothing_that_fits_in_the_queue(rig, counter):
    limit_file_size(rig, 1)
    until(lambda: "write" in rig.alarms())
    rig.set_clock("2030-06-01T23:59:59Z")  # not even a new day's file can be made
    time.sleep(3)
    limit_file_size(rig, resource.RLIM_INFINITY)
    until(lambda: not rig.alarms())
    rig.stop()
    rig.assert_has_every_count("a", counter)
    assert "write" in [event["name"] for event in rig.events("alarm")]


def test_an_overflow_is_counted_to_the_byte(rig):
    rig.configure(counting_instrument("a"), daq="queue_mb = 0.05", cables="a")
    rig.start()
    limit_file_size(rig, 1)
    flood = b"".join(b"N,%d\n" % n for n in range(100_000, 120_000))
    rig.cables["a"].send(flood)
    until(lambda: "overflow" in rig.alarms())
    limit_file_size(rig, resource.RLIM_INFINITY)
    until(lambda: not rig.alarms())
    rig.cables["a"].send(b"7\nN,200000\n")
    rig.stop()
    stored = sum(len(entry.data) for entry in rig.entries("received", "a"))
    lost = sum(event["lost_bytes"]["a"] for event in rig.events("overflow"))
    assert stored + lost == len(flood) + 11
    counts = rig.dump("a")["n"].tolist()
    assert counts == [*range(100_000, 100_000 + len(counts) - 1), 200_000]


def test_low_space_warns_early(rig):
    rig.configure(counting_instrument("a"), cables="a")
    rig.settings.write_text(
        rig.settings.read_text().replace("min_free_gb = 0", "min_free_gb = 1e6")
    )
    rig.start()
    assert "GB free" in until(lambda: rig.alarms().get("disk"))


@pytest.mark.parametrize("fault", ["folder", "file", "log", "moved", "overwritten"])
@pytest.mark.slow
def test_a_lost_record_is_noticed_and_rescued(rig, counter, fault):
    live = rig.raw / "2030-06-01_01.live.db"
    {
        "folder": lambda: shutil.rmtree(rig.raw),
        "file": live.unlink,
        "log": live.with_name(f"{live.name}-wal").unlink,
        "moved": lambda: rig.raw.rename(rig.folder / "elsewhere"),
        "overwritten": lambda: live.write_bytes(b"not a database" * 500),
    }[fault]()
    until(lambda: "record" in rig.alarms())
    time.sleep(1.2)
    second = subprocess.run(
        [sys.executable, "-m", "airshed", "daq", "run", rig.settings],
        capture_output=True,
        text=True,
        timeout=30,
        check=False,
    )
    rig.stop()
    assert (second.returncode, "another daemon" in second.stderr) == (2, True)
    assert rig.events("record_lost")
    assert rig.dump("a")["n"].tolist() == list(range(len(counter.sent_at)))


def test_records_begun_on_two_empty_disks_can_be_joined(rig, counter):
    rig.stop()
    rig.raw.rename(rig.folder / "old")
    rig.set_clock("2030-06-05T12:00:00Z")
    rig.start()
    counter.start()
    time.sleep(0.5)
    rig.stop()
    shutil.copytree(rig.folder / "old", rig.raw, dirs_exist_ok=True)
    rig.assert_has_every_count("a", counter)


def test_a_clock_that_starts_behind_is_corrected_even_after_it_catches_up(rig, counter):
    rig.stop()
    before = len(counter.sent_at)
    # A minute behind the record is allowed; this is five seconds more.
    rig.set_clock(pd.Timestamp(time.time_ns() + rig.shift_ns - 65 * 10**9, tz="UTC"))
    rig.start()
    counter.start()
    until(lambda: rig.events("clock_unset") and "clock" not in rig.alarms())
    rig.set_clock("2030-06-01T15:00:00Z")
    time.sleep(0.5)
    rig.stop()
    times = (
        rig.dump("a")["time"][before:] - pd.Timestamp(rig.shift_ns, tz="UTC")
    ).dt.total_seconds()
    assert times.to_numpy() == pytest.approx(counter.sent_at[before:], abs=1)


def test_a_newer_record_is_refused_by_name(rig, counter):
    rig.stop()
    with closing(sqlite3.connect(rig.raw / "2030-06-01_01.live.db")) as database:
        database.execute("PRAGMA user_version = 7")
    for attempt in (lambda: rig.dump("a"), lambda: airshed.daq.run(rig.settings)):
        with pytest.raises(airshed.UserError, match="format version 7"):
            attempt()
