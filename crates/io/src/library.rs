//! The calls of the HDF5 library that its Rust binding lacks, and the library's errors in words.
//!
//! Every call goes through the binding's lock, which also stops each thread from printing the
//! library's error stack.

use std::ffi::{CStr, CString, OsStr, c_int, c_void};
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{fs, ptr};

use hdf5::plist::{DatasetAccess, DatasetCreate, FileAccess};
use hdf5::{Dataset, Dataspace, Datatype, File, Group, H5Type, Location, h5check};
use hdf5_sys::h5p::H5P_DEFAULT;
use hdf5_sys::h5t::{H5T_class_t, H5T_sign_t};
use hdf5_sys::{h5d, h5f, h5l, h5o, h5p, h5s, h5t, h5z};

/// Room for a name that the library hands out: the longest path of Linux, twice.
const NAME_BYTES: usize = 8192;

/// Calls the library under its lock. Each use must pass buffers of the lengths that it states, which
/// is why the macro stays within this module.
macro_rules! call {
    ($function:path, $($argument:expr),*) => {
        // SAFETY: the lock is held, the library validates every identifier, and each pointer is to
        // a local or a borrowed slice of the length passed with it.
        hdf5::sync::sync(|| h5check(unsafe { $function($($argument),*) }))
    };
}

/// Takes over the identifier that a call has just returned.
macro_rules! own {
    ($($call:tt)*) => {
        // SAFETY: the identifier is new, so nothing else closes it.
        call!($($call)*).and_then(|id| unsafe { hdf5::from_id(id) })
    };
}

mod links;
#[cfg(feature = "tables")]
mod records;
mod scales;
mod strings;

pub(crate) use links::files_on_path;
#[cfg(feature = "tables")]
pub(crate) use records::member;
pub(crate) use scales::{attach_scales, mark_as_scale};
#[cfg(feature = "tables")]
pub(crate) use strings::bytes_attribute;
pub(crate) use strings::{put_ascii, strings, text_attribute};

/// The cause of `error` in words, without the library's call stack.
pub(crate) fn cause(error: &hdf5::Error) -> String {
    let Some(stack) = error.stack() else {
        return error.to_string();
    };
    let says = |words: &str| stack.iter().any(|frame| frame.desc().contains(words));
    let innermost = stack.last().map_or("unknown error", |frame| frame.desc());
    let innermost = &*String::from_utf8_lossy(innermost.as_bytes());
    if is_out_of_memory(error) {
        "out of memory in the HDF5 library".into()
    } else if says("version number for") || says("superblock version") {
        let (major, minor, release) = hdf5::library_version();
        format!(
            "its format is newer than this program's HDF5 library ({major}.{minor}.{release}); \
             convert the file with the writer's `h5repack --low=0 --high=2 IN OUT`, or write it \
             without libver=\"latest\""
        )
    } else if says("truncated file") {
        "the file is cut short; was it copied or written to its end?".into()
    } else if says("checksum") || says("filter returned failure") {
        format!("the file is damaged ({innermost})")
    } else {
        // A failed system call comes with a dump of addresses and times around its one useful part.
        let system = innermost.split("error message = '").nth(1);
        let short = system.and_then(|rest| rest.split('\'').next());
        short.unwrap_or(innermost).to_owned()
    }
}

/// Whether the library, or one of its filters, could not allocate memory.
pub(crate) fn is_out_of_memory(error: &hdf5::Error) -> bool {
    let signs = [
        "memory allocation failed",
        "allocate memory",
        "allocate decompression buffer",
    ];
    let says_so = |words: String| signs.iter().any(|sign| words.contains(sign));
    (error.stack()).is_some_and(|stack| stack.iter().any(|it| says_so(it.desc().to_lowercase())))
}

fn c_string(bytes: impl Into<Vec<u8>>) -> hdf5::Result<CString> {
    CString::new(bytes).map_err(|_| "a name holds a zero byte".into())
}

/// The text that `fill` puts in a buffer, up to its zero byte.
fn name_from<T>(fill: impl FnOnce(&mut [u8]) -> hdf5::Result<T>) -> hdf5::Result<PathBuf> {
    let mut buffer = vec![0; NAME_BYTES + 1];
    fill(&mut buffer[..NAME_BYTES])?;
    let name = CStr::from_bytes_until_nul(&buffer).unwrap_or_default();
    Ok(OsStr::from_bytes(name.to_bytes()).into())
}

/// Plain POSIX access with no locks, which many cluster file systems lack.
pub(crate) fn unlocked() -> hdf5::Result<FileAccess> {
    let access = FileAccess::build().sec2().finish()?;
    call!(h5p::H5Pset_file_locking, access.id(), 0, 1)?;
    // HDF5 1.10 opens a virtual dataset's sources with the locking of its default list. Releases
    // that refuse to change that list take the setting from the parent file.
    let default = *hdf5::globals::H5P_LST_FILE_ACCESS_ID;
    let _ = call!(h5p::H5Pset_file_locking, default, 0, 1);
    Ok(access)
}

/// Opens a file to read. Unlike the binding's, the path need not be UTF-8.
pub(crate) fn open_file(path: &Path, access: &FileAccess) -> hdf5::Result<File> {
    let name = c_string(path.as_os_str().as_bytes())?;
    own!(
        h5f::H5Fopen,
        name.as_ptr(),
        h5f::H5F_ACC_RDONLY,
        access.id()
    )
}

/// Creates a file, or empties it.
pub(crate) fn create_file(path: &Path) -> hdf5::Result<File> {
    let (name, access) = (c_string(path.as_os_str().as_bytes())?, unlocked()?);
    own!(
        h5f::H5Fcreate,
        name.as_ptr(),
        h5f::H5F_ACC_TRUNC,
        H5P_DEFAULT,
        access.id()
    )
}

/// The bytes of a file that lives in memory.
pub(crate) fn image(file: &File) -> hdf5::Result<Vec<u8>> {
    file.flush()?;
    let length = call!(h5f::H5Fget_file_image, file.id(), ptr::null_mut(), 0)?;
    let mut bytes = vec![0_u8; length as usize];
    call!(
        h5f::H5Fget_file_image,
        file.id(),
        bytes.as_mut_ptr().cast(),
        bytes.len()
    )?;
    Ok(bytes)
}

/// The path of the file that holds `object`, which may be the target of an external link.
pub(crate) fn path_of(object: &Location) -> hdf5::Result<PathBuf> {
    name_from(|name| {
        call!(
            h5f::H5Fget_name,
            object.id(),
            name.as_mut_ptr().cast(),
            name.len()
        )
    })
}

/// A second descriptor of a file that [`open_file`] opened, or that a link from one led to.
pub(crate) fn descriptor(file: &File) -> hdf5::Result<fs::File> {
    let mut handle: *mut c_void = ptr::null_mut();
    call!(
        h5f::H5Fget_vfd_handle,
        file.id(),
        H5P_DEFAULT,
        &raw mut handle
    )?;
    // SAFETY: such files use the POSIX driver, whose handle points at a descriptor that stays open
    // as long as `file`.
    let borrowed = unsafe { BorrowedFd::borrow_raw(*handle.cast::<c_int>()) };
    let owned = borrowed.try_clone_to_owned();
    Ok(owned.map_err(|error| error.to_string())?.into())
}

/// Access that follows external links without locks, with a chunk cache of `slots` and `bytes`.
fn access(cache: Option<(usize, usize)>) -> hdf5::Result<DatasetAccess> {
    let mut builder = DatasetAccess::build();
    if let Some((slots, bytes)) = cache {
        // With a weight of 1 the library never evicts a chunk that was read only in part.
        builder.chunk_cache(slots, bytes, 0.0);
    }
    let (access, files) = (builder.finish()?, unlocked()?);
    call!(h5p::H5Pset_elink_fapl, access.id(), files.id())?;
    Ok(access)
}

/// Opens a group or a dataset.
pub(crate) fn open_object(parent: &Group, path: &str) -> hdf5::Result<Location> {
    let (path, access) = (c_string(path)?, access(None)?);
    own!(h5o::H5Oopen, parent.id(), path.as_ptr(), access.id())
}

/// Opens a dataset. The cache takes effect only if the dataset is not open already.
pub(crate) fn open_dataset(
    parent: &Group,
    path: &str,
    cache: Option<(usize, usize)>,
) -> hdf5::Result<Dataset> {
    let (path, access) = (c_string(path)?, access(cache)?);
    own!(h5d::H5Dopen2, parent.id(), path.as_ptr(), access.id())
}

/// The names in `group`, sorted. The binding does not check that they are UTF-8.
pub(crate) fn members(group: &Group) -> hdf5::Result<Vec<String>> {
    let mut names = group.member_names()?;
    names.sort();
    Ok(names
        .iter()
        .map(|name| String::from_utf8_lossy(name.as_bytes()).into_owned())
        .collect())
}

/// Whether there is a link at `path`, even one that leads nowhere.
pub(crate) fn has_link(parent: &Group, path: &str) -> hdf5::Result<bool> {
    let (path, access) = (c_string(path)?, access(None)?);
    Ok(call!(h5l::H5Lexists, parent.id(), path.as_ptr(), access.id())? > 0)
}

/// Where the soft or external link at `path` points.
pub(crate) fn link_target(parent: &Group, path: &str) -> Option<String> {
    let (path, mut value) = (c_string(path).ok()?, vec![0_u8; NAME_BYTES]);
    let buffer = value.as_mut_ptr().cast();
    call!(
        h5l::H5Lget_val,
        parent.id(),
        path.as_ptr(),
        buffer,
        NAME_BYTES,
        H5P_DEFAULT
    )
    .ok()?;
    // An external link's value is a zero byte, the file and the path; a soft link's is the path.
    let mut parts = value.split(|&byte| byte == 0).map(String::from_utf8_lossy);
    match (parts.next()?, parts.next()?, parts.next()?) {
        (soft, file, path) if soft.is_empty() => Some(format!("{path} in {file}")),
        (soft, ..) => Some(soft.into_owned()),
    }
}

/// The class of a type and whether it is a signed integer. An enumeration counts as its integers.
pub(crate) fn class(datatype: &Datatype) -> (H5T_class_t, bool) {
    hdf5::sync::sync(|| {
        // SAFETY: the lock is held, and both calls answer an unfit type with an error value.
        let (class, sign) = unsafe {
            (
                h5t::H5Tget_class(datatype.id()),
                h5t::H5Tget_sign(datatype.id()),
            )
        };
        let enumeration = class == H5T_class_t::H5T_ENUM;
        let class = if enumeration {
            H5T_class_t::H5T_INTEGER
        } else {
            class
        };
        (class, sign == H5T_sign_t::H5T_SGN_2)
    })
}

/// `value` rounded to the floating-point type `datatype`.
pub(crate) fn rounded(value: f64, datatype: &Datatype) -> hdf5::Result<f64> {
    if datatype.size() >= size_of::<f64>() {
        return Ok(value);
    }
    let (double, mut value) = (Datatype::from_type::<f64>()?, value);
    for (from, to) in [(&double, datatype), (datatype, &double)] {
        let buffer = (&raw mut value).cast();
        call!(
            h5t::H5Tconvert,
            from.id(),
            to.id(),
            1,
            buffer,
            ptr::null_mut(),
            H5P_DEFAULT
        )?;
    }
    Ok(value)
}

/// The number and the stored name of the first filter in `creation` that the library lacks.
pub(crate) fn missing_filter(creation: &DatasetCreate) -> hdf5::Result<Option<(c_int, String)>> {
    for position in 0..call!(h5p::H5Pget_nfilters, creation.id())? as u32 {
        let mut filter = 0;
        let name = name_from(|name| {
            let (list, length, name) = (creation.id(), name.len(), name.as_mut_ptr().cast());
            let none = ptr::null_mut();
            filter = call!(
                h5p::H5Pget_filter2,
                list,
                position,
                none,
                ptr::null_mut(),
                none,
                length,
                name,
                none
            )?;
            Ok(())
        })?;
        if !call!(h5z::H5Zfilter_avail, filter).is_ok_and(|available| available > 0) {
            return Ok(Some((filter, name.display().to_string())));
        }
    }
    Ok(None)
}

/// The file and the path of each source of a virtual dataset.
pub(crate) fn virtual_sources(creation: &DatasetCreate) -> hdf5::Result<Vec<(String, String)>> {
    let (list, mut count) = (creation.id(), 0);
    call!(h5p::H5Pget_virtual_count, list, &raw mut count)?;
    let source = |at| {
        let file = name_from(|name| {
            call!(
                h5p::H5Pget_virtual_filename,
                list,
                at,
                name.as_mut_ptr().cast(),
                name.len()
            )
        })?;
        let path = name_from(|name| {
            call!(
                h5p::H5Pget_virtual_dsetname,
                list,
                at,
                name.as_mut_ptr().cast(),
                name.len()
            )
        })?;
        Ok((file.display().to_string(), path.display().to_string()))
    };
    (0..count).map(source).collect()
}

/// Reads the box of `counts` elements from `starts` into `bytes`, as elements of type `memory`.
pub(crate) fn read_box(
    dataset: &Dataset,
    memory: &Datatype,
    (starts, counts): (&[usize], &[usize]),
    bytes: &mut [u8],
) -> hdf5::Result<()> {
    let (stored, packed) = (dataset.space()?, Dataspace::try_new(counts)?);
    let rank = stored.ndim();
    if (starts.len(), counts.len(), bytes.len()) != (rank, rank, packed.size() * memory.size()) {
        return Err("the buffer does not fit the box".into());
    }
    if rank > 0 {
        let widened = |list: &[usize]| list.iter().map(|&n| n as u64).collect::<Vec<_>>();
        let (starts, counts) = (widened(starts), widened(counts));
        let (set, none) = (h5s::H5S_seloper_t::H5S_SELECT_SET, ptr::null());
        call!(
            h5s::H5Sselect_hyperslab,
            stored.id(),
            set,
            starts.as_ptr(),
            none,
            counts.as_ptr(),
            none
        )?;
    }
    let buffer = bytes.as_mut_ptr().cast();
    call!(
        h5d::H5Dread,
        dataset.id(),
        memory.id(),
        packed.id(),
        stored.id(),
        H5P_DEFAULT,
        buffer
    )?;
    Ok(())
}

/// The type of one byte of flags, in which PyTables stores booleans.
pub(crate) fn flag_type() -> hdf5::Result<Datatype> {
    own!(h5t::H5Tcopy, *hdf5::globals::H5T_NATIVE_B8)
}

/// Sets an attribute of one value.
pub(crate) fn put_scalar<T: H5Type>(owner: &Location, name: &str, value: &T) -> hdf5::Result<()> {
    owner.new_attr::<T>().create(name)?.write_scalar(value)
}

/// Sets an attribute that is a list.
pub(crate) fn put_list<T: H5Type>(owner: &Location, name: &str, values: &[T]) -> hdf5::Result<()> {
    let attribute = owner.new_attr::<T>().shape([values.len()]).create(name)?;
    if values.is_empty() {
        Ok(())
    } else {
        attribute.write_raw(values)
    }
}

/// `text` as the library stores it, which cannot hold a zero byte.
pub(crate) fn unicode(text: &str) -> hdf5::types::VarLenUnicode {
    text.replace('\0', "\u{fffd}").parse().unwrap_or_default()
}

pub(crate) fn has_attribute(owner: &Location, name: &str) -> hdf5::Result<bool> {
    let name = c_string(name)?;
    Ok(call!(hdf5_sys::h5a::H5Aexists, owner.id(), name.as_ptr())? > 0)
}

/// The values of an attribute, if `owner` has it.
pub(crate) fn attribute<T: H5Type>(owner: &Location, name: &str) -> hdf5::Result<Option<Vec<T>>> {
    if !has_attribute(owner, name)? {
        return Ok(None);
    }
    let values = owner.attr(name).and_then(|attribute| attribute.read_raw());
    let unfit = |_| format!("the attribute {name} has the wrong type").into();
    values.map(Some).map_err(unfit)
}
