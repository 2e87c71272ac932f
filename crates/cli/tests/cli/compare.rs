//! The reference beside the sparse classic method.

use crate::support::{Folder, bits, has, number};

#[test]
fn matching_iterates_are_shown_and_exit_0() {
    let folder = Folder::with_problem("hs/hs065");
    has(
        &folder.run("compare model.toml").exits(0).stdout,
        &["gauss_newton", "agree", "exit code 40", "match within 1e-7"],
    );
    let comparison = folder
        .run_on(2, "compare model.toml --json")
        .exits(0)
        .json();
    let iterates = comparison["iterates"].as_array().unwrap();
    assert_eq!(number(&comparison["dense"]["iterations"]), 12.0);
    assert!(
        iterates[..12]
            .iter()
            .all(|iterate| number(&iterate["difference"]) <= 1e-7)
    );
    assert!(number(&comparison["sparse"]["updates"]) > 0.0);
}

#[test]
fn a_mismatch_names_its_iterate_and_whether_rounding_explains_it() {
    let folder = Folder::with_problem("hs/hs077");
    let rounding = folder.run("compare model.toml --tolerance 0").exits(1);
    has(
        &rounding.stdout,
        &["part at iterate 1", "rounding explains the mismatch"],
    );
    let coarse = folder
        .run("compare model.toml --differences --difference-step 0.01")
        .exits(1);
    has(
        &coarse.stdout,
        &["part at iterate 1", "rounding does not explain"],
    );
    folder
        .run("compare model.toml --tolerance -1")
        .fails(2, &["not negative"]);
}

#[test]
fn the_chained_problem_needs_no_dense_step() {
    let folder = Folder::with_problem("large/chained_rosenbrock");
    let comparison = folder
        .run("compare model.toml --set N=60 --json")
        .exits(0)
        .json();
    assert_eq!(number(&comparison["sparse"]["dense_steps"]), 0.0);
}

#[test]
fn the_classic_method_has_the_same_bits_on_any_ranks() {
    let folder = Folder::with_meters("small");
    let line = "solve model.toml --data data.h5 --method classic --max-iterations 6 --json";
    let [alone, shared] = [1, 3].map(|ranks| bits(&folder.run_on(ranks, line).json()));
    assert_eq!(alone, shared);
}
