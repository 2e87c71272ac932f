//! What netCDF, MATLAB, Octave and pandas mean by their attributes.

use hdf5::types::VarLenUnicode;
use hdf5::{Dataset, H5Type, Location};
use tempfile::tempdir;

use crate::data::{annotate, put, shown};
use crate::{whole, written};

fn say(owner: &Location, name: &str, text: &str) {
    let attribute = owner.new_attr::<VarLenUnicode>().create(name).unwrap();
    let text: VarLenUnicode = text.parse().unwrap();
    attribute.write_scalar(&text).unwrap();
}

fn range<T: H5Type>(dataset: &Dataset, ends: &[T]) {
    let builder = dataset.new_attr_builder().with_data(ends);
    builder.create("valid_range").unwrap();
}

#[test]
fn values_outside_the_valid_range_are_missing() {
    let folder = tempdir().unwrap();
    let path = written(folder.path(), "a.nc", |file| {
        range(
            &put(file, "both", &[-1.0, 0.0, 100.0, f32::INFINITY]),
            &[0, 100],
        );
        annotate(&put(file, "least", &[-9999, 0, 7]), "valid_min", 0);
        annotate(&put(file, "rounded", &[0.1_f32, 0.2]), "valid_max", 0.1_f64);
        let packed = put(file, "packed", &[10_i16, 11]);
        annotate(&packed, "scale_factor", 0.5);
        annotate(&packed, "valid_max", 10_i16);
        let doubtful = put(file, "doubtful", &[10_i16]);
        annotate(&doubtful, "scale_factor", 0.5);
        range(&doubtful, &[0.0, 7.0]);
        range(&put(file, "empty", &[1]), &[5, 2]);
        range(&put(file, "odd", &[1]), &[1, 2, 3]);
    });
    assert_eq!(shown(&path, "both"), "[NaN, 0.0, 100.0, NaN]");
    assert_eq!(shown(&path, "least"), "[NaN, 0.0, 7.0]");
    assert_eq!(shown(&path, "rounded"), "[0.10000000149011612, NaN]");
    assert_eq!(shown(&path, "packed"), "[5.0, NaN]");
    for (name, cause) in [
        ("doubtful", "after unpacking"),
        ("empty", "is empty"),
        ("odd", "two numbers"),
    ] {
        assert!(whole(&path, name).unwrap_err().contains(cause), "{name}");
    }
}

#[test]
fn signed_integers_may_stand_for_unsigned_ones() {
    let folder = tempdir().unwrap();
    let path = written(folder.path(), "a.nc", |file| {
        say(&put(file, "bytes", &[100_i8, -6]), "_Unsigned", "true");
        say(&put(file, "words", &[-1_i32]), "_Unsigned", "True");
        say(&put(file, "signed", &[250_u8]), "_Unsigned", "false");
        say(&put(file, "vague", &[1_i8]), "_Unsigned", "perhaps");
        range(&put(file, "ranged", &[-56_i8, -6]), &[0_i16, 200]);
        let packed = put(file, "packed", &[-25_536_i16, -1, -2, 3]);
        say(&packed, "_Unsigned", "true");
        annotate(&packed, "_FillValue", -1_i16);
        annotate(&packed, "scale_factor", 0.25);
        range(&packed, &[4_i16, -3]);
    });
    assert_eq!(shown(&path, "bytes"), "[100.0, 250.0]");
    assert_eq!(shown(&path, "words"), "[4294967295.0]");
    assert_eq!(shown(&path, "signed"), "[-6.0]");
    assert_eq!(shown(&path, "ranged"), "[200.0, NaN]");
    assert_eq!(shown(&path, "packed"), "[10000.0, NaN, NaN, NaN]");
    assert!(whole(&path, "vague").unwrap_err().contains("_Unsigned"));
}

#[test]
fn default_fill_values_are_missing_but_for_bytes() {
    let folder = tempdir().unwrap();
    let fill = |file: &hdf5::File| {
        put(file, "single", &[9.969_21e36_f32, 1.0]);
        put(file, "double", &[9.969_209_968_386_869e36, 1.0]);
        put(file, "time", &[i64::MIN, 1]);
        put(file, "short", &[-32_767_i16, 1]);
        put(file, "word", &[u32::MAX, 1]);
        annotate(
            &put(file, "declared", &[-32_767_i16, 1]),
            "_FillValue",
            1_i16,
        );
        let bytes = file.new_dataset::<u8>().shape(1).fill_value(255_u8);
        bytes.create("byte").unwrap();
    };
    let plain = written(folder.path(), "a.h5", fill);
    let netcdf = written(folder.path(), "a.nc", |file| {
        say(file, "_NCProperties", "version=2");
        fill(file);
    });
    for (name, in_plain, in_netcdf) in [
        ("single", "[NaN, 1.0]", "[NaN, 1.0]"),
        ("double", "[NaN, 1.0]", "[NaN, 1.0]"),
        ("time", "[NaN, 1.0]", "[NaN, 1.0]"),
        ("short", "[-32767.0, 1.0]", "[NaN, 1.0]"),
        ("word", "[4294967295.0, 1.0]", "[NaN, 1.0]"),
        ("declared", "[-32767.0, NaN]", "[-32767.0, NaN]"),
        ("byte", "[NaN]", "[255.0]"),
    ] {
        assert_eq!(
            [shown(&plain, name), shown(&netcdf, name)],
            [in_plain, in_netcdf],
            "{name}"
        );
    }
}

#[test]
fn numbers_that_stand_for_something_else_are_refused() {
    let folder = tempdir().unwrap();
    let path = written(folder.path(), "a.h5", |file| {
        let bare = "This is a netCDF dimension but not a netCDF variable.         2";
        say(&put(file, "bare", &[0.0, 0.0]), "NAME", bare);
        annotate(&put(file, "matlab", &[0_u64, 3]), "MATLAB_empty", 1_u8);
        annotate(&put(file, "octave", &[0, 3]), "OCTAVE_EMPTY_MATRIX", 1_u8);
        let pandas = put(file, "pandas", &[0.0]);
        say(&pandas, "value_type", "float64");
        say(&pandas, "shape", "(I0\nt.");
        for class in ["char", "datetime", "logical"] {
            say(&put(file, class, &[1_u16]), "MATLAB_class", class);
        }
        say(&file.create_group("sparse").unwrap(), "MATLAB_sparse", "3");
    });
    for (name, cause) in [
        ("bare", "dimension without a variable"),
        ("matlab", "empty array"),
        ("octave", "empty array"),
        ("pandas", "empty array"),
        ("char", "`char`"),
        ("datetime", "`datetime`"),
        ("sparse", "sparse matrix"),
    ] {
        assert!(whole(&path, name).unwrap_err().contains(cause), "{name}");
    }
    assert_eq!(shown(&path, "logical"), "[1.0]");
}
