//! The archives that `cargo publish` would upload.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::support::{Run, run};

fn cargo(line: &str) -> Run {
    let mut command = Command::new(env!("CARGO"));
    command.args(line.split(' ')).arg("--offline");
    run(command.current_dir(env!("CARGO_MANIFEST_DIR"))).exits(0)
}

#[test]
fn every_published_crate_carries_both_licence_texts() {
    let workspace = cargo("metadata --no-deps --format-version 1").json();
    let path = |value: &Value| Path::new(value.as_str().unwrap()).to_owned();
    let packages = workspace["packages"].as_array().unwrap();
    let published: Vec<_> = (packages.iter().filter(|it| it["publish"].is_null())).collect();
    assert!(!published.is_empty());
    for package in published {
        let name = package["name"].as_str().unwrap();
        let files = cargo(&format!("package --list --allow-dirty --package {name}")).stdout;
        for licence in ["LICENSE-APACHE", "LICENSE-MIT"] {
            assert!(
                files.lines().any(|file| file == licence),
                "{name} lacks {licence}; in its folder, run: ln -s ../../{licence}"
            );
            let own = path(&package["manifest_path"]).with_file_name(licence);
            let original = path(&workspace["workspace_root"]).join(licence);
            assert!(
                fs::read(own).unwrap() == fs::read(original).unwrap(),
                "{name}'s {licence} is not the project's"
            );
        }
    }
}
