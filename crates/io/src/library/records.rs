//! Compound types.

use std::ffi::CString;
use std::ops::Range;

use hdf5::{Datatype, h5check};
use hdf5_sys::h5t;

/// The bytes of the member `name` within a record of the type `record`.
pub(crate) fn member(record: &Datatype, name: &str) -> hdf5::Result<Range<usize>> {
    let name = CString::new(name).map_err(|_| "a name holds a zero byte")?;
    let number = call!(h5t::H5Tget_member_index, record.id(), name.as_ptr())? as u32;
    let member: Datatype = own!(h5t::H5Tget_member_type, record.id(), number)?;
    // SAFETY: the lock is held, and the member has just been found.
    let offset = hdf5::sync::sync(|| unsafe { h5t::H5Tget_member_offset(record.id(), number) });
    match offset
        .checked_add(member.size())
        .filter(|&end| end <= record.size())
    {
        Some(end) => Ok(offset..end),
        None => Err("a member lies outside its record".into()),
    }
}
