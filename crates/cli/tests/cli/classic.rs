//! The classic method, dense and sparse.

use crate::support::{Folder, close, has, number};

#[test]
fn the_dense_solver_takes_the_originals_steps() {
    let folder = Folder::with_problem("hs/hs065");
    let run = folder
        .run("solve model.toml --solver dense --json --trace trace.jsonl")
        .exits(0);
    let summary = run.json();
    assert_eq!(
        [
            number(&summary["iterations"]),
            number(&summary["exit_code"])
        ],
        [12.0, 40.0]
    );
    let sums = [136.0, 116.0, 78.3, 4.67, 0.955, 0.938, 0.953, 0.954];
    let trace = folder.trace("trace.jsonl");
    assert_eq!(trace.len(), 13);
    for (line, sum) in trace.iter().zip(sums) {
        close(number(&line["sum_of_squares"]), sum, 5e-3);
    }
    has(&run.stderr, &["FSUM(K)", "   0   .136E+03"]);
    let text = folder
        .run("solve model.toml --solver dense")
        .exits(0)
        .stdout;
    has(&text, &["40: the next step is lost in rounding", "ball"]);
}

#[test]
fn each_option_reaches_the_method() {
    let folders = ["hs/hs065", "hs/hs100", "hs/hs077"].map(Folder::with_problem);
    let path = |folder: &Folder, flags: &str| {
        let run = folder.run(&format!("solve model.toml --solver dense {flags}"));
        assert!(matches!(run.status, Some(0 | 1)), "{run:?}");
        let exit = run.stdout.lines().find(|line| line.contains("exit code"));
        format!("{}{}", run.stderr, exit.unwrap())
    };
    let paths = |flags| folders.each_ref().map(|folder| path(folder, flags));
    let default = paths("");
    for flags in [
        "--max-iterations 3",
        "--rank-tolerance 0.9",
        "--relative-tolerance 0.1",
        "--absolute-tolerance 10",
        "--step-tolerance 0.1",
        "--constraint-tolerance 1e-300",
        "--weight-norm maximum",
        "--row-scaling",
        "--no-newton",
        "--initial-weights 100",
        "--differences --difference-step 0.01",
        "--differences=constraints --difference-step 0.01",
    ] {
        assert!(paths(flags) != default, "{flags}");
    }
}

#[test]
fn what_the_classic_method_cannot_take_is_bad_input() {
    let dense = "solve model.toml --solver dense";
    let short = Folder::with_problem("awkward/fewer-residuals-than-parameters");
    short
        .run(dense)
        .fails(2, &["exit code -1", "modern method"]);
    let folder = Folder::with_problem("hs/hs065");
    folder
        .run(&format!("{dense} --step-tolerance -1"))
        .fails(2, &["step tolerance"]);
    folder
        .run(&format!("{dense} --method modern"))
        .fails(2, &["only the classic method"]);
    folder
        .run("solve model.toml --row-scaling")
        .fails(2, &["--method classic"]);
    let large = Folder::with_meters("medium");
    let refusal = large.run(&format!("{dense} --data data.h5 --memory-limit 1G"));
    refusal.fails(2, &["GB", "use the sparse solver"]);
}
