//! The types in which elements arrive from a file, and their widening to floats.

use bytemuck::Pod;
use hdf5::Datatype;
use hdf5_sys::h5t::H5T_class_t;

use crate::library;

/// How many elements are widened at a time: few enough to stay in the first-level cache.
const BLOCK: usize = 512;

/// The type of this machine that holds a stored type's values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Element {
    I8,
    I16,
    I32,
    I64,
    U8,
    U16,
    U32,
    U64,
    F32,
    F64,
}

/// The unsigned and the signed type of each number of bits.
const INTEGERS: [([Element; 2], i32); 4] = [
    ([Element::U8, Element::I8], 8),
    ([Element::U16, Element::I16], 16),
    ([Element::U32, Element::I32], 32),
    ([Element::U64, Element::I64], 64),
];

/// A type that the model reads values as.
pub(super) trait Float: Pod + PartialEq {
    const ELEMENT: Element;
    fn from_f64(value: f64) -> Self;
    fn to_f64(self) -> f64;
}

impl Float for f32 {
    const ELEMENT: Element = Element::F32;
    fn from_f64(value: f64) -> Self {
        value as f32
    }
    fn to_f64(self) -> f64 {
        self.into()
    }
}

impl Float for f64 {
    const ELEMENT: Element = Element::F64;
    fn from_f64(value: f64) -> Self {
        value
    }
    fn to_f64(self) -> f64 {
        self
    }
}

impl Element {
    /// The element for `stored`, and the type to ask the library for.
    pub(super) fn of(stored: &Datatype) -> hdf5::Result<(Self, Datatype)> {
        let (class, signed) = library::class(stored);
        let refuse = |what: &str| Err(format!("it holds {what}, not numbers").into());
        let (element, memory) = match (class, stored.size(), signed) {
            (H5T_class_t::H5T_FLOAT, ..=4, _) => (Self::F32, Datatype::from_type::<f32>()),
            (H5T_class_t::H5T_FLOAT, ..) => (Self::F64, Datatype::from_type::<f64>()),
            (H5T_class_t::H5T_INTEGER, 1, true) => (Self::I8, Datatype::from_type::<i8>()),
            (H5T_class_t::H5T_INTEGER, 2, true) => (Self::I16, Datatype::from_type::<i16>()),
            (H5T_class_t::H5T_INTEGER, ..=4, true) => (Self::I32, Datatype::from_type::<i32>()),
            (H5T_class_t::H5T_INTEGER, ..=8, true) => (Self::I64, Datatype::from_type::<i64>()),
            (H5T_class_t::H5T_INTEGER, 1, _) => (Self::U8, Datatype::from_type::<u8>()),
            (H5T_class_t::H5T_INTEGER, 2, _) => (Self::U16, Datatype::from_type::<u16>()),
            (H5T_class_t::H5T_INTEGER, ..=4, _) => (Self::U32, Datatype::from_type::<u32>()),
            (H5T_class_t::H5T_INTEGER, ..=8, _) => (Self::U64, Datatype::from_type::<u64>()),
            (H5T_class_t::H5T_INTEGER, ..) => (Self::F64, Datatype::from_type::<f64>()),
            (H5T_class_t::H5T_BITFIELD, 1, _) => (Self::U8, library::flag_type()),
            (H5T_class_t::H5T_STRING, ..) => return refuse("strings"),
            (H5T_class_t::H5T_COMPOUND, ..) => return refuse("records (a compound type)"),
            (H5T_class_t::H5T_REFERENCE, ..) => return refuse("references, as a MATLAB cell does"),
            (H5T_class_t::H5T_VLEN | H5T_class_t::H5T_ARRAY, ..) => return refuse("lists"),
            _ => return refuse("raw bytes"),
        };
        Ok((element, memory?))
    }

    /// Whether every value is exactly an `f32`.
    pub(super) fn is_single(self) -> bool {
        matches!(
            self,
            Self::I8 | Self::I16 | Self::U8 | Self::U16 | Self::F32
        )
    }

    /// The integer type of the same size with or without a sign. A float stays as it is.
    pub(super) fn with_sign(self, is_signed: bool) -> Self {
        let pair = INTEGERS.iter().find(|(pair, _)| pair.contains(&self));
        pair.map_or(self, |(pair, _)| pair[usize::from(is_signed)])
    }

    /// What the bits of `value`, of this type, stand for in the type `other` of the same size.
    pub(super) fn reinterpret(self, value: f64, other: Self) -> f64 {
        let pair = INTEGERS.iter().find(|(pair, _)| pair.contains(&self));
        let Some(&([unsigned, _], bits)) = pair.filter(|_| self != other) else {
            return value;
        };
        let count = 2_f64.powi(bits);
        match other == unsigned {
            true if (-count / 2.0..0.0).contains(&value) => value + count,
            false if (count / 2.0..count).contains(&value) => value - count,
            _ => value,
        }
    }

    /// Turns the elements of this type that are packed at the start of `values` into its floats.
    /// The type must be no wider than they are.
    pub(super) fn widen<T: Float>(self, values: &mut [T]) {
        match self {
            _ if self == T::ELEMENT => {}
            Self::I8 => widen::<i8, T>(values, f64::from),
            Self::I16 => widen::<i16, T>(values, f64::from),
            Self::I32 => widen::<i32, T>(values, f64::from),
            Self::I64 => widen::<i64, T>(values, |value| value as f64),
            Self::U8 => widen::<u8, T>(values, f64::from),
            Self::U16 => widen::<u16, T>(values, f64::from),
            Self::U32 => widen::<u32, T>(values, f64::from),
            Self::U64 => widen::<u64, T>(values, |value| value as f64),
            Self::F32 => widen::<f32, T>(values, f64::from),
            Self::F64 => widen::<f64, T>(values, f64::from),
        }
    }
}

/// Works from the end, where a float overwrites only elements that have been widened already.
fn widen<S: Pod, T: Float>(values: &mut [T], convert: impl Fn(S) -> f64) {
    let mut block = [S::zeroed(); BLOCK];
    for start in (0..values.len()).step_by(BLOCK).rev() {
        let end = values.len().min(start + BLOCK);
        block[..end - start].copy_from_slice(&bytemuck::cast_slice(values)[start..end]);
        for (value, &stored) in values[start..end].iter_mut().zip(&block) {
            *value = T::from_f64(convert(stored));
        }
    }
}
