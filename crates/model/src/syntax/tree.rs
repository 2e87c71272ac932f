//! The syntax tree of formulas and conditions.

use crate::text::Span;

/// A name where it is written. Its text is in Unicode's composed normal form.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Name {
    /// The name itself.
    pub text: String,
    /// Where it stands.
    pub span: Span,
}

/// A formula or a condition. Whether each stands where its kind is wanted is for the compiler to
/// check, since a function's body or argument may be either.
#[derive(Clone, Debug, PartialEq)]
pub struct Expr {
    /// What it is.
    pub kind: ExprKind,
    /// Its text in the model file, with any parentheses around it.
    pub span: Span,
}

impl Expr {
    /// The name and the indices, if it is a name with or without indices.
    pub(crate) fn as_element(&self) -> Option<(&str, &[Self])> {
        match &self.kind {
            ExprKind::Name(name) => Some((name, &[])),
            ExprKind::Index(name, indices) => Some((&name.text, indices)),
            _ => None,
        }
    }
}

/// The forms of an [`Expr`].
#[derive(Clone, Debug, PartialEq)]
pub enum ExprKind {
    /// A number. In a formula it is finite and not negative; a TOML number in a formula's place
    /// may be negative or infinite. It is never NaN.
    Number(f64),
    /// A bare name: a loop index, an argument, a size, a scalar, or a built-in constant.
    Name(String),
    /// `name[i, j]`, also written `name[i][j]`, with at least one index.
    Index(Name, Vec<Expr>),
    /// `name(a, b)`: any function, `where`, `size` and `missing` included.
    Call(Name, Vec<Expr>),
    /// `-a`.
    Negate(Box<Expr>),
    /// `a + b - c`, from left to right: two terms or more, the first with [`Sign::Plus`].
    Sum(Vec<(Sign, Expr)>),
    /// `a * b / c // d % e`, from left to right: two or more, the first with [`Factor::Times`].
    Product(Vec<(Factor, Expr)>),
    /// A base and its exponent.
    Power(Box<Expr>, Box<Expr>),
    /// `sum(F for i in A..B if C)` or `prod(...)`. Several ranges in one become nested nodes.
    Reduce(Box<Reduction>),
    /// `a < b`, or a chain `a <= b < c`, which holds if each neighbouring pair does.
    Compare(Box<Expr>, Vec<(Comparison, Expr)>),
    /// Two conditions or more, joined by `and`.
    And(Vec<Expr>),
    /// Two conditions or more, joined by `or`.
    Or(Vec<Expr>),
    /// `not c`.
    Not(Box<Expr>),
}

/// How a term enters a sum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sign {
    /// `+`
    Plus,
    /// `-`
    Minus,
}

/// How an operand acts on the product to its left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Factor {
    /// `*`
    Times,
    /// `/`
    Divide,
    /// `//`
    FloorDivide,
    /// `%`
    Remainder,
}

/// A comparison of two numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    /// `==`
    Equal,
    /// `!=`
    NotEqual,
    /// `<`
    Less,
    /// `<=`
    LessOrEqual,
    /// `>`
    Greater,
    /// `>=`
    GreaterOrEqual,
}

/// A sum or a product over one range.
#[derive(Clone, Debug, PartialEq)]
pub struct Reduction {
    /// Which of the two.
    pub kind: ReductionKind,
    /// The term or factor.
    pub body: Expr,
    /// The index and its range.
    pub over: Loop,
    /// The condition after `if`.
    pub filter: Option<Expr>,
    /// What is wanted in place of the sum, and over how many nested ranges, from this one on.
    pub statistic: Option<(Statistic, usize)>,
}

/// A figure that is computed from sums.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Statistic {
    /// `mean`
    Mean,
    /// `std`
    Deviation,
}

/// How a [`Reduction`] joins its values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ReductionKind {
    /// `sum`
    Sum,
    /// `prod`
    Product,
}

/// `index in start..end`, with `end` left out. In `index in Dimension` both have one span.
#[derive(Clone, Debug, PartialEq)]
pub struct Loop {
    /// The loop index.
    pub index: Name,
    /// Its first value.
    pub start: Expr,
    /// One past its last value.
    pub end: Expr,
}

/// What a constraint demands.
#[derive(Clone, Debug, PartialEq)]
pub enum Relation {
    /// `F == G`, of value F − G.
    Equal(Expr, Expr),
    /// `F >= G`, of value F − G.
    AtLeast(Expr, Expr),
    /// `F <= G`, of value G − F.
    AtMost(Expr, Expr),
    /// `LO <= F <= HI`, in that order, also if written `HI >= F >= LO`.
    Between(Expr, Expr, Expr),
}
