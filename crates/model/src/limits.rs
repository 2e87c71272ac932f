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

/// How deep a formula may nest once its functions are expanded, in operators and calls.
pub const MAX_EXPANDED_DEPTH: usize = 1000;

/// The ranges in force at one place: a block's, and those of the sums and products around it.
pub const MAX_NESTED_RANGES: usize = 48;

/// The operations of all formulas, with functions expanded and with sums over parameters written
/// out once for each shape of row. A constraint's own sums count as one term.
pub const MAX_FORMULA_SIZE: usize = 2_000_000;

/// The parameters of a model, counting each element.
pub const MAX_PARAMETERS: usize = 20_000_000;

/// The residual rows of a model.
pub const MAX_ROWS: u64 = 100_000_000_000;

/// The rows of a block that are looked at one by one when the model is compiled, because an index
/// of a parameter or a condition changes with each. A long table has no such limit.
pub const MAX_LISTED_ROWS: u64 = 100_000_000;

/// The constraints of a model, and also the terms of their sums.
pub const MAX_CONSTRAINT_TERMS: u64 = 30_000_000;

/// The parameter indices that describe the sparsity of all residuals, or of all constraints.
pub const MAX_PATTERN_ENTRIES: u64 = 200_000_000;

/// The operations that compiling may spend on the terms of sums without parameters, and on the
/// conditions of sums. Loading and predicting may spend [`MAX_STEPS_PER_ROW`] more for each row.
pub const MAX_STEPS: u64 = 2_000_000_000;

/// See [`MAX_STEPS`].
pub const MAX_STEPS_PER_ROW: u64 = 10_000;

/// The terms in the second derivatives of all residual formulas, or of all constraint formulas. A
/// model past it is not refused: it is solved without those derivatives.
pub const MAX_CURVATURE_TERMS: usize = 1_000_000;

/// Second derivatives do not repay their cost if they have over this many terms for each operation
/// of their formula, and over [`MAX_CURVATURE_WORK`] terms in all of its rows together. The model is
/// then solved without them too.
pub const MAX_CURVATURE_FACTOR: usize = 20;

/// See [`MAX_CURVATURE_FACTOR`]. This many terms take about a tenth of a second.
pub const MAX_CURVATURE_WORK: usize = 200_000_000;

/// The entries in the second derivatives of all constraints, with the same consequence.
pub const MAX_CURVATURE_ENTRIES: u64 = 50_000_000;

/// The entries of `[states]`. It bounds the recursion through states that read others.
pub const MAX_STATES: usize = 200;

/// The elements of one step that are coupled, because they are computed from each other.
pub const MAX_EQUATIONS: usize = 10_000;

/// The independent series of a state.
pub const MAX_SERIES: usize = 20_000_000;

/// The elements of one series of a state, with their first derivatives.
pub const MAX_TRAJECTORY_VALUES: usize = 1 << 28;

/// The second derivatives of one element of a state. A model past it is solved without any.
pub const MAX_STATE_PAIRS: usize = 5000;

/// Those of all elements of one series, with the same consequence.
pub const MAX_STATE_CURVATURE_VALUES: usize = 1 << 25;
