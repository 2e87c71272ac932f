//! `enlsip generate`.

use std::fs;
use std::path::Path;

use enlsip_workload::{METERS, METERS_BOUNDS};
use tempfile::tempdir;

use crate::support::{Run, enlsip, run};

fn generate(folder: &Path, arguments: &str) -> Run {
    run(enlsip(&["generate"])
        .args(arguments.split(' '))
        .current_dir(folder))
}

#[test]
fn an_edited_model_is_replaced_only_when_it_is_named() {
    let folder = tempdir().unwrap();
    let (folder, model) = (folder.path(), folder.path().join("year.toml"));
    generate(folder, "tiny --output year.h5").exits(0);
    assert_eq!(fs::read_to_string(&model).unwrap(), METERS);
    assert_eq!(
        generate(folder, "tiny --output year.h5").exits(0).stderr,
        ""
    );

    fs::write(&model, "mine").unwrap();
    assert!(
        generate(folder, "tiny --output year.h5")
            .exits(0)
            .stderr
            .contains("--model")
    );
    assert_eq!(fs::read_to_string(&model).unwrap(), "mine");

    generate(
        folder,
        "tiny --output year.h5 --model year.toml --bounds-only",
    )
    .exits(0);
    assert_eq!(fs::read_to_string(&model).unwrap(), METERS_BOUNDS);
}

#[test]
fn bad_requests_name_the_cause_and_write_nothing() {
    let folder = tempdir().unwrap();
    for (arguments, cause) in [
        ("enormous --output a.h5", "huge"),
        ("--meters 0 --output a.h5", "meters must be from 1"),
        (
            "--meters 9999999 --hours 999999 --output a.h5",
            "meters × hours",
        ),
        (
            "--hours 18446744073709551615 --output a.h5",
            "hours must be from 1",
        ),
        ("--gas-share -0.1 --output a.h5", "gas share"),
        ("--gas-share nan --output a.h5", "gas share"),
        ("--output absent/a.h5", "absent/a.h5"),
        ("--output a.h5 --model absent/a.toml", "absent/a.toml"),
        ("--output a.toml", "choose another name"),
    ] {
        let ended = generate(folder.path(), arguments).exits(2);
        assert!(
            ended.stderr.contains(cause),
            "{arguments}: {}",
            ended.stderr
        );
        assert_eq!(
            fs::read_dir(folder.path()).unwrap().count(),
            0,
            "{arguments}"
        );
    }
}
