//! The entries of a model file.

use enlsip_data::join::Plan;

use crate::syntax::{Expr, Loop, Name, Relation};
use crate::text::{Span, Text};

/// A model file. Every list is in file order.
///
/// Dimensions, data, sizes, parameters, states and functions all have different names. There is at least one parameter
/// and one residual block. The names of parameters and blocks are safe as names of HDF5 links.
#[derive(Clone, Debug)]
pub struct Document {
    /// The text that all spans refer to.
    pub text: Text,
    /// `title`.
    pub title: Option<String>,
    /// The `file` of each entry of `[tables]`.
    pub table_files: Vec<Option<String>>,
    /// The names of `[dimensions]`.
    pub dimensions: Vec<Name>,
    /// How the tables become those dimensions and entries of `[data]`.
    pub plan: Plan,
    /// `[data]`.
    pub data: Vec<Data>,
    /// `[sizes]`.
    pub sizes: Vec<Size>,
    /// `[parameters]`.
    pub parameters: Vec<Parameter>,
    /// `[functions]`.
    pub functions: Vec<Function>,
    /// `[states]`.
    pub states: Vec<State>,
    /// `[[residuals]]`.
    pub residuals: Vec<Residual>,
    /// `[[constraints]]`.
    pub constraints: Vec<Constraint>,
    /// `[[outputs]]`.
    pub outputs: Vec<Output>,
}

/// An entry of `[data]`.
#[derive(Clone, Debug, PartialEq)]
pub struct Data {
    /// Its name.
    pub name: Name,
    /// Its value.
    pub value: DataValue,
    /// `unit`.
    pub unit: Option<String>,
    /// Where the value is written.
    pub span: Span,
}

/// The forms of a [`Data`] entry.
#[derive(Clone, Debug, PartialEq)]
pub enum DataValue {
    /// A dataset of the data file.
    Dataset {
        /// Its path in that file.
        path: String,
        /// Whether its axes are to be reversed.
        transpose: bool,
    },
    /// An inline array. NaN is a missing value; elements may be infinite.
    Array(Array),
    /// A number, which may be NaN or infinite.
    Constant(f64),
    /// A column or a calendar, whose recipe is in the document's plan.
    Joined,
    /// A formula of other data, with an element for each of these rows.
    Derived(Rows, Expr),
}

/// A rectangular inline array with at least one axis.
#[derive(Clone, Debug, PartialEq)]
pub struct Array {
    /// The length of each axis.
    pub shape: Vec<usize>,
    /// The elements, row-major.
    pub values: Vec<f64>,
    /// Where it is written.
    pub span: Span,
}

/// An entry of `[sizes]`.
#[derive(Clone, Debug, PartialEq)]
pub struct Size {
    /// Its name.
    pub name: Name,
    /// Its formula, or its number.
    pub value: Expr,
}

/// An entry of `[parameters]`.
#[derive(Clone, Debug, PartialEq)]
pub struct Parameter {
    /// Its name.
    pub name: Name,
    /// The length of each axis; none for a scalar.
    pub shape: Vec<Expr>,
    /// The names that `start`, `lower` and `upper` use for an element's indices: none, or one for
    /// each axis, all different.
    pub index: Vec<Name>,
    /// `start`.
    pub start: Option<Values>,
    /// `lower`.
    pub lower: Option<Values>,
    /// `upper`.
    pub upper: Option<Values>,
}

/// A parameter's start or one of its bounds. No number written in it is NaN.
#[derive(Clone, Debug, PartialEq)]
pub enum Values {
    /// A number (perhaps infinite), the bare name of a `[data]` entry, or any other formula.
    Formula(Expr),
    /// An array, whose shape is yet to be compared with the parameter's.
    Array(Array),
}

/// An entry of `[functions]`.
#[derive(Clone, Debug, PartialEq)]
pub struct Function {
    /// Its name.
    pub name: Name,
    /// The names of its arguments, all different.
    pub arguments: Vec<Name>,
    /// Its formula.
    pub body: Expr,
}

/// An entry of `[states]`: an array that is computed step by step along its last index.
#[derive(Clone, Debug, PartialEq)]
pub struct State {
    /// Its name and its ranges, of which it has one or more.
    pub rows: Rows,
    /// `first`.
    pub first: Expr,
    /// `next`.
    pub next: Expr,
}

/// The name and the rows of a block.
#[derive(Clone, Debug, PartialEq)]
pub struct Rows {
    /// The given name, or one such as `residuals_K` with the span of the block's start.
    /// Blocks of one kind have different names.
    pub name: Name,
    /// `for`, with indices that all differ; empty for a single row.
    pub loops: Vec<Loop>,
    /// `if`.
    pub filter: Option<Expr>,
}

/// A block of `[[residuals]]`.
#[derive(Clone, Debug, PartialEq)]
pub struct Residual {
    /// Its name and rows.
    pub rows: Rows,
    /// Its formulas.
    pub form: ResidualForm,
    /// `weight`.
    pub weight: Option<Expr>,
    /// `loss`; none for plain squares.
    pub loss: Option<Loss>,
    /// `cluster`.
    pub cluster: Option<Expr>,
}

/// The two ways to give a residual.
#[derive(Clone, Debug, PartialEq)]
pub enum ResidualForm {
    /// `expr`.
    Direct(Expr),
    /// `observed` less `predicted`.
    Fit {
        /// `observed`.
        observed: Expr,
        /// `predicted`.
        predicted: Expr,
    },
}

/// A robust loss.
#[derive(Clone, Debug, PartialEq)]
pub struct Loss {
    /// Its function.
    pub kind: LossKind,
    /// `loss_scale`, or the number 1. It may be a formula of constants, so that `--set` reaches it;
    /// the compiler checks that it is positive and finite.
    pub scale: Expr,
    /// Where `loss` is written.
    pub span: Span,
}

/// The robust losses, as SciPy defines them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum LossKind {
    /// `huber`
    Huber,
    /// `soft_l1`
    SoftL1,
    /// `cauchy`
    Cauchy,
}

/// A block of `[[constraints]]`.
#[derive(Clone, Debug, PartialEq)]
pub struct Constraint {
    /// Its name and rows.
    pub rows: Rows,
    /// `expr`.
    pub relation: Relation,
}

/// A block of `[[outputs]]`. It is evaluated at fitted parameters, and is never fitted itself.
#[derive(Clone, Debug, PartialEq)]
pub struct Output {
    /// Its name, which no residual block has, and its rows.
    pub rows: Rows,
    /// `predicted`.
    pub predicted: Expr,
    /// `observed`.
    pub observed: Option<Expr>,
}
