"""Test the command under Slurm, and on two hosts over TCP. It needs root.

The cluster and the hosts are network namespaces of this machine, which the test makes and removes.
"""

import argparse
import fcntl
import json
import os
import re
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
CLUSTER = str(ROOT / "scripts/slurm-cluster.sh")
SOLVE = "enlsip solve model.toml --data year.h5 --json --quiet"
SRUN = f"{CLUSTER} run srun --nodes=2 --ntasks=2"
# Only a guard against hangs.
PATIENCE_SECONDS = 90
# No process of a job may outlive its ending by more.
ENDING_SECONDS = 5

# Stands in for the command. Files in the working folder say how it is to run.
WRAPPER = """#!/bin/bash
[[ -p trace && $1 == solve ]] && set -- "$@" --trace trace
if [[ -e afar && $SLURM_PROCID == 1 ]]; then
    # With another boot id, this rank is on another machine for all that it can tell.
    exec unshare --mount sh -c 'mount --bind afar "$0" && exec "$@"' \\
        /proc/sys/kernel/random/boot_id "$ENLSIP" "$@"
fi
exec "$ENLSIP" "$@"
"""

# Stands in for ssh: runs a command on the second host.
REMOTE_SHELL = """#!/bin/bash
shift
exec ip netns exec "$SECOND_HOST" unshare --uts --mount sh -c \\
    "hostname second && mount --bind second /proc/sys/kernel/random/boot_id && $*"
"""

Summary = dict[str, Any]


def require(condition: object, message: object) -> None:
    if not condition:
        raise AssertionError(message)


def start(line: str, *words: str) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [*line.split(), *words],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process: subprocess.Popen[str], *statuses: int) -> tuple[str, str]:
    """What a command has printed on both streams. It must end with one of `statuses`, if given."""
    try:
        output, errors = process.communicate(timeout=PATIENCE_SECONDS)
    finally:
        process.kill()
    status = process.returncode
    require(not statuses or status in statuses, f"{process.args!r} ends with {status}:\n{errors}")
    return output, errors


def run(line: str, *words: str) -> str:
    return finish(start(line, *words), 0)[0]


def await_that(what: str, holds: Callable[[], object], seconds: float = PATIENCE_SECONDS) -> None:
    deadline = time.monotonic() + seconds
    while not holds():
        require(time.monotonic() < deadline, f"after {seconds} s it is not so that {what}")
        time.sleep(0.1)


def bits(summary: Summary) -> str:
    return json.dumps([summary[key] for key in ("parameters", "sum_of_squares", "iterations")])


def ranks() -> dict[int, int]:
    """The process of each rank that runs in the working folder, and so belongs to this test."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            here = (process / "cwd").samefile(".")
            if here and (process / "exe").samefile(os.environ["ENLSIP"]):
                rank = re.search(rb"\0PMIX_RANK=(\d+)", b"\0" + (process / "environ").read_bytes())
                found[int(rank[1]) if rank else 0] = int(process.name)
    return found


def await_ending() -> None:
    await_that("all ranks have ended", lambda: not ranks(), ENDING_SECONDS)


@contextmanager
def holding(is_afar: bool = False) -> Iterator[Callable[[], None]]:
    """Holds the solves started within as in a long pass. It gives the wait for their third iterate.

    Their trace goes to a pipe of one page, which nobody reads after that iterate.
    """
    for name in ("fit.ckpt", "fit.h5"):
        Path(name).unlink(missing_ok=True)
    if is_afar:
        Path("afar").write_text("afar\n")
    os.mkfifo("trace")
    pipe = os.open("trace", os.O_RDWR)
    fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 1)

    def reach() -> None:
        lines = 0
        while lines < 3:
            require(select.select([pipe], [], [], PATIENCE_SECONDS)[0], "no iterate comes")
            lines += os.read(pipe, 256).count(b"\n")
        os.unlink("trace")

    try:
        yield reach
    finally:
        os.close(pipe)
        for name in ("trace", "afar"):
            Path(name).unlink(missing_ok=True)


class Batch:
    """The manual's job script, on two nodes."""

    def __init__(self, *options: str) -> None:
        manual = (ROOT / "docs/cluster.md").read_text()
        scripts = re.findall(r"```bash\n(#!/bin/bash\n.*?)```", manual, re.DOTALL)
        Path("job.sh").write_text(scripts[0])
        submit = f"{CLUSTER} run sbatch --parsable --nodes=2 --cpus-per-task=1"
        self.number = run(submit, *options, "job.sh").strip()

    def warn(self) -> None:
        run(f"{CLUSTER} run scancel --signal=USR1 {self.number}")

    def facts(self) -> dict[str, str]:
        text = run(f"{CLUSTER} run scontrol --oneliner show job {self.number}")
        return dict(re.findall(r"(\w+)=(\S*)", text))

    def summary(self, state: str, restarts: int) -> Summary:
        """The last run's summary, once the job has ended in `state`."""
        await_that("the job ends", lambda: self.facts()["JobState"] in ("COMPLETED", "FAILED"))
        facts, log = self.facts(), Path(f"slurm-{self.number}.out").read_text()
        require((facts["JobState"], int(facts["Restarts"])) == (state, restarts), (facts, log))
        await_ending()
        summary: Summary = json.loads(Path("summary.json").read_text() or "{}")
        return summary


def wrong_launcher(expected: str) -> None:
    _, errors = finish(start(f"{SRUN} --mpi=none {SOLVE}"), 2)
    require("--mpi=pmix" in errors, errors)
    farm = f"{SOLVE} --no-mpi >$SLURM_PROCID.json"
    run(f"{SRUN} --mpi=pmix sh -c", farm)
    require(bits(json.loads(Path("1.json").read_text())) == expected, "a task has other bits")
    check = "enlsip check model.toml --data year.h5 --no-mpi >/dev/null"
    summary = json.loads(run(f"{SRUN} --mpi=pmix sh -c", f"{check} && {SOLVE}"))
    require(summary["ranks"] == 2 and bits(summary) == expected, "two ranks have other bits")


def wrong_flag(_: str) -> None:
    line = f'[ "$SLURM_PROCID" = 0 ] || flag=--frobnicate; exec {SOLVE} $flag'
    _, errors = finish(start(f"{SRUN} --mpi=pmix sh -c", line), 2)
    require("on rank 1" in errors and "--frobnicate" in errors, errors)
    await_ending()


def time_limit(_: str) -> None:
    for is_afar, flags in [(False, ""), (True, ""), (True, "--kill-on-bad-exit")]:
        with holding(is_afar):
            job = start(f"{SRUN} --mpi=pmix {flags} {SOLVE} --time-limit 2")
            assert job.stdout is not None
            require(select.select([job.stdout], [], [], PATIENCE_SECONDS)[0], "no summary comes")
            await_ending()
            require(json.loads(finish(job, 1)[0])["status"] == "time_limit", "another status")


def requeue(expected: str) -> None:
    with holding(is_afar=True) as reach:
        job = Batch()
        reach()
        job.warn()
        await_ending()
    summary = job.summary("COMPLETED", restarts=1)
    require(summary["resumed_from_iteration"] >= 1, "it has not resumed")
    require(bits(summary) == expected, "the resumed job has other bits")


def last_restart(_: str) -> None:
    with holding() as reach:
        job = Batch("--export=ALL,SLURM_RESTART_COUNT=1000")
        reach()
        job.warn()
        require(job.summary("FAILED", restarts=0)["status"] == "interrupted", "another status")


def full_disk(_: str) -> None:
    with ExitStack() as stack:
        Path("full").mkdir()
        run("mount -t tmpfs -o size=4k full full")
        stack.callback(run, "umount full")
        Path("fit.ckpt").unlink(missing_ok=True)
        Path("fit.ckpt").symlink_to("full/fit.ckpt")
        stack.callback(os.unlink, "fit.ckpt")
        job = Batch()
        summary = job.summary("FAILED", restarts=0)
        require(job.facts()["ExitCode"] == "3:0", job.facts())
        require(summary["status"] == "failed" and "space" in summary["failure"], summary["status"])
        require("resumes from" not in summary["message"], summary["message"])


def killed_rank(_: str) -> None:
    for is_afar, rank in [(False, 1), (True, 1), (True, 0)]:
        with holding(is_afar) as reach:
            job = Batch()
            reach()
            os.kill(ranks()[rank], signal.SIGKILL)
            await_ending()
            summary = job.summary("FAILED", restarts=0)
            require(is_afar or summary["status"] == "failed", "the loss is not noticed")


def two_hosts(expected: str) -> None:
    first, second = (f"enlsip-{os.getpid()}-{number}" for number in (1, 2))
    os.environ["SECOND_HOST"] = second
    Path("second").write_text("second\n")

    def processes(host: str) -> list[int]:
        return [int(word) for word in run(f"ip netns pids {host}").split()]

    def kill(host: str) -> None:
        for process in processes(host):
            with suppress(ProcessLookupError):
                os.kill(process, signal.SIGKILL)

    with ExitStack() as stack:
        for host in (first, second):
            run(f"ip netns add {host}")
            stack.callback(run, f"ip netns delete {host}")
            stack.callback(kill, host)
        run(f"ip link add wire netns {first} type veth peer name wire netns {second}")
        for number, host in enumerate((first, second), 1):
            run(f"ip -n {host} address add 10.0.0.{number}/24 dev wire")
            for device in ("wire", "lo"):
                run(f"ip -n {host} link set {device} up")
        line = (
            f"ip netns exec {first} mpirun --allow-run-as-root --bind-to none -x PATH -x ENLSIP "
            "--host 10.0.0.1,10.0.0.2 --mca plm_rsh_agent remote-shell --mca pml ob1 "
            f"--mca btl self,tcp {SOLVE} --threads 1 --checkpoint fit.ckpt"
        )
        with holding() as reach:
            job = start(line)
            reach()
            require(ranks()[1] in processes(second), "rank 1 is not on the second host")
            kill(second)
            await_that("the job ends", lambda: not processes(first), ENDING_SECONDS)
            finish(job)
            require(job.returncode != 0, "a job that has lost a host succeeds")
        summary = json.loads(run(line))
        require(summary["ranks"] == 2 and summary["resumed_from_iteration"] >= 1, "no resumption")
        require(bits(summary) == expected, "the resumed job has other bits")
        await_ending()


CASES = {
    case.__name__.replace("_", "-"): case
    for case in (
        *(wrong_launcher, wrong_flag, time_limit, requeue),
        *(last_restart, full_disk, killed_rank, two_hosts),
    )
}


def prepare(folder: Path, enlsip: Path) -> None:
    os.chdir(folder)
    Path("bin").mkdir()
    # A copy, so that no process but this test's runs it.
    shutil.copy(enlsip, "bin/program")
    for name, text in [("enlsip", WRAPPER), ("remote-shell", REMOTE_SHELL)]:
        Path("bin", name).write_text(text)
        Path("bin", name).chmod(0o755)
    os.environ.update(
        ENLSIP=str(folder / "bin/program"),
        PATH=f"{folder}/bin:{os.environ['PATH']}:/usr/sbin",
        SLURM_TEST_DIR=str(folder / "slurm"),
        # The ranks may outnumber the cores.
        OMPI_MCA_mpi_yield_when_idle="1",
    )
    run("enlsip generate medium --output year.h5 --model model.toml")


def holds(name: str, expected: str) -> bool:
    began = time.monotonic()
    try:
        CASES[name](expected)
    except (AssertionError, KeyError, ValueError, subprocess.TimeoutExpired) as error:
        print(f"FAILED {name}: {error}", flush=True)
        run(f"{CLUSTER} run scancel --partition=test")
        for process in ranks().values():
            with suppress(ProcessLookupError):
                os.kill(process, signal.SIGKILL)
        return False
    print(f"{name}: passed, {time.monotonic() - began:.0f} s", flush=True)
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("enlsip", type=Path, help="the built command")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no case is called {min(unknown)}")
    # The daemons are stopped on this signal too.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        prepare(Path(folder), arguments.enlsip.resolve())
        expected = bits(json.loads(run(SOLVE)))
        stack.callback(run, f"{CLUSTER} stop")
        run(f"{CLUSTER} start")
        outcomes = [holds(name, expected) for name in arguments.cases or CASES]
    print(f"cluster: {sum(outcomes)} passed, {outcomes.count(False)} failed")
    return 0 if all(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
