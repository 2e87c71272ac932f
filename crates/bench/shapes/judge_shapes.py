"""Measure enlsip's answers to a generated shape with the shape's restatement.

usage: judge_shapes.py NAME.toml

It prints `ready`. Then each line on standard input is the path of a summary of enlsip. It prints
that summary as a line of JSON, with its own sum of squares and violation in place of the point.
"""

import json
import sys
from pathlib import Path

from program import Program


def main(model: str) -> None:
    program = Program(Path(model))
    print("ready", flush=True)
    for line in sys.stdin:
        summary = json.loads(Path(line.removesuffix("\n")).read_text())
        summary |= program.measure(program.point(summary))
        del summary["parameters"]
        print(json.dumps(summary, allow_nan=False), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
