//! The files that external links lead through.

use std::ffi::{CStr, OsStr, c_char, c_uint, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use hdf5::{Group, Location, h5check};
use hdf5_sys::h5::herr_t;
use hdf5_sys::h5i::hid_t;
use hdf5_sys::{h5o, h5p};

use super::{access, c_string, path_of};

/// The files that hold the external links on the way to the object at `path`, and then its own.
pub(crate) fn files_on_path(parent: &Group, path: &str) -> hdf5::Result<Vec<PathBuf>> {
    let mut files: Vec<PathBuf> = Vec::new();
    let (path, access, list) = (c_string(path)?, access(None)?, (&raw mut files).cast());
    call!(h5p::H5Pset_elink_cb, access.id(), Some(note_file), list)?;
    let object: Location = own!(h5o::H5Oopen, parent.id(), path.as_ptr(), access.id())?;
    files.push(path_of(&object)?);
    Ok(files)
}

extern "C" fn note_file(
    holder: *const c_char,
    _group: *const c_char,
    _target_file: *const c_char,
    _target: *const c_char,
    _flags: *mut c_uint,
    _access: hid_t,
    list: *mut c_void,
) -> herr_t {
    // SAFETY: the library passes a C string, and the list of `files_on_path`, which waits for it.
    let (holder, files) = unsafe { (CStr::from_ptr(holder), &mut *list.cast::<Vec<PathBuf>>()) };
    files.push(OsStr::from_bytes(holder.to_bytes()).into());
    0
}
