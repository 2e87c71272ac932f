"""Time a backtest of 28 daily origins beside one cold solve of the same tables.

The exit status is 1 if the backtest takes 15 times as long, or more.
"""

import argparse
import json
import shutil
import statistics
import subprocess
import sys
import time
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

ORIGINS = 28
HORIZON_HOURS = 48
MOST_SOLVES = 15


def timed(command: list[str]) -> tuple[float, dict[str, Any]]:
    """The seconds of the whole process, and its summary."""
    start = time.perf_counter()
    ended = subprocess.run([*command, "--json", "--quiet"], stdout=subprocess.PIPE, check=True)
    return time.perf_counter() - start, json.loads(ended.stdout)


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/bench.sh backtest", description=__doc__)
    parser.add_argument("--enlsip", required=True, metavar="FILE")
    parser.add_argument("--output", type=Path, required=True, metavar="FOLDER")
    parser.add_argument("--meters", default="1000", metavar="N")
    parser.add_argument("--days", default="365", metavar="N")
    parser.add_argument("--repeats", type=int, default=3, metavar="N")
    arguments = parser.parse_args()
    enlsip, town = arguments.enlsip, arguments.output / "town"
    shutil.rmtree(town, ignore_errors=True)
    sizes = ["--meters", arguments.meters, "--days", arguments.days]
    subprocess.run([enlsip, "generate", "--tables", town, *sizes], capture_output=True, check=True)
    model = str(town / "homes.toml")

    solves, backtests = [], []
    for _ in range(arguments.repeats):
        seconds, fit = timed([enlsip, "solve", model])
        solves.append(seconds)
        end = datetime.fromisoformat(fit["dimensions"]["Time"][-1]) + timedelta(hours=1)
        first = end - timedelta(days=ORIGINS - 1, hours=HORIZON_HOURS)
        schedule = ["--first", first.isoformat(), "--every", "24h", f"--horizon={HORIZON_HOURS}h"]
        seconds, summary = timed([enlsip, "backtest", model, *schedule])
        if len(summary["origins"]) != ORIGINS:
            sys.exit(f"the backtest has {len(summary['origins'])} origins, not {ORIGINS}")
        backtests.append(seconds)

    solve, backtest = statistics.median(solves), statistics.median(backtests)
    print(f"| Meters | Days | Cold solve, seconds | Backtest of {ORIGINS} origins | Ratio |")
    print("|---|---|---|---|---|")
    cells = [arguments.meters, arguments.days, f"{solve:.2f}", f"{backtest:.2f}"]
    print(f"| {' | '.join(cells)} | {backtest / solve:.1f} |")
    return 0 if backtest < MOST_SOLVES * solve else 1


if __name__ == "__main__":
    sys.exit(main())
