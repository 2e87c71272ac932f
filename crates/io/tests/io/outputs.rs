//! Outputs are checked early and replaced whole.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};

use enlsip_io::stream::{Declaration, Writer};
use enlsip_io::{ErrorKind, Output, result};
use tempfile::tempdir;

use crate::{in_own_process, names_in, output, results, whole};

#[test]
fn an_output_is_never_an_input_and_must_be_writable() {
    let folder = tempdir().unwrap();
    let at = |name: &str| folder.path().join(name);
    fs::write(at("input"), "data").unwrap();
    fs::hard_link(at("input"), at("hard")).unwrap();
    for (link, target) in [
        ("soft", "input"),
        ("here", "."),
        ("ahead", "trace"),
        ("loop", "loop"),
    ] {
        symlink(target, at(link)).unwrap();
    }
    let before = names_in(folder.path());
    for (name, cause) in [
        ("input", "would replace"),
        ("hard", "would replace"),
        ("soft", "would replace"),
        ("here/input", "would replace"),
        ("ahead", "would replace"),
        ("here", "folder"),
        ("new/", "folder"),
        ("absent/fit.h5", "No such file"),
        ("input/fit.h5", "Not a directory"),
        ("loop", "cycle"),
    ] {
        let error = Output::new(&at(name), [at("input"), at("trace")]).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Input);
        assert!(error.to_string().contains(cause), "{error}");
    }
    Output::new(&at(&"n".repeat(255)), [at("input")]).unwrap();
    assert_eq!(names_in(folder.path()), before);
}

#[test]
fn a_link_and_the_permissions_outlast_a_write() {
    let folder = tempdir().unwrap();
    let (real, link) = (folder.path().join("real"), folder.path().join("link"));
    fs::write(&real, "old").unwrap();
    fs::set_permissions(&real, Permissions::from_mode(0o640)).unwrap();
    symlink("real", &link).unwrap();
    output(&link).write(b"new").unwrap();
    assert!(link.is_symlink());
    assert_eq!(fs::read(&real).unwrap(), b"new");
    assert_eq!(
        fs::metadata(&real).unwrap().permissions().mode() & 0o777,
        0o640
    );
}

#[test]
fn a_pipe_is_written_and_not_replaced() {
    let folder = tempdir().unwrap();
    let pipe = folder.path().join("pipe");
    assert!(
        std::process::Command::new("mkfifo")
            .arg(&pipe)
            .status()
            .unwrap()
            .success()
    );
    let output = output(&pipe);
    assert_eq!(
        Writer::create(&output, &[]).unwrap_err().kind(),
        ErrorKind::Input
    );
    let writer = std::thread::spawn(move || output.write(b"bytes"));
    assert_eq!(fs::read(&pipe).unwrap(), b"bytes");
    writer.join().unwrap().unwrap();
    assert!(!pipe.is_file());
}

#[test]
fn only_what_a_killed_run_left_is_swept() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("fit.h5");
    let living = Writer::create(&output(&path), &[]).unwrap();
    for name in [
        ".fit.h5.abc123.enlsip-partial",
        ".other.abc123.enlsip-partial",
    ] {
        fs::write(folder.path().join(name), "").unwrap();
    }
    output(&path);
    living.finish().unwrap();
    assert_eq!(
        names_in(folder.path()),
        [".other.abc123.enlsip-partial", "fit.h5"]
    );
}

#[test]
fn a_stream_is_written_in_any_order_and_only_whole() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("forecast.h5");
    let names = ["m".to_owned(), "t".to_owned()];
    let datasets = [
        Declaration::predicted("fit", &[2, 2]),
        Declaration::indices("flat", 1, &names),
        Declaration::new::<f32>("scalar", &[]),
        Declaration::predicted("none", &[0]),
    ];
    let unfinished = Writer::create(&output(&path), &datasets).unwrap();
    assert!(
        unfinished.write(0, 3, &[1.0, 2.0]).is_err() && unfinished.write(0, 0, &[1_i64]).is_err()
    );
    assert!(
        unfinished
            .finish()
            .unwrap_err()
            .to_string()
            .contains("0 of its 4")
    );
    assert!(names_in(folder.path()).is_empty());

    let writer = Writer::create(&output(&path), &datasets).unwrap();
    writer.write(2, 0, &[0.5_f32]).unwrap();
    writer.write(0, 1, &[2.0, 3.0, 4.0]).unwrap();
    writer.write(1, 0, &[7_i64, -8]).unwrap();
    writer.write(0, 0, &[1.0]).unwrap();
    writer.finish().unwrap();
    assert_eq!(whole(&path, "/indices/flat").unwrap(), [7.0, -8.0]);
    assert_eq!(whole(&path, "/scalar").unwrap(), [0.5]);
    let fit = hdf5::File::open(&path)
        .unwrap()
        .dataset("predicted/fit")
        .unwrap();
    assert_eq!(
        (fit.shape(), fit.read_raw().unwrap()),
        (vec![2, 2], vec![1.0, 2.0, 3.0, 4.0])
    );
}

/// A limit of 1 kB on the size of files stands in for a full disk.
#[test]
fn a_full_disk_leaves_the_earlier_file_and_nothing_else() {
    in_own_process("trap '' XFSZ; ulimit -f 1", || {
        let folder = tempdir().unwrap();
        let path = folder.path().join("fit.h5");
        fs::write(&path, "earlier").unwrap();
        let output = output(&path);
        for error in [
            output.write(&[0; 2000]).unwrap_err(),
            result::write(&output, &results::sample()).unwrap_err(),
            Writer::create(&output, &[Declaration::predicted("fit", &[1000])]).unwrap_err(),
        ] {
            assert_eq!(error.kind(), ErrorKind::System);
            assert!(
                error
                    .to_string()
                    .contains("fit.h5: cannot write the file: File too large"),
                "{error}"
            );
        }
        assert_eq!(fs::read(&path).unwrap(), b"earlier");
        assert_eq!(names_in(folder.path()), ["fit.h5"]);
        result::read(&crate::fixture("result-v1.h5")).unwrap();
    });
}
