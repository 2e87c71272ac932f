//! HDF5's dimension scales, on which netCDF-4 is built. They are attributes that refer to each other.

use std::ffi::{CStr, c_void};

use hdf5::{Attribute, Dataset, Dataspace, Datatype, h5check};
use hdf5_sys::h5p::H5P_DEFAULT;
use hdf5_sys::h5r::{H5R_type_t, H5Rcreate, hobj_ref_t};
use hdf5_sys::h5t::{H5T_class_t, hvl_t};
use hdf5_sys::{h5a, h5t};

use super::strings::put_ascii;

/// An attribute holds at most 64 kB, and so a scale lists no more users than this.
const MOST_USERS: usize = 4000;

/// An entry of a scale's `REFERENCE_LIST`.
#[repr(C)]
struct User {
    dataset: hobj_ref_t,
    axis: i32,
}

fn reference(dataset: &Dataset) -> hdf5::Result<hobj_ref_t> {
    let mut reference: hobj_ref_t = 0;
    let buffer = (&raw mut reference).cast();
    call!(
        H5Rcreate,
        buffer,
        dataset.id(),
        c".".as_ptr(),
        H5R_type_t::H5R_OBJECT,
        -1
    )?;
    Ok(reference)
}

/// Sets an attribute to `items`, each laid out as `layout` says.
fn put_items<T>(owner: &Dataset, name: &CStr, layout: &Datatype, items: &[T]) -> hdf5::Result<()> {
    assert_eq!(
        layout.size(),
        size_of::<T>(),
        "the layout is that of the items"
    );
    let (space, id, name) = (Dataspace::try_new(items.len())?, owner.id(), name.as_ptr());
    let attribute: Attribute = own!(
        h5a::H5Acreate2,
        id,
        name,
        layout.id(),
        space.id(),
        H5P_DEFAULT,
        H5P_DEFAULT
    )?;
    call!(
        h5a::H5Awrite,
        attribute.id(),
        layout.id(),
        items.as_ptr().cast()
    )
    .map(drop)
}

/// Gives each axis of `dataset` its scale.
pub(crate) fn attach_scales(dataset: &Dataset, scales: &[Dataset]) -> hdf5::Result<()> {
    let mut references = scales
        .iter()
        .map(reference)
        .collect::<hdf5::Result<Vec<_>>>()?;
    let list = |reference: &mut hobj_ref_t| hvl_t {
        len: 1,
        p: std::ptr::from_mut(reference).cast::<c_void>(),
    };
    let lists: Vec<hvl_t> = references.iter_mut().map(list).collect();
    let layout: Datatype = own!(h5t::H5Tvlen_create, *hdf5::globals::H5T_STD_REF_OBJ)?;
    put_items(dataset, c"DIMENSION_LIST", &layout, &lists)
}

/// Makes `scale` the scale called `name` of these datasets' axes.
pub(crate) fn mark_as_scale(
    scale: &Dataset,
    name: &str,
    users: &[(Dataset, usize)],
) -> hdf5::Result<()> {
    put_ascii(scale, "CLASS", "DIMENSION_SCALE")?;
    put_ascii(scale, "NAME", name)?;
    if users.is_empty() {
        return Ok(());
    }
    let user = |(dataset, axis): &(Dataset, usize)| {
        let (dataset, axis) = (reference(dataset)?, *axis as i32);
        Ok(User { dataset, axis })
    };
    let users = users
        .iter()
        .take(MOST_USERS)
        .map(user)
        .collect::<hdf5::Result<Vec<_>>>()?;
    let layout: Datatype = own!(h5t::H5Tcreate, H5T_class_t::H5T_COMPOUND, size_of::<User>())?;
    for (name, offset, member) in [
        (c"dataset", 0, *hdf5::globals::H5T_STD_REF_OBJ),
        (
            c"dimension",
            std::mem::offset_of!(User, axis),
            *hdf5::globals::H5T_NATIVE_INT,
        ),
    ] {
        call!(h5t::H5Tinsert, layout.id(), name.as_ptr(), offset, member)?;
    }
    put_items(scale, c"REFERENCE_LIST", &layout, &users)
}
