//! Datasets that live elsewhere: behind links, or in the sources of a virtual dataset.

use std::fs;
use std::path::{Path, PathBuf};

use enlsip_data::Source;
use enlsip_io::DataFile;
use tempfile::tempdir;

use crate::data::put;
use crate::{whole, written};

/// A file that reaches two others, which hold [1, 2] and [3, 4].
fn linking(folder: &Path) -> PathBuf {
    fs::create_dir(folder.join("parts")).unwrap();
    written(folder, "parts/a.h5", |file| {
        drop(put(file, "kw", &[1.0, 2.0]))
    });
    written(folder, "parts/b.h5", |file| {
        drop(put(file, "kw", &[3.0, 4.0]))
    });
    written(folder, "main.h5", |file| {
        put(file, "raw/own", &[5.0, 6.0]);
        file.link_soft("/raw/own", "soft").unwrap();
        file.link_soft("/nowhere", "dangling").unwrap();
        file.link_hard("/raw", "raw/cycle").unwrap();
        file.link_external("parts/b.h5", "/kw", "external").unwrap();
        (file.new_dataset::<f64>().shape(6).fill_value(f64::NAN))
            .virtual_map("parts/a.h5", "kw", 2, .., 6, 0..2)
            .virtual_map("parts/b.h5", "kw", 2, .., 6, 2..4)
            .virtual_map(".", "raw/own", 2, .., 6, 4..6)
            .create("virtual")
            .unwrap();
    })
}

#[test]
fn links_are_followed_and_their_files_are_inputs() {
    let folder = tempdir().unwrap();
    let path = linking(folder.path());
    assert_eq!(whole(&path, "soft").unwrap(), [5.0, 6.0]);
    assert_eq!(whole(&path, "external").unwrap(), [3.0, 4.0]);
    assert_eq!(
        whole(&path, "virtual").unwrap(),
        [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]
    );

    let file = DataFile::open(&path).unwrap();
    assert_eq!(file.paths(), ["/external", "/soft", "/virtual", "/raw/own"]);
    for absent in ["/load", "/no/such/group", "/soft/below"] {
        assert!(file.open(absent).unwrap().is_none());
    }
    file.open("virtual").unwrap();
    let names: Vec<_> = file
        .files()
        .iter()
        .map(|path| path.file_name().unwrap().to_owned())
        .collect();
    assert_eq!(names, ["main.h5", "a.h5", "b.h5"]);
}

#[test]
fn a_lost_target_is_an_error_and_not_missing_values() {
    let folder = tempdir().unwrap();
    let path = linking(folder.path());
    let refuses = |name, causes: [&str; 2]| {
        let message = whole(&path, name).unwrap_err();
        assert!(
            causes.iter().all(|cause| message.contains(cause)),
            "{message}"
        );
    };
    refuses("dangling", ["main.h5", "links to /nowhere"]);
    written(folder.path(), "parts/b.h5", |file| {
        drop(put(file, "kw", &[3.0]))
    });
    refuses("virtual", ["main.h5", "virtual"]);
    written(folder.path(), "parts/b.h5", |_| ());
    refuses("virtual", ["kw in parts/b.h5", "no such dataset"]);
    fs::remove_file(folder.path().join("parts/b.h5")).unwrap();
    refuses("virtual", ["kw in parts/b.h5", "missing"]);
    refuses("external", ["main.h5", "/kw in parts/b.h5"]);
}

#[test]
fn no_file_is_locked() {
    let folder = tempdir().unwrap();
    let path = linking(folder.path());
    let _locks = ["main.h5", "parts/a.h5", "parts/b.h5"].map(|name| {
        let file = fs::File::open(folder.path().join(name)).unwrap();
        file.lock().unwrap();
        file
    });
    assert_eq!(whole(&path, "external").unwrap(), [3.0, 4.0]);
    assert_eq!(whole(&path, "virtual").unwrap()[..4], [1.0, 2.0, 3.0, 4.0]);
}
