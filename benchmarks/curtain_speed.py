"""gasflux's example curtain, against gasflux in the same run. Exits with 1 past a tenth of it."""

import argparse
import shlex
import statistics
import sys
import tempfile

from measuring import seconds, use_two_cores

TARGET, RUNS = 0.1, 3

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="gasflux's exampledata.csv")
    parser.add_argument("peer", help="the command with which gasflux processes it")
    given = parser.parse_args()
    use_two_cores()
    with tempfile.TemporaryDirectory() as out:
        ours = [sys.executable, "-m", "airshed", "flux", "transects", given.file, "--out", out]
        ours += ["--column", "c2h6_ppm=c2h6"]  # with CH4 and CO2, the peer's three gases
        bare_s, whole_s = (
            statistics.median(seconds([*ours, report]) for _ in range(RUNS))
            for report in ("--no-report", "--report")
        )
    peer_s = seconds(shlex.split(given.peer))
    print(f"gasflux: {peer_s:.1f} s")
    print(f"Without the report: {bare_s:.2f} s, {bare_s / peer_s:.3f} of it")
    print(f"With the report: {whole_s:.2f} s, {whole_s / peer_s:.3f} of it (target {TARGET})")
    sys.exit(0 if whole_s <= TARGET * peer_s else 1)
