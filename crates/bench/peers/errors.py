"""Time each kind of standard error on the smart-meter workload, beside the solve itself.

The exit status is 1 if a kind takes more than its limit.
"""

import argparse
import json
import statistics
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple


class Kind(NamedTuple):
    name: str
    # What is added to the model's block of residuals.
    key: str
    # The most time that the errors may take, as a share of the whole run or else of the solve.
    limit: float
    is_of_run: bool


KINDS = (
    Kind("classic", "", 0.05, is_of_run=True),
    Kind("robust", "", 0.5, is_of_run=False),
    Kind("clustered", 'cluster = "t // 168"', 1.0, is_of_run=False),
)


def seconds(enlsip: Path, model: Path, data: Path, kind: Kind) -> tuple[float, float, float]:
    """Those of the errors, of the solve without them, and of the whole run."""
    command = [str(enlsip), "solve", str(model), "--data", str(data), "--errors", kind.name]
    command += ["--json", "--quiet"]
    summary = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    errors = summary["timings"]["standard_errors"]
    return errors, summary["seconds"]["solve"] - errors, summary["seconds"]["total"]


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/bench.sh errors", description=__doc__)
    parser.add_argument("--enlsip", type=Path, required=True, help="the command to time")
    parser.add_argument("--output", type=Path, required=True, help="a folder for the data")
    parser.add_argument("--size", default="huge", help="a size of `enlsip generate`")
    parser.add_argument("--repeats", type=int, default=3, help="the median is reported")
    arguments = parser.parse_args()
    arguments.enlsip = arguments.enlsip.resolve()
    arguments.output.mkdir(parents=True, exist_ok=True)
    data, plain = (arguments.output / f"{arguments.size}.{end}" for end in ("h5", "toml"))
    generate = [arguments.enlsip, "generate", arguments.size, "--output", data, "--model", plain]
    subprocess.run(generate, check=True)

    print("| Errors | Their time | The solve | The run | Share | Limit |\n" + "|---" * 6 + "|")
    is_within = True
    for kind in KINDS:
        model = arguments.output / f"{kind.name}.toml"
        model.write_text(plain.read_text().replace("[[residuals]]", f"[[residuals]]\n{kind.key}"))
        runs = [seconds(arguments.enlsip, model, data, kind) for _ in range(arguments.repeats)]
        errors, solve, run = (statistics.median(times) for times in zip(*runs, strict=True))
        share, whole = (errors / run, "run") if kind.is_of_run else (errors / solve, "solve")
        is_within &= share <= kind.limit
        times = f"{errors:.2f} s | {solve:.2f} s | {run:.2f} s"
        print(f"| {kind.name} | {times} | {share:.1%} of the {whole} | {kind.limit:.0%} |")
    return 0 if is_within else 1


if __name__ == "__main__":
    sys.exit(main())
