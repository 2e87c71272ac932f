"""Time a model of homes beside the same with a state, on the same tables.

`inertia` adds a smoothed temperature, and `forecast` a fading error. The exit status is 1 if a
solve does not converge, or if a ratio of whole processes' times passes its limit.
"""

import argparse
import json
import statistics
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt
import polars as pl

Array = npt.NDArray[np.float64]

STATIONS = 3
COMMON = """
[tables]
readings = { file = "readings.csv", keys = { meter_id = "Meter", timestamp = "Time" } }
weather = { file = "weather.csv", keys = { station = "Station", timestamp = "Time" } }
meters = { file = "meters.csv", keys = { meter_id = "Meter" } }

[dimensions]
Meter = { from = "readings.meter_id" }
Time = { from = "readings.timestamp", step = "1h", zone = "Europe/Zurich" }
Station = { from = "weather.station" }

[data]
kwh = { column = "readings.kwh" }
temperature = { column = "weather.celsius" }
station = { column = "meters.station", into = "Station" }
hour = { calendar = "hour", of = "Time" }

[functions]
"home(m, t, outside)" = "profile[m, hour[t]] + heat[m] * softplus(balance[m] - outside)"
"plain(m, t)" = "home(m, t, temperature[station[m], t])"

[parameters]
profile = { shape = ["Meter", 24], start = 1 }
heat = { shape = ["Meter"], start = 0.1, lower = 0 }
balance = { shape = ["Meter"], start = 14, lower = 5, upper = 20 }
"""
INERTIA = """keep = { start = 0.5, lower = 0, upper = 0.99 }

[states.felt]
for = "s in Station, t in Time"
first = "temperature[s, t]"
next = "keep * felt[s, t - 1] + (1 - keep) * temperature[s, t]"
"""
FORECAST = """carry = { start = 0.5, lower = 0, upper = 0.99 }

[states.error]
for = "m in Meter, t in Time"
first = "where(missing(kwh[m, t]), 0, kwh[m, t] - plain(m, t))"
next = "where(missing(kwh[m, t]), carry * error[m, t - 1], kwh[m, t] - plain(m, t))"
"""
BLOCK = '\n[[residuals]]\nfor = "m in Meter, t in Time"\nobserved = "kwh[m, t]"\npredicted = "{}"\n'
# Each model's state, its prediction, and the most that it may take beside `homes`.
MODELS = {
    "homes": ("", "plain(m, t)", 1),
    "inertia": (INERTIA, "home(m, t, felt[station[m], t])", 3),
    "forecast": (FORECAST, "plain(m, t) + where(t > 0, carry * error[m, t - 1], 0)", 10),
}
# The most that ten times the hours may take.
MOST_GROWTH = 12


def faded(values: Array, keep: float) -> Array:
    """Each step, along the first axis, plus `keep` times the result at the step before."""
    result = values.copy()
    for step in range(1, len(result)):
        result[step] += keep * result[step - 1]
    return result


def write_table(path: Path, key: str, name: str, values: Array) -> None:
    hour, row = np.nonzero(~np.isnan(values))
    first = datetime(2025, 1, 6, tzinfo=UTC)
    stamps = pl.Series([first + timedelta(hours=h) for h in range(len(values))])
    columns = {key: row, "timestamp": stamps.gather(hour), name: values[hour, row]}
    pl.DataFrame(columns).write_csv(path, datetime_format="%Y-%m-%dT%H:%M:%S%:z")


def lay_out(folder: Path, meters: int, hours: int) -> None:
    """Homes with inertia, errors that last and 1% of gaps, in weather with seasons."""
    folder.mkdir(parents=True, exist_ok=True)
    random, t = np.random.default_rng(1), np.arange(hours)[:, None]
    season = 11 + 11 * np.cos(2 * np.pi * t / hours) - 3 * np.cos(2 * np.pi * t / 24)
    weather = (season + faded(random.normal(0, 0.5, (hours, STATIONS)), 0.98)).round(1)
    station = np.arange(meters) % STATIONS
    felt = weather[0] + faded(0.3 * (weather - weather[0]), 0.7)
    balance, heat = random.uniform(10, 16, meters), random.uniform(0.1, 0.3, meters)
    profile = 0.6 + 0.8 * np.exp(-(((t % 24 - random.uniform(17, 21, meters)) / 2.5) ** 2))
    errors = faded(random.normal(0, 0.12, (hours, meters)), 0.8)
    kwh = profile + heat * np.logaddexp(0, balance - felt[:, station]) + errors
    kwh[random.random(kwh.shape) < 0.01] = np.nan
    write_table(folder / "readings.csv", "meter_id", "kwh", kwh.round(3))
    write_table(folder / "weather.csv", "station", "celsius", weather)
    table = pl.DataFrame({"meter_id": np.arange(meters), "station": station})
    table.write_csv(folder / "meters.csv")
    for name, (state, predicted, _) in MODELS.items():
        (folder / f"{name}.toml").write_text(COMMON + state + BLOCK.format(predicted))


def solve(enlsip: Path, model: Path) -> dict[str, Any]:
    """The summary of a solve that converges, with the seconds of the whole process."""
    start = time.perf_counter()
    command = [str(enlsip), "solve", str(model), "--json", "--quiet"]
    ended = subprocess.run(command, stdout=subprocess.PIPE, check=True)
    seconds = time.perf_counter() - start
    summary: dict[str, Any] = json.loads(ended.stdout)
    return summary | {"process": seconds}


def measure(arguments: argparse.Namespace, hours: int) -> dict[str, tuple[float, int]]:
    """The median seconds of each model, and its iterations."""
    folder = arguments.output / str(hours)
    lay_out(folder, arguments.meters, hours)
    runs: dict[str, list[dict[str, Any]]] = {name: [] for name in MODELS}
    for _ in range(arguments.repeats):
        for name, own in runs.items():
            own.append(solve(arguments.enlsip, folder / f"{name}.toml"))
    return {
        name: (statistics.median(run["process"] for run in own), own[0]["iterations"])
        for name, own in runs.items()
    }


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/bench.sh states", description=__doc__)
    parser.add_argument("--enlsip", type=Path, required=True, metavar="FILE")
    parser.add_argument("--output", type=Path, required=True, metavar="FOLDER")
    parser.add_argument("--meters", type=int, default=1000, metavar="N")
    parser.add_argument("--days", type=int, default=365, metavar="N")
    parser.add_argument("--repeats", type=int, default=3, metavar="N")
    arguments = parser.parse_args()
    short, whole = (measure(arguments, arguments.days * 24 // share) for share in (10, 1))
    print("| Model | Iterations | Seconds | Beside `homes` | Beside a tenth of the hours |")
    print("|---|---|---|---|---|")
    is_well = True
    for name, (seconds, iterations) in whole.items():
        ratio, growth = seconds / whole["homes"][0], seconds / short[name][0]
        print(f"| {name} | {iterations} | {seconds:.2f} | {ratio:.1f} | {growth:.1f} |")
        is_well &= ratio <= MODELS[name][2] and (name == "homes" or growth <= MOST_GROWTH)
    return 0 if is_well else 1


if __name__ == "__main__":
    sys.exit(main())
