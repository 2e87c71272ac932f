//! The limits on a model. Each is far above real use, and is checked before the memory or the time
//! that it guards is spent.

/// The size of a model file in bytes.
pub const MAX_FILE_BYTES: usize = 32 << 20;

/// The punctuation marks, operators and line ends in a model file. Each may become a node of a few
/// hundred bytes, so this, more than the file's size, bounds the memory that reading it takes.
pub const MAX_FILE_MARKS: usize = 3_000_000;

/// How deep brackets, calls, signs and powers may nest in one formula as it is written. It bounds
/// the recursion of all that walks a syntax tree; chains such as `a + b + c` do not nest.
pub const MAX_NESTING: usize = 200;

/// The axes of a parameter or an inline array, and the ranges of a block. HDF5 stores up to 32.
pub const MAX_AXES: usize = 16;

/// The length of a name, in characters.
pub const MAX_NAME_LENGTH: usize = 255;

/// The largest size: up to 2⁵³ every whole number is an `f64`.
pub const MAX_WHOLE_NUMBER: f64 = (1_u64 << 53) as f64;
