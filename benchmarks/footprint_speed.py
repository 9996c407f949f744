"""CPU time of `airshed footprints` per receptor of 1,000 particles and 24 hours.

STILT's 75 s was measured on the same kind of core, with the meteorology that is used here. So
was the 1.95 s of version 1 of our model, which had no surface layer, and which we must not exceed.
"""

import sys
import tempfile
from pathlib import Path

import click
from measuring import use_two_cores, wall_and_cpu_seconds

STILT_S, FIRST_MODEL_S = 75.0, 1.95
RECEPTORS = 40
METEOROLOGY = Path(__file__).parents[2] / "shared/data/inversion/arl/oct1618.BIN"


def write_case(folder: Path, meteorology: Path, receptors: int) -> Path:
    rows = [
        f"1995-10-{17 + hour // 24}T{hour % 24:02}:00Z,44.689,-93.073,185"
        for hour in range(45 - receptors, 45)
    ]
    (folder / "receptors.csv").write_text(
        "\n".join(["time,latitude_deg,longitude_deg,height_m", *rows])
    )
    (folder / "case.toml").write_text(
        f"[transport]\nmeteorology = '{meteorology.resolve()}'\nreceptors = 'receptors.csv'\n"
        "particles = 1000\nhours_back = 24\n"
        "[transport.grid]\nwest_deg = -125\neast_deg = -70\nsouth_deg = 25\nnorth_deg = 60\n"
        "step_deg = 0.25\n"
    )
    return folder / "case.toml"


def run(python: Path, meteorology: Path, receptors: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as name:
        case = write_case(Path(name), meteorology, receptors)
        command = ["footprints", str(case), "--out", f"{name}/out", "--jobs", "2"]
        return wall_and_cpu_seconds([str(python), "-P", "-m", "airshed", *command])


def each_s(python: Path, meteorology: Path) -> float:
    run(python, meteorology, 1)  # compiles
    wall_s, cpu_s = run(python, meteorology, RECEPTORS)
    print(f"{cpu_s / RECEPTORS:.2f} CPU s a receptor, on {cpu_s / wall_s:.2f} cores")
    return cpu_s / RECEPTORS


@click.command()
@click.option("--file", type=Path, default=METEOROLOGY, help="NOAA's sample oct1618.BIN.")
@click.option("--earlier", type=Path, help="The Python of an earlier Airshed, to time as baseline.")
def main(file: Path, earlier: Path | None) -> None:
    if not file.exists():
        print(f"Skipped: {file} is missing.")
        return
    use_two_cores()
    baseline_s = each_s(earlier, file) if earlier else FIRST_MODEL_S
    ours_s = each_s(Path(sys.executable), file)
    print(f"{ours_s / baseline_s:.2f} of the baseline's {baseline_s:.2f} CPU s (target 1)")
    print(f"{STILT_S / ours_s:.0f} times as fast as STILT")
    sys.exit(ours_s > baseline_s)


if __name__ == "__main__":
    main()
