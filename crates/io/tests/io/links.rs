//! Datasets that live elsewhere: behind links, or in the sources of a virtual dataset.

use std::fs;
use std::path::{Path, PathBuf};

use enlsip_data::Source;
use enlsip_io::DataFile;
use hdf5::{Dataspace, Extents};
use hdf5_sys::{h5d, h5p, h5s};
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

/// The names of the files behind a dataset.
fn inputs(path: &Path, name: &str) -> Vec<String> {
    let file = DataFile::open(path).unwrap();
    file.open(name).unwrap();
    let name = |path: &PathBuf| path.file_name().unwrap().display().to_string();
    file.files().iter().map(name).collect()
}

#[test]
fn a_file_that_only_passes_a_link_on_is_an_input() {
    let folder = tempdir().unwrap();
    linking(folder.path());
    let path = written(folder.path(), "outer.h5", |file| {
        file.link_external("main.h5", "/external", "kw").unwrap();
    });
    assert_eq!(inputs(&path, "kw"), ["outer.h5", "main.h5", "b.h5"]);
}

#[test]
fn every_file_of_a_series_is_an_input() {
    let folder = tempdir().unwrap();
    for number in [0, 1, 2, 4] {
        written(folder.path(), &format!("p{number}.h5"), |file| {
            drop(put(file, "kw", &[number, number]));
        });
    }
    let path = written(folder.path(), "series.h5", |file| {
        let creation = hdf5::plist::DatasetCreate::try_new().unwrap();
        let [all, one] =
            [Extents::from(0..), Extents::from(2)].map(|it| Dataspace::try_new(it).unwrap());
        let (set, (start, step, count)) = (
            h5s::H5S_seloper_t::H5S_SELECT_SET,
            (0, 2, h5s::H5S_UNLIMITED),
        );
        let default = h5p::H5P_DEFAULT;
        // SAFETY: the lock is held, and each list has the one entry that these spaces need.
        hdf5::sync::sync(|| unsafe {
            h5s::H5Sselect_hyperslab(all.id(), set, &start, &step, &count, &step);
            h5p::H5Pset_virtual(
                creation.id(),
                all.id(),
                c"p%b.h5".as_ptr(),
                c"kw".as_ptr(),
                one.id(),
            );
            let (name, integer) = (c"kw".as_ptr(), *hdf5::globals::H5T_NATIVE_INT);
            h5d::H5Dclose(h5d::H5Dcreate2(
                file.id(),
                name,
                integer,
                all.id(),
                default,
                creation.id(),
                default,
            ));
        });
    });
    assert_eq!(whole(&path, "kw").unwrap(), [0.0, 0.0, 1.0, 1.0, 2.0, 2.0]);
    assert_eq!(
        inputs(&path, "kw"),
        ["series.h5", "p0.h5", "p1.h5", "p2.h5"]
    );
    written(folder.path(), "p1.h5", |_| ());
    let message = whole(&path, "kw").unwrap_err();
    assert!(message.contains("kw in p1.h5"), "{message}");
}

#[test]
fn raw_files_are_inputs_and_must_be_long_enough() {
    let folder = tempdir().unwrap();
    let [first, second, spare] = ["a.bin", "b.bin", "c.bin"].map(|it| folder.path().join(it));
    let path = written(folder.path(), "raw.h5", |file| {
        (file.new_dataset::<u8>().shape(4))
            .external(first.to_str().unwrap(), 1, 2)
            .external(second.to_str().unwrap(), 0, 9)
            .external(spare.to_str().unwrap(), 0, 9)
            .create("kw")
            .unwrap();
    });
    fs::write(&first, [0, 1, 2]).unwrap();
    assert!(
        whole(&path, "kw")
            .unwrap_err()
            .contains("b.bin cannot be opened")
    );
    fs::write(&second, [3]).unwrap();
    assert!(
        whole(&path, "kw")
            .unwrap_err()
            .contains("b.bin is cut short")
    );
    fs::write(&second, [3, 4]).unwrap();
    assert_eq!(whole(&path, "kw").unwrap(), [1.0, 2.0, 3.0, 4.0]);
    assert_eq!(inputs(&path, "kw"), ["raw.h5", "a.bin", "b.bin"]);
}
