//! Datasets of every type and storage.

use std::path::Path;
use std::{fs, ptr, thread};

use enlsip_data::Source;
use enlsip_io::{DataFile, ErrorKind};
use hdf5::H5Type;
use hdf5::types::VarLenUnicode;
use hdf5_sys::h5p::H5P_DEFAULT;
use hdf5_sys::{h5d, h5p, h5t, h5z};
use proptest::prelude::any;
use proptest::test_runner::TestRunner;
use tempfile::tempdir;

use crate::{in_own_process, seeded, whole, written};

const SHAPE: [usize; 3] = [6, 70, 9];

fn counting() -> Vec<f32> {
    (0..SHAPE.iter().product())
        .map(|n: usize| n as f32)
        .collect()
}

pub fn put<T: H5Type>(file: &hdf5::File, name: &str, values: &[T]) -> hdf5::Dataset {
    file.new_dataset_builder()
        .with_data(values)
        .create(name)
        .unwrap()
}

pub fn annotate<T: H5Type>(dataset: &hdf5::Dataset, name: &str, value: T) {
    dataset
        .new_attr::<T>()
        .create(name)
        .unwrap()
        .write_scalar(&value)
        .unwrap();
}

pub fn shown(path: &Path, name: &str) -> String {
    format!("{:?}", whole(path, name).unwrap())
}

/// Creates a dataset of a type that the binding cannot describe.
fn of_raw_type(
    file: &hdf5::File,
    name: &str,
    datatype: impl FnOnce() -> i64,
    shape: &[usize],
) -> hdf5::Dataset {
    let (name, space) = (
        std::ffi::CString::new(name).unwrap(),
        hdf5::Dataspace::try_new(shape).unwrap(),
    );
    let default = H5P_DEFAULT;
    // SAFETY: the lock is held, the name outlives the call, and the new identifier has no other owner.
    hdf5::sync::sync(|| unsafe {
        hdf5::from_id(h5d::H5Dcreate2(
            file.id(),
            name.as_ptr(),
            datatype(),
            space.id(),
            default,
            default,
            default,
        ))
    })
    .unwrap()
}

#[test]
fn any_box_of_any_storage_reads_the_same() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("a.h5");
    let file = hdf5::File::with_options()
        .with_fcpl(|creation| creation.userblock(512))
        .create(&path)
        .unwrap();
    let single = || file.new_dataset::<f32>().shape(SHAPE);
    let chunked = || single().chunk([4, 16, 5]);
    let names = [
        "plain", "short", "double", "big", "gzip", "lzf", "summed", "compact",
    ];
    for dataset in [
        single().create("plain"),
        file.new_dataset::<i16>().shape(SHAPE).create("short"),
        file.new_dataset::<f64>().shape(SHAPE).create("double"),
        Ok(of_raw_type(
            &file,
            "big",
            || *hdf5::globals::H5T_STD_I32BE,
            &SHAPE,
        )),
        chunked().shuffle().deflate(4).create("gzip"),
        chunked().shuffle().lzf().create("lzf"),
        chunked().fletcher32().create("summed"),
        single()
            .layout(hdf5::dataset::Layout::Compact)
            .create("compact"),
    ] {
        dataset.unwrap().write_raw(&counting()).unwrap();
    }
    file.close().unwrap();

    let file = DataFile::open(&path).unwrap();
    let datasets = names.map(|name| file.open(name).unwrap().unwrap());
    assert_eq!(
        (datasets[0].chunk(), datasets[4].chunk()),
        (None, Some(&[4, 16, 5][..]))
    );
    let outcome = TestRunner::new(seeded()).run(&any::<[(usize, usize, bool); 3]>(), |cuts| {
        let ranges = [0, 1, 2].map(|axis| {
            let ((a, b, all), length) = (cuts[axis], SHAPE[axis]);
            let (a, b) = (a % (length + 1), b % (length + 1));
            if all { 0..length } else { a.min(b)..a.max(b) }
        });
        let inside = |n: usize| {
            let index = [
                n / (SHAPE[1] * SHAPE[2]),
                n / SHAPE[2] % SHAPE[1],
                n % SHAPE[2],
            ];
            ranges
                .iter()
                .zip(index)
                .all(|(range, index)| range.contains(&index))
        };
        let expected: Vec<f32> = counting()
            .into_iter()
            .filter(|&n| inside(n as usize))
            .collect();
        for (dataset, name) in datasets.iter().zip(names) {
            let (mut doubles, mut singles) =
                (vec![-1.0; expected.len()], vec![-1.0; expected.len()]);
            dataset.read(&ranges, &mut doubles).unwrap();
            assert!(
                doubles
                    .into_iter()
                    .eq(expected.iter().copied().map(f64::from)),
                "{name}"
            );
            assert_eq!(dataset.is_single(), !matches!(name, "double" | "big"));
            assert_eq!(
                dataset.read_single(&ranges, &mut singles).is_ok(),
                dataset.is_single()
            );
            assert!(!dataset.is_single() || singles == expected, "{name}");
        }
        Ok(())
    });
    outcome.unwrap();
    assert!(
        datasets[0]
            .read(&[0..7, 0..1, 0..1], &mut [0.0; 7])
            .is_err()
    );
}

#[test]
fn every_numeric_type_reads_exactly() {
    let folder = tempdir().unwrap();
    // SAFETY: it is called under the lock, and passes no pointer.
    let half = || unsafe {
        let half = h5t::H5Tcopy(*hdf5::globals::H5T_IEEE_F32LE);
        h5t::H5Tset_fields(half, 15, 10, 5, 0, 10);
        h5t::H5Tset_size(half, 2);
        h5t::H5Tset_ebias(half, 15);
        half
    };
    let path = written(folder.path(), "a.h5", |file| {
        put(file, "i8", &[i8::MIN, 1]);
        put(file, "u8", &[u8::MAX, 1]);
        put(file, "u16", &[u16::MAX, 1]);
        put(file, "i32", &[i32::MIN + 1, 1]);
        put(file, "u32", &[u32::MAX, 1]);
        put(file, "i64", &[-1_i64 << 40, 1]);
        put(file, "u64", &[1_u64 << 63, 1]);
        put(file, "bool", &[false, true]);
        of_raw_type(file, "half", half, &[2])
            .write_raw(&[-0.375, 1.0])
            .unwrap();
        file.new_dataset::<u8>()
            .create("scalar")
            .unwrap()
            .write_scalar(&3)
            .unwrap();
    });
    for (name, first) in [
        ("i8", -128.0),
        ("u8", 255.0),
        ("u16", 65535.0),
        ("i32", -2147483647.0),
        ("u32", 4294967295.0),
        ("i64", -(2_f64.powi(40))),
        ("u64", 2_f64.powi(63)),
        ("bool", 0.0),
        ("half", -0.375),
    ] {
        assert_eq!(whole(&path, name).unwrap(), [first, 1.0], "{name}");
    }
    assert_eq!(whole(&path, "scalar").unwrap(), [3.0]);
}

#[test]
fn declared_fill_values_are_missing_and_packing_is_undone() {
    let folder = tempdir().unwrap();
    let path = written(folder.path(), "a.h5", |file| {
        annotate(
            &put(file, "rounded", &[-999.9_f32, 0.0]),
            "_FillValue",
            -999.9_f64,
        );
        annotate(&put(file, "older", &[-1, 0]), "missing_value", -1);
        let packed = put(file, "packed", &[i16::MIN, 3]);
        annotate(&packed, "_FillValue", i16::MIN);
        annotate(&packed, "scale_factor", 0.5_f32);
        annotate(&packed, "add_offset", 10.0);
        annotate(&put(file, "unfit", &[1]), "scale_factor", f64::NAN);
        file.new_dataset::<f32>()
            .shape(2)
            .create("default")
            .unwrap();
        file.new_dataset::<i32>()
            .shape(2)
            .fill_value(-5)
            .create("unwritten")
            .unwrap();
        let partial = file
            .new_dataset::<i32>()
            .shape(2)
            .chunk(1)
            .fill_value(-5)
            .create("partial");
        partial.unwrap().write_slice(&[4], 1..2).unwrap();
    });
    assert_eq!(shown(&path, "rounded"), "[NaN, 0.0]");
    assert_eq!(shown(&path, "older"), "[NaN, 0.0]");
    assert_eq!(shown(&path, "packed"), "[NaN, 11.5]");
    assert_eq!(shown(&path, "default"), "[0.0, 0.0]");
    assert_eq!(shown(&path, "unwritten"), "[NaN, NaN]");
    assert_eq!(shown(&path, "partial"), "[NaN, 4.0]");
    assert!(whole(&path, "unfit").unwrap_err().contains("scale_factor"));
    assert!(
        !DataFile::open(&path)
            .unwrap()
            .open("packed")
            .unwrap()
            .unwrap()
            .is_single()
    );
}

#[test]
fn threads_read_rows_and_their_bytes_are_counted() {
    let folder = tempdir().unwrap();
    let path = written(folder.path(), "a.h5", |file| {
        let new = || file.new_dataset::<f32>().shape([6, 630]);
        for dataset in [
            new().create("plain"),
            new().chunk([4, 100]).deflate(1).create("gzip"),
        ] {
            dataset.unwrap().write_raw(&counting()).unwrap();
        }
    });
    let file = DataFile::open(&path).unwrap();
    for name in ["plain", "gzip"] {
        let dataset = &file.open(name).unwrap().unwrap();
        thread::scope(|scope| {
            for row in [5, 0, 3] {
                scope.spawn(move || {
                    let mut values = [0.0; 630];
                    dataset
                        .read_single(&[row..row + 1, 0..630], &mut values)
                        .unwrap();
                    assert_eq!(values, counting()[630 * row..][..630]);
                });
            }
        });
        assert_eq!(file.bytes_read()[name], 3 * 630 * 4);
    }
}

#[test]
fn unfit_files_and_datasets_are_named_and_nothing_is_printed() {
    in_own_process("true", || {
        let folder = tempdir().unwrap();
        let path = written(folder.path(), "a.h5", |file| {
            put(file, "words", &["a".parse::<VarLenUnicode>().unwrap()]);
            put(file, "group/inner", &[1]);
            let summed = file
                .new_dataset::<u8>()
                .shape(64)
                .chunk(64)
                .fletcher32()
                .create("summed");
            summed.unwrap().write_raw(&[b'Q'; 64]).unwrap();
        });
        let clean = fs::read(&path).unwrap();
        let changed = |at: usize, byte: u8| [&clean[..at], &[byte], &clean[at + 1..]].concat();
        let chunk = clean
            .windows(64)
            .position(|bytes| bytes == [b'Q'; 64])
            .unwrap();
        for (bytes, name, cause) in [
            (clean.clone(), "words", "dataset words: it holds strings"),
            (clean.clone(), "/group", "it holds /group/inner"),
            (changed(chunk, 0), "summed", "damaged"),
            (changed(8, 9), "words", "newer"),
            (clean[..clean.len() / 2].to_vec(), "words", "cut short"),
            (
                b"meter,kw\n0,1.5\n".to_vec(),
                "words",
                "not an HDF5 file; it holds text",
            ),
            (b"CDF\x01\0\0".to_vec(), "words", "netCDF-3"),
            (Vec::new(), "words", "empty"),
        ] {
            fs::write(&path, bytes).unwrap();
            let message = thread::scope(|scope| scope.spawn(|| whole(&path, name)).join().unwrap());
            let message = message.unwrap_err();
            assert!(
                message.contains("a.h5: ") && message.contains(cause),
                "{message}"
            );
        }
        for path in [folder.path(), &folder.path().join("absent.h5")] {
            assert_eq!(DataFile::open(path).unwrap_err().kind(), ErrorKind::Input);
        }
    });
}

#[test]
fn a_missing_filter_is_named() {
    let folder = tempdir().unwrap();
    let path = written(folder.path(), "a.h5", |file| {
        let creation = hdf5::plist::DatasetCreate::build()
            .chunk(2)
            .finish()
            .unwrap();
        let optional = h5z::H5Z_FLAG_OPTIONAL;
        // SAFETY: the lock is held, and the filter has no values to point at.
        hdf5::sync::sync(|| unsafe {
            h5p::H5Pset_filter(creation.id(), 511, optional, 0, ptr::null())
        });
        file.new_dataset::<f32>()
            .set_dcpl(&creation)
            .chunk(2)
            .shape(4)
            .create("load")
            .unwrap();
    });
    let message = whole(&path, "load").unwrap_err();
    assert!(message.contains("filter 511"), "{message}");
}

#[test]
fn identities_tell_copies_from_other_files() {
    let folder = tempdir().unwrap();
    let file = |name, changed: usize| {
        let values: Vec<_> = (0..100_000).map(|n| f64::from(n >= changed)).collect();
        written(folder.path(), name, |file| drop(put(file, "load", &values)))
    };
    let (original, other, nearly) = (file("a.h5", 7), file("b.h5", 50_000), file("c.h5", 8));
    let copy = folder.path().join("copy.h5");
    fs::copy(&original, &copy).unwrap();
    let [original, copy, other, nearly] = [original, copy, other, nearly].map(|path| {
        let file = DataFile::open(&path).unwrap();
        (file.identity().unwrap().sample, file.checksum().unwrap())
    });
    assert_eq!(original, copy);
    assert_ne!(original.0, other.0);
    assert_ne!(original.1, nearly.1);
}
