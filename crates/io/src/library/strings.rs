//! Strings of either kind that HDF5 has: of a fixed length, or of their own.

use hdf5::types::{TypeDescriptor, VarLenAscii, VarLenUnicode};
use hdf5::{Container, Dataset, Datatype, Location, h5check};
use hdf5_sys::h5p::H5P_DEFAULT;
use hdf5_sys::h5s::H5S_ALL;
use hdf5_sys::{h5a, h5d};

/// The most strings that are read at once, and the most bytes of those of a fixed length.
const MOST_STRINGS: usize = enlsip_data::Labels::MOST;
const MOST_BYTES: usize = 1 << 30;

/// The bytes of each string, or `None` for another type. `read` fills a buffer with the stored type.
fn all_bytes(
    container: &Container,
    read: impl FnOnce(&Datatype, &mut [u8]) -> hdf5::Result<i32>,
) -> hdf5::Result<Option<Vec<Vec<u8>>>> {
    let (stored, shape) = (container.dtype()?, container.get_shape()?);
    let count = shape.iter().copied().fold(1, usize::saturating_mul);
    let count = if container.space()?.is_null() {
        0
    } else {
        count
    };
    if count > MOST_STRINGS || count.saturating_mul(stored.size()) > MOST_BYTES {
        return Err(format!("its shape {shape:?} passes the limit on labels").into());
    }
    Ok(Some(match stored.to_descriptor() {
        Ok(TypeDescriptor::VarLenUnicode) => (container
            .read_raw::<VarLenUnicode>()?
            .iter()
            .map(|it| it.as_bytes().to_vec()))
        .collect(),
        Ok(TypeDescriptor::VarLenAscii) => (container
            .read_raw::<VarLenAscii>()?
            .iter()
            .map(|it| it.as_bytes().to_vec()))
        .collect(),
        Ok(TypeDescriptor::FixedAscii(size) | TypeDescriptor::FixedUnicode(size)) => {
            let mut bytes = vec![0; count * stored.size()];
            if count > 0 {
                read(&stored, &mut bytes)?;
            }
            // netCDF's classic model stores a string as a row of single characters.
            let length = match shape[..] {
                [_, characters] if size == 1 => characters,
                _ => stored.size(),
            };
            let unpadded = |text: &[u8]| text.iter().copied().take_while(|&it| it != 0).collect();
            bytes.chunks(length.max(1)).map(unpadded).collect()
        }
        _ => return Ok(None),
    }))
}

/// The strings of a dataset, or `None` if it has another type.
pub(crate) fn strings(dataset: &Dataset) -> hdf5::Result<Option<Vec<String>>> {
    let all = all_bytes(dataset, |stored, bytes| {
        let (id, buffer) = (dataset.id(), bytes.as_mut_ptr().cast());
        call!(
            h5d::H5Dread,
            id,
            stored.id(),
            H5S_ALL,
            H5S_ALL,
            H5P_DEFAULT,
            buffer
        )
    })?;
    let text = |bytes: &Vec<u8>| String::from_utf8_lossy(bytes).into_owned();
    Ok(all.map(|all| all.iter().map(text).collect()))
}

/// The bytes of the attribute `name`, if `owner` has it and it is a string.
pub(crate) fn bytes_attribute(owner: &Location, name: &str) -> hdf5::Result<Option<Vec<u8>>> {
    let Ok(attribute) = owner.attr(name) else {
        return Ok(None);
    };
    let all = all_bytes(&attribute, |stored, bytes| {
        call!(
            h5a::H5Aread,
            attribute.id(),
            stored.id(),
            bytes.as_mut_ptr().cast()
        )
    })?;
    Ok(all.map(|all| all.concat()))
}

/// The same as text.
pub(crate) fn text_attribute(owner: &Location, name: &str) -> hdf5::Result<Option<String>> {
    Ok(bytes_attribute(owner, name)?.map(|bytes| String::from_utf8_lossy(&bytes).into_owned()))
}

/// Sets an attribute to a string of a fixed length that ends in a zero byte, as C programs expect.
pub(crate) fn put_ascii(owner: &Location, name: &str, text: &str) -> hdf5::Result<()> {
    let bytes = [text.as_bytes(), &[0]].concat();
    let stored: Datatype = own!(hdf5_sys::h5t::H5Tcopy, *hdf5::globals::H5T_C_S1)?;
    call!(hdf5_sys::h5t::H5Tset_size, stored.id(), bytes.len())?;
    let (name, space) = (
        std::ffi::CString::new(name).unwrap_or_default(),
        hdf5::Dataspace::try_new(())?,
    );
    let (id, name) = (owner.id(), name.as_ptr());
    let attribute: hdf5::Attribute = own!(
        h5a::H5Acreate2,
        id,
        name,
        stored.id(),
        space.id(),
        H5P_DEFAULT,
        H5P_DEFAULT
    )?;
    call!(
        h5a::H5Awrite,
        attribute.id(),
        stored.id(),
        bytes.as_ptr().cast()
    )
    .map(drop)
}
