//! What a launcher's environment means, and jobs that are launched wrongly.

use std::thread;

use crate::support::{BINARY, Folder, has, run};

const SOLVE: &str = "solve model.toml --json --quiet";

fn folder() -> Folder {
    Folder::with_problem("hs/hs065")
}

#[test]
fn tasks_that_mpi_does_not_join_are_refused_unless_they_are_to_work_alone() {
    let folder = folder();
    for (name, advice) in [
        ("SLURM_STEP_NUM_TASKS", "--mpi=pmix"),
        ("PMI_SIZE", "mpirun"),
    ] {
        let task = |count: &str, line: &str| run(folder.command(1, line).env(name, count));
        task("2", SOLVE).fails(2, &[name, advice, "--no-mpi"]);
        task("1", SOLVE).exits(0);
        task("2", &format!("{SOLVE} --no-mpi")).exits(0);
    }
    // In an allocation, `mpirun` starts one daemon on each machine as a task of `srun`.
    let nested = run(folder.command(2, SOLVE).env("SLURM_STEP_NUM_TASKS", "5"));
    assert_eq!(nested.exits(0).json()["ranks"], 2);
}

#[test]
fn each_task_of_a_farm_writes_its_own_outputs() {
    let folder = folder();
    let script = "set -e; n=$OMPI_COMM_WORLD_RANK; \"$0\" check model.toml --no-mpi; \
        \"$0\" solve model.toml --no-mpi --output $n.h5; \"$0\" --no-mpi report $n.h5 --output $n.html";
    run(folder
        .mpirun()
        .args(["-n", "2", "sh", "-c", script, BINARY]))
    .exits(0);
    assert_eq!(
        folder.names(),
        ["0.h5", "0.html", "1.h5", "1.html", "model.toml"]
    );
}

#[test]
fn a_wrong_command_line_on_one_rank_ends_all() {
    let folder = folder();
    for (second, words) in [
        (
            "solve model.toml --frobnicate",
            ["on rank 1", "--frobnicate"],
        ),
        ("slove model.toml", ["on rank 1", "slove"]),
        ("check model.toml", ["ranks 0 and 1", "different commands"]),
    ] {
        let mut command = folder.mpirun();
        command.args(["-n", "1", BINARY]).args(SOLVE.split(' '));
        command
            .args([":", "-n", "1", BINARY])
            .args(second.split(' '));
        run(&mut command).fails(2, &words);
    }
}

#[test]
fn a_failure_to_start_mpi_is_one_of_the_system() {
    let folder = folder();
    // MPI starts only once in each task.
    let script = "\"$0\" check model.toml && \"$0\" solve model.toml";
    let failure = run(folder
        .mpirun()
        .args(["-n", "2", "sh", "-c", script, BINARY]))
    .exits(3);
    has(&failure.stderr, &["MPI cannot start", "--no-mpi"]);
}

#[test]
fn slurm_sets_the_number_of_threads() {
    let (folder, cores) = (folder(), thread::available_parallelism().unwrap().get());
    for (given, threads) in [("1", 1), ("100000", cores)] {
        let task = run(folder.command(1, SOLVE).env("SLURM_CPUS_PER_TASK", given));
        assert_eq!(task.json()["threads"], threads);
    }
}
