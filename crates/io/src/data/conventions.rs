//! What the attributes of netCDF, MATLAB, Octave and pandas say about a dataset's stored numbers.

use hdf5::dataset::FillValue;
use hdf5::{Dataset, Datatype};
use hdf5_sys::h5t::H5T_class_t;

use super::element::{Element, Float};
use crate::library::{self, attribute, has_attribute, text_attribute};

/// netCDF fills floats with 1.875 × 2¹²², which no reading comes near.
const DEFAULT_FLOAT_FILL: f64 = 9.969_209_968_386_869e36;

/// NumPy, pandas and xarray store a missing time or duration, NaT, as the least integer.
const NOT_A_TIME: f64 = i64::MIN as f64;

/// How netCDF's `NAME` begins for a dataset that only gives a dimension its length.
const BARE_DIMENSION: &str = "This is a netCDF dimension but not a netCDF variable";

/// MATLAB's other classes store character codes, or references to objects, as integers.
const MATLAB_NUMBERS: [&str; 11] = [
    "double", "single", "logical", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32",
    "uint64",
];

/// How stored numbers become readings.
pub(super) struct Decoding {
    /// The type that the stored bits stand for.
    pub element: Element,
    /// The values that mean "missing", other than NaN.
    fills: Vec<f64>,
    /// The least and the greatest value that is not missing.
    valid: [f64; 2],
    /// `scale_factor` and `add_offset`, unless they change nothing.
    packing: Option<(f64, f64)>,
}

impl Decoding {
    /// That of a dataset whose elements are stored as `stored`.
    pub fn of(dataset: &Dataset, stored: Element) -> hdf5::Result<Self> {
        refuse_stand_ins(dataset)?;
        let packing = (
            factor(dataset, "scale_factor")?.unwrap_or(1.0),
            factor(dataset, "add_offset")?.unwrap_or(0.0),
        );
        let packing = Some(packing).filter(|&packing| packing != (1.0, 0.0));
        let valid = valid_range(dataset, packing.is_some())?;
        let element = meant(dataset, stored, valid)?;
        // Writers declare a double such as -999.9 for data that can only hold it rounded.
        let datatype = dataset.dtype()?;
        let comparable = |value: f64| match is_float(&datatype) {
            true => library::rounded(value, &datatype),
            false => Ok(stored.reinterpret(value, element)),
        };
        let valid = [comparable(valid[0])?, comparable(valid[1])?];
        if valid[0] > valid[1] {
            let [least, greatest] = valid;
            return Err(format!("its valid range, from {least} to {greatest}, is empty").into());
        }
        let fills = fills(dataset, stored)?.into_iter().map(comparable);
        let mut fills = fills.collect::<hdf5::Result<Vec<f64>>>()?;
        fills.extend(is_float(&datatype).then_some(DEFAULT_FLOAT_FILL));
        fills.extend((element == Element::I64).then_some(NOT_A_TIME));
        fills.retain(|fill| !fill.is_nan());
        fills.dedup();
        Ok(Self {
            element,
            fills,
            valid,
            packing,
        })
    }

    /// Whether every reading is exactly an `f32`.
    pub fn is_single(&self) -> bool {
        self.element.is_single() && self.packing.is_none()
    }

    /// Turns the elements that are packed at the start of `values` into readings.
    pub fn apply<T: Float>(&self, values: &mut [T]) {
        self.element.widen(values);
        for &fill in &self.fills {
            // A fill value that this type cannot hold equals none of its values.
            let narrow = T::from_f64(fill);
            if narrow.to_f64() == fill {
                mask(values, |value| value == narrow);
            }
        }
        let [least, greatest] = self.valid;
        if least.is_finite() || greatest.is_finite() {
            mask(values, |it| !(least..=greatest).contains(&it.to_f64()));
        }
        if let Some((scale, offset)) = self.packing {
            for value in values {
                *value = T::from_f64(value.to_f64() * scale + offset);
            }
        }
    }
}

fn mask<T: Float>(values: &mut [T], is_missing: impl Fn(T) -> bool) {
    let missing = T::from_f64(f64::NAN);
    for value in values {
        *value = if is_missing(*value) { missing } else { *value };
    }
}

fn is_float(datatype: &Datatype) -> bool {
    library::class(datatype).0 == H5T_class_t::H5T_FLOAT
}

/// Refuses a dataset whose numbers stand in for something else.
fn refuse_stand_ins(dataset: &Dataset) -> hdf5::Result<()> {
    let is_set = |name| -> hdf5::Result<bool> {
        Ok(attribute::<f64>(dataset, name)?.is_some_and(|flag| flag != [0.0]))
    };
    let name = text_attribute(dataset, "NAME")?.unwrap_or_default();
    if name.starts_with(BARE_DIMENSION) {
        return Err("it is a netCDF dimension without a variable, and holds no values".into());
    }
    // These writers store an empty array's shape, or one arbitrary element, in its place.
    let is_empty = is_set("MATLAB_empty")?
        || is_set("Python.Empty")?
        || is_set("OCTAVE_EMPTY_MATRIX")?
        || (has_attribute(dataset, "value_type")? && has_attribute(dataset, "shape")?);
    if is_empty {
        return Err("it stands for an empty array, and holds no values".into());
    }
    match text_attribute(dataset, "MATLAB_class")? {
        Some(class) if !MATLAB_NUMBERS.contains(&class.as_str()) => {
            Err(format!("it holds MATLAB's class `{class}`, not numbers").into())
        }
        _ => Ok(()),
    }
}

/// The attribute `name`, which must be one finite number.
fn factor(dataset: &Dataset, name: &str) -> hdf5::Result<Option<f64>> {
    match attribute::<f64>(dataset, name)?.as_deref() {
        None => Ok(None),
        Some(&[value]) if value.is_finite() => Ok(Some(value)),
        Some(_) => Err(format!("its attribute {name} is not one finite number").into()),
    }
}

/// The range that `valid_range` declares, or else `valid_min` and `valid_max`.
fn valid_range(dataset: &Dataset, is_packed: bool) -> hdf5::Result<[f64; 2]> {
    let mut range = [f64::NEG_INFINITY, f64::INFINITY];
    for (name, ends) in [
        ("valid_min", 0..1),
        ("valid_max", 1..2),
        ("valid_range", 0..2),
    ] {
        let Some(values) = attribute::<f64>(dataset, name)? else {
            continue;
        };
        if values.len() != ends.len() {
            let count = ["one number", "two numbers"][ends.len() - 1];
            return Err(format!("its attribute {name} is not {count}").into());
        }
        // CF reads such a range in stored units, and netCDF's Java library in unpacked ones.
        if is_packed && !is_float(&dataset.dtype()?) && is_float(&dataset.attr(name)?.dtype()?) {
            return Err(format!(
                "it holds packed integers but its attribute {name} holds floats, which may be \
                 meant before or after unpacking; give that in stored integers, or remove it"
            )
            .into());
        }
        for (end, value) in ends.zip(values).filter(|(_, value)| !value.is_nan()) {
            range[end] = value;
        }
    }
    Ok(range)
}

/// netCDF's classic model has only signed integers. `_Unsigned` says that they stand for unsigned
/// ones and so, for bytes, does a `valid` range that only unsigned ones fill.
fn meant(dataset: &Dataset, stored: Element, valid: [f64; 2]) -> hdf5::Result<Element> {
    if !has_attribute(dataset, "_Unsigned")? {
        let needs_all_bits = valid[0] >= 0.0 && (128.0..=255.0).contains(&valid[1]);
        return Ok(match stored {
            Element::I8 if needs_all_bits => Element::U8,
            _ => stored,
        });
    }
    let word = text_attribute(dataset, "_Unsigned")?.unwrap_or_default();
    match word.trim().to_lowercase().as_str() {
        "true" => Ok(stored.with_sign(false)),
        "false" => Ok(stored.with_sign(true)),
        _ => Err("its attribute _Unsigned is neither \"true\" nor \"false\"".into()),
    }
}

/// The declared fill values, and netCDF's default one for integers, as they are stored.
fn fills(dataset: &Dataset, stored: Element) -> hdf5::Result<Vec<f64>> {
    let creation = dataset.dcpl()?;
    let mut unwritten = match creation.get_fill_value_defined()? {
        FillValue::UserDefined => creation.get_fill_value_as::<f64>()?,
        _ => None,
    };
    let declared = attribute::<f64>(dataset, "_FillValue")?;
    if declared.is_none() && is_netcdf(dataset)? {
        unwritten = match stored {
            // netCDF fills bytes too, but its conventions let them use all 256 values.
            Element::I8 | Element::U8 => unwritten.filter(|it| ![-127.0, 255.0].contains(it)),
            Element::I16 => unwritten.or(Some(-32_767.0)),
            Element::U16 => unwritten.or(Some(u16::MAX.into())),
            Element::I32 => unwritten.or(Some(-2_147_483_647.0)),
            Element::U32 => unwritten.or(Some(u32::MAX.into())),
            Element::U64 => unwritten.or(Some(u64::MAX as f64)),
            // Their defaults are missing in any file.
            Element::I64 | Element::F32 | Element::F64 => unwritten,
        };
    }
    let mut fills = declared.unwrap_or_default();
    fills.extend(attribute::<f64>(dataset, "missing_value")?.unwrap_or_default());
    fills.extend(unwritten);
    Ok(fills)
}

fn is_netcdf(dataset: &Dataset) -> hdf5::Result<bool> {
    let file = dataset.file()?;
    Ok(has_attribute(&file, "_NCProperties")?
        || has_attribute(&file, "_nc3_strict")?
        || has_attribute(dataset, "_Netcdf4Dimid")?
        || has_attribute(dataset, "_Netcdf4Coordinates")?)
}
