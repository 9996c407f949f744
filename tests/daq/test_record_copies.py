"""The record, once it has been copied about."""

import gzip
import lzma
import os
import random
import shutil
import sqlite3
import struct
import zlib
from collections import Counter
from contextlib import closing, suppress

import pandas as pd
import pytest

import airshed
import airshed.daq
from airshed_daq.record.copies import read_record
from tests.daq.records import NOON, SECOND, run_of, split, write
from tests.support import command

SETTINGS = """
site.id = "X"
instruments.a = { model = "text", port = "socket://host:1", fields = ["n", "co2_ppm"] }
instruments.b = { model = "text", port = "socket://host:2", fields = ["n", "co2_ppm"] }
"""
DAY = "2026-07-02_01"


def counting(numbers, **options):
    return run_of(SETTINGS, [f"{n},{420 + n % 7 / 10}" for n in numbers], **options)


@pytest.fixture
def raw(tmp_path):
    (tmp_path / "station.toml").write_text(SETTINGS)
    (tmp_path / "raw").mkdir()
    return tmp_path / "raw"


def dumped(raw, name="a"):
    airshed.daq.dump(raw.parent / "station.toml", name, raw.parent / f"{name}.csv")
    return pd.read_csv(raw.parent / f"{name}.csv")["n"].astype(int).tolist()


def processed(raw):
    result = airshed.process(raw.parent / "station.toml", out=raw.parent / "out", report=False)
    hourly = pd.read_csv(raw.parent / "out" / "hourly.csv")
    samples = (hourly["n"] + hourly["n_rejected"]).groupby(hourly["instrument"]).sum().to_dict()
    return samples, " ".join(f"{f.title} {f.detail}" for f in result.findings)


def verified(raw):
    return command("daq", "verify", raw.parent / "station.toml")


def packed(path, library=gzip, ending=".gz"):
    (target := path.with_name(path.name + ending)).write_bytes(library.compress(path.read_bytes()))
    path.unlink()
    return target


def test_a_midday_copy_beside_the_sealed_day(raw):
    entries = counting(range(7200))
    write(raw / f"{DAY}.db", entries)
    write(raw / f"{DAY}.live.db", entries[:3000])
    assert dumped(raw) == list(range(7200))
    assert processed(raw)[0] == {"a": 7200}
    result = verified(raw)
    assert (result.exit_code, "share entries" in result.output) == (0, True)


def test_a_day_cut_short_gives_what_is_left(raw):
    path = write(raw / f"{DAY}.db", counting(range(7200)))
    os.truncate(path, int(0.95 * path.stat().st_size))
    rows = dumped(raw)
    assert rows == list(range(len(rows)))
    assert len(rows) > 0.93 * 7200
    samples, said = processed(raw)
    assert (samples, "damaged" in said) == ({"a": len(rows)}, True)
    result = verified(raw)
    assert (result.exit_code, f"{DAY}.db: it is cut short" in result.output) == (1, True)


def test_a_hole_costs_only_its_page_and_a_copy_fills_it(raw):
    entries = counting(range(3000))
    path = write(raw / f"{DAY}.db", entries)
    with path.open("r+b") as file:
        file.seek(20 * 4096)
        file.write(bytes(4096))
    assert 2900 < len(dumped(raw)) < 3000
    write(raw / f"{DAY}.live.db", entries[:2500])
    assert dumped(raw) == list(range(3000))


@pytest.mark.parametrize(("library", "ending"), [(gzip, ".gz"), (lzma, ".xz")])
def test_a_compressed_day(raw, library, ending):
    packed(write(raw / f"{DAY}.db", counting(range(4000))), library, ending)
    assert dumped(raw) == list(range(4000))
    assert processed(raw)[0] == {"a": 4000}
    assert verified(raw).exit_code == 0


@pytest.mark.parametrize("name", [f"{DAY}.zip", f"{DAY}.db", f"{DAY}.db.gz"])
@pytest.mark.parametrize("content", [b"", b"PK\x03\x04" * 300])
def test_a_day_that_cannot_be_read_is_named_and_spoils_no_other(raw, name, content):
    (raw / name).write_bytes(content)
    write(raw / "2026-07-03_01.db", counting(range(100), start=NOON + 86400 * SECOND))
    assert dumped(raw) == list(range(100))
    assert name in processed(raw)[1]
    result = verified(raw)
    assert (result.exit_code, f"DAMAGED: {name}" in result.output) == (1, True)


@pytest.mark.parametrize("later_s", [0, 5])
def test_two_computers_of_which_one_restarts(raw, later_s):
    morning, afternoon = split(counting(range(7200)), 3000)
    write(raw / f"{DAY}.db", morning)
    write(raw / "2026-07-02_02.db", afternoon)
    other = counting(range(1000), source="b", start=NOON + later_s * SECOND, booted=SECOND // 3)
    other += counting(range(1000, 7000), source="b", start=NOON + 1100 * SECOND)
    write(raw / f"{DAY} (2).db", other)
    assert (dumped(raw), dumped(raw, "b")) == (list(range(7200)), list(range(7000)))
    assert processed(raw)[0] == {"a": 7200, "b": 7000}
    assert verified(raw).exit_code == 0


def test_two_stations_are_not_averaged_together(raw):
    write(raw / f"{DAY}.db", counting(range(600)))
    other = run_of(SETTINGS.replace('"X"', '"Y"'), ["1,500"] * 600, start=NOON + 5 * SECOND)
    write(raw / "2026-07-02_02.db", other)
    with pytest.raises(airshed.UserError, match="two stations at once, X and Y"):
        processed(raw)


def test_verify_lists_a_missing_day_and_a_pause_as_gaps(raw):
    entries = counting(range(300)) + counting(range(9), start=NOON + 3600 * SECOND)
    write(raw / f"{DAY}.db", entries[:100])
    write(raw / "2026-07-02_03.db", entries[200:])
    write(raw / "moved" / "2026-07-02_02.db", entries[100:200])
    result = verified(raw)
    assert result.exit_code == 0
    assert "12:01:38Z to 2026-07-02T12:03:19Z, 100 entries" in result.output
    assert "12:04:59Z to 2026-07-02T13:00:00Z, there is nothing of a" in result.output
    assert "moved is a folder" in result.output


def test_copies_that_differ_are_damage(raw):
    entries = counting(range(100))
    write(raw / f"{DAY}.db", entries)
    entries[51] = (*entries[51][:7], b"50,920.1\n", struct.pack("<II", 0, 9))
    write(raw / f"{DAY} - Copy.db", entries)
    assert dumped(raw) == list(range(100))
    assert verified(raw).exit_code == 1


def numbers_that_sqlite_reads(content, scratch):
    """Row by row, from the whole pages."""
    scratch.write_bytes(content[: len(content) // 1024 * 1024])
    found = set()
    with closing(sqlite3.connect(scratch)) as database:
        database.execute("PRAGMA writable_schema = 1")
        for row in range(1, 700):
            with suppress(sqlite3.DatabaseError):
                select = "SELECT source, data FROM entries WHERE rowid = ? AND kind = 'received'"
                found |= {(s, int(d.split(b",")[0])) for s, d in database.execute(select, [row])}
    return found


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.slow
def test_any_mix_of_copies_cuts_and_compression_gives_each_readable_entry_once(raw, seed):
    rng, scratch, readable = random.Random(seed), raw.parent / "scratch.db", set()
    for source in "ab":
        restart, begins = rng.randrange(100, 1100), NOON + rng.choice([0, 7]) * SECOND
        computer = {"source": source, "booted": ord(source)}
        entries = counting(range(restart), start=begins, **computer)
        entries += counting(range(restart, 1200), start=NOON + 2000 * SECOND, **computer)
        for day, own in enumerate(split(entries, 600), 2):
            for copy in range(rng.randint(1, 3)):
                is_stale = rng.random() < 0.4
                name = f"2026-07-0{day}_01{f' ({source}{copy})' * (source + str(copy) != 'a0')}"
                path = raw / f"{name}{'.live' * is_stale}.db"
                write(path, own[: rng.randrange(600)] if is_stale else own, page_bytes=1024)
                if rng.random() < 0.4:
                    os.truncate(path, rng.randrange(path.stat().st_size))
                content = path.read_bytes()
                if rng.random() < 0.4:
                    path = packed(path)
                    if rng.random() < 0.4:
                        os.truncate(path, rng.randrange(path.stat().st_size))
                        content = zlib.decompressobj(31).decompress(path.read_bytes())
                readable |= numbers_that_sqlite_reads(content, scratch)
    before = {path: path.read_bytes() for path in raw.iterdir()}
    every = (entry for copies in read_record(raw) for entry in copies.entries(Counter()))
    found = [(e.source, int(e.data.split(b",")[0])) for e in every if e.kind == "received"]
    assert sorted(found) == sorted(readable)
    for source in "ab":
        assert dumped(raw, source) == sorted(n for name, n in readable if name == source)
    assert {path: path.read_bytes() for path in raw.iterdir()} == before


def test_a_stale_copy_with_its_log_in_a_folder_of_gzips(raw):
    entries = counting(range(500))
    source = write(raw.parent / "tower" / f"{DAY}.live.db", entries[:100])
    with closing(sqlite3.connect(source)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        with database:
            database.executemany("INSERT INTO entries VALUES (?,?,?,?,?,?,?,?,?)", entries[100:])
        shutil.copytree(source.parent, raw, dirs_exist_ok=True)
    for path in list(raw.iterdir()):
        packed(path)
    assert dumped(raw) == list(range(500))
