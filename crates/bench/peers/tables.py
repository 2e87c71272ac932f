"""Time the workload from long tables, beside the same from HDF5 and Polars' reading of each table.

The readings are in time order, with text ids and time stamps. The exit status is 1 if a table does
not give the optimum of the HDF5 file, to the bit for Parquet.
"""

import argparse
import json
import os
import shlex
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import polars as pl

TABLE = """
[tables]
readings = { keys = { meter_id = "Meter", timestamp = "Time" } }

[dimensions]
Meter = { from = "readings.meter_id" }
Time = { from = "readings.timestamp", step = "1h", zone = "Europe/Zurich" }
"""
MPIRUN = "mpirun --allow-run-as-root --oversubscribe --bind-to none"
# CSV has the shortest digits of each 32-bit reading, which are read as a 64-bit float.
CSV_TOLERANCE = 1e-8
READERS: dict[str, Callable[[Path], pl.DataFrame]] = {
    "parquet": pl.read_parquet,
    "csv": pl.read_csv,
}


def write_table(data: Path, table: Path) -> None:
    with h5py.File(data) as file:
        load = file["load"][()].T
    hour, meter = (indices.astype(np.uint32) for indices in np.nonzero(~np.isnan(load)))
    first = datetime(2025, 1, 6, tzinfo=UTC)
    stamps = pl.Series([first + timedelta(hours=h) for h in range(load.shape[0])])
    ids = pl.Series([f"CH{m:08d}" for m in range(load.shape[1])])
    frame = pl.DataFrame(
        {
            "meter_id": ids.gather(meter),
            "timestamp": stamps.dt.convert_time_zone("Europe/Zurich").gather(hour),
            "kw": load[hour, meter],
        }
    )
    if table.suffix == ".csv":
        frame.write_csv(table, datetime_format="%Y-%m-%dT%H:%M:%S%:z")
    else:
        frame.write_parquet(table)


def solve(command: list[str]) -> dict[str, Any]:
    """The summary of a solve, with the seconds of the whole process."""
    start = time.perf_counter()
    ended = subprocess.run([*command, "--json", "--quiet"], stdout=subprocess.PIPE, check=True)
    seconds = time.perf_counter() - start
    summary: dict[str, Any] = json.loads(ended.stdout)
    return summary | {"process": seconds}


def seconds_to_read(table: Path) -> float:
    start = time.perf_counter()
    READERS[table.suffix[1:]](table)
    return time.perf_counter() - start


def measure(size: str, formats: list[str], arguments: argparse.Namespace) -> bool:
    """Prints a row for each format, and says whether all reach the optimum."""
    folder, enlsip = arguments.output, str(arguments.enlsip)
    data, arrays, tables = folder / f"{size}.h5", folder / "arrays.toml", folder / "tables.toml"
    generate = [enlsip, "generate", size, "--output", data, "--model", arrays]
    subprocess.run(generate, capture_output=True, check=True)
    tables.write_text(arrays.read_text().replace('"/load"', '{ column = "readings.kw" }') + TABLE)
    paths = {name: folder / f"{size}.{name}" for name in formats}
    commands = {"hdf5": [enlsip, "solve", str(arrays), "--data", str(data)]}
    for name, path in paths.items():
        write_table(data, path)
        commands[name] = [enlsip, "solve", str(tables), "--data", str(data)]
        commands[name] += ["--table", f"readings={path}"]
    # The last tables' pages would else still be written during the runs.
    os.sync()

    runs: dict[str, list[dict[str, Any]]] = {name: [] for name in commands}
    for _ in range(arguments.repeats):
        for name, command in commands.items():
            polars = seconds_to_read(paths[name]) if name in paths else 0.0
            runs[name].append(solve(command) | {"polars": polars})

    is_well = True
    for name, own in runs.items():
        seconds, polars = (statistics.median(r[key] for r in own) for key in ("process", "polars"))
        megabytes = max(run["per_rank"][0]["peak_memory_bytes"] for run in own) / 1e6
        miss = abs(own[0]["sum_of_squares"] / runs["hdf5"][0]["sum_of_squares"] - 1)
        is_well &= miss <= (CSV_TOLERANCE if name == "csv" else 0)
        cells = [size, name, f"{seconds:.2f}", f"{megabytes:.0f}", "", ""]
        if name in paths:
            ranks = solve([*shlex.split(arguments.launcher), "-n", "2", *commands[name]])
            is_well &= ranks["parameters"] == own[0]["parameters"]
            read = [rank["bytes_read_by_dataset"]["readings"] for rank in ranks["per_rank"]]
            shares = [f"{count / paths[name].stat().st_size:.0%}" for count in read]
            cells[4:] = [f"{polars:.2f}", ", ".join(shares)]
        print(f"| {' | '.join(cells)} |", flush=True)
    return is_well


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/bench.sh tables", description=__doc__)
    parser.add_argument("--enlsip", type=Path, required=True, metavar="FILE")
    parser.add_argument("--output", type=Path, required=True, metavar="FOLDER")
    parser.add_argument("--sizes", default="large,huge", help="`huge` gets no CSV file")
    parser.add_argument("--repeats", type=int, default=5, metavar="N")
    parser.add_argument("--launcher", default=MPIRUN, metavar="COMMAND")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    print("| Size | Format | Seconds | Peak MB | Polars' seconds | Read by each of 2 ranks |")
    print("|---|---|---|---|---|---|")
    outcomes = [
        measure(size, ["parquet"] if size == "huge" else list(READERS), arguments)
        for size in arguments.sizes.split(",")
    ]
    return 0 if all(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
