//! What the sparse solver asks of a problem.
//!
//! A *block* is rows that touch the same parameters. A *batch* is [`LANES`] blocks of one width,
//! evaluated side by side, a block in each lane. A *group* is blocks that stay together on one
//! rank, and a *shard* is the groups that one thread sweeps in one go.

use crate::{LANES, Lanes, Pattern};

/// The residual rows, in groups. They must depend on the problem alone, not on threads or ranks.
///
/// The factor makes room for every pair of a group's parameters. A group of w parameters should
/// therefore hold several blocks only if w² is no more than the Σ width² of its rows.
#[derive(Clone, Debug, Default)]
pub struct Groups {
    /// The parameters that each group touches, in any order, repeats allowed, perhaps none.
    pub pattern: Pattern,
    /// The number of rows in each group, missing readings included.
    pub rows: Vec<u64>,
    /// The width of each group's blocks.
    pub widths: Vec<u32>,
    /// Whether each group's rows are linear in the parameters. It is empty where that is not known.
    pub is_linear: Vec<bool>,
}

/// A row of this many parameters or more may be kept out of JᵀJ, provided that all blocks of its
/// group have the group's own list of parameters.
pub const WIDE_ROW: usize = 48;

/// How many derivatives an evaluation takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Order {
    /// Residuals alone.
    Values,
    /// Residuals and their gradients.
    Jacobian,
    /// Those, and Σ r·∇²r over each block.
    Curvature,
}

/// The row number of padding, and of a missing reading.
pub const NO_ROW: u64 = u64::MAX;

/// The loaded data of one shard, as batches.
pub trait Shard: Send + Sync {
    /// The number of batches.
    fn batches(&self) -> usize;

    /// The number of rows, without padding and missing readings.
    fn rows(&self) -> u64;

    /// Replaces `columns` by the parameter of each operand of a batch, lane by lane.
    ///
    /// A lane's parameters all belong to one group of this shard, and may repeat. An idle lane
    /// copies another lane's.
    fn columns(&self, batch: usize, columns: &mut Vec<[u32; LANES]>);

    /// Replaces `numbers` by a number for each element of [`Rows::residuals`]: [`NO_ROW`], or one
    /// that gives the row's place in the problem's own order. Numbers may leave gaps.
    fn row_numbers(&self, batch: usize, numbers: &mut Vec<[u64; LANES]>);

    /// Whether [`Order::Curvature`] is available. The answer must be the same for all shards.
    fn has_curvature(&self) -> bool;

    /// Whether its rows are known to have no second derivatives.
    fn is_linear(&self) -> bool {
        false
    }

    /// Whether some residuals stand for a robust loss: each is then ±√ρ(r²) of a plain residual r.
    fn has_loss(&self) -> bool {
        false
    }

    /// If a batch has a loss, fills `weights` with ρ(r²)/(r²·ρ′(r²)) for each of its `residuals`, and
    /// returns true. That is the factor by which iteratively reweighted least squares counts the row
    /// more in JᵀJ. Such a batch must give second derivatives for all its pairs of operands, or none.
    fn loss_weights(&self, _batch: usize, _residuals: &[Lanes], _weights: &mut [Lanes]) -> bool {
        false
    }

    /// Whether some row has a kink: an `abs`, `min` or `max` of parameters.
    fn has_kinks(&self) -> bool {
        false
    }

    /// Gives `take` each kink of each batch at `x`, with the batch's number. Its jumps are those of ½r².
    fn visit_kinks(&self, _x: &[f64], _take: &mut dyn FnMut(usize, KinkRows<'_>)) {}

    /// If a batch has a loss, fills `weights` with the factor by which the loss's own second
    /// derivative counts each of its rows in JᵀJ, and returns true. It is 0 or less for an outlier.
    fn loss_curvatures(&self, _batch: usize, _residuals: &[Lanes], _weights: &mut [Lanes]) -> bool {
        false
    }

    /// How many of its [`rows`](Self::rows) have the weight 0, and so give no degree of freedom.
    fn weightless_rows(&self) -> u64 {
        0
    }

    /// Prepares to evaluate batches at `x`.
    fn evaluator<'a>(&'a self, x: &'a [f64], order: Order) -> Box<dyn Evaluator + 'a>;
}

/// Evaluates the batches of one shard at one point. It owns its scratch space.
pub trait Evaluator {
    /// Evaluates one batch. Callers mostly go through them in ascending order.
    fn evaluate(&mut self, batch: usize) -> Rows<'_>;
}

/// The rows of one batch. Padding, idle lanes and missing readings are exactly zero throughout.
#[derive(Clone, Copy, Debug)]
pub struct Rows<'a> {
    /// One element for each row of the blocks; their number is the batch's *depth*, at least 1.
    pub residuals: &'a [Lanes],
    /// The derivatives by each operand in turn, `depth` elements each. Empty for [`Order::Values`].
    pub jacobian: &'a [Lanes],
    /// The pairs of operands (a ≥ b) whose second derivative is not identically zero. Empty below
    /// [`Order::Curvature`].
    pub pairs: &'a [(u32, u32)],
    /// For each of those pairs, Σ r·∂²r/∂a∂b over the rows of each block.
    pub curvature: &'a [Lanes],
}

/// One kink in all rows of a batch. Near a kink a function is smooth but for a term jump·max(s, 0),
/// where s is the kink's *switching function*. Its derivatives at s = 0 are those for s > 0.
#[derive(Clone, Copy, Debug)]
pub struct KinkRows<'a> {
    /// s, in each row.
    pub switches: &'a [Lanes],
    /// Zero in padding and missing readings.
    pub jumps: &'a [Lanes],
    /// The operands that s depends on.
    pub operands: &'a [u32],
    /// The derivatives of s by each of those in turn, with an element for each row.
    pub normals: &'a [Lanes],
}

/// One kink of one constraint, in the terms of [`KinkRows`].
#[derive(Clone, Copy, Debug)]
pub struct ConstraintKink<'a> {
    /// The constraint.
    pub row: usize,
    /// s.
    pub switch: f64,
    /// The jump of the constraint.
    pub jump: f64,
    /// Parameters, which may repeat, with the derivatives of s by them.
    pub normal: &'a [(usize, f64)],
}

/// A symmetric matrix as entries (i, j, value), which add up. One with i ≠ j stands for both
/// (i, j) and (j, i).
pub type Curvature = Vec<(u32, u32, f64)>;

/// The constraints other than bounds: equalities c = 0, then inequalities c ≥ 0. Every rank
/// evaluates all of them.
pub trait Constraints: Sync {
    /// The number of equalities.
    fn equalities(&self) -> usize;

    /// The parameters of each constraint, ascending and without repeats.
    fn pattern(&self) -> &Pattern;

    /// Fills `values`, and `jacobian` in the order of the pattern if it is given.
    fn evaluate(&self, x: &[f64], values: &mut [f64], jacobian: Option<&mut [f64]>);

    /// Σ weightᵢ·∇²cᵢ, to which a constraint of weight 0 adds nothing, not even a NaN. `None` if
    /// second derivatives are not available.
    fn curvature(&self, x: &[f64], weights: &[f64]) -> Option<Curvature>;

    /// Gives the entries of [`curvature`](Self::curvature) to `take` piece by piece, which may spare
    /// the memory for all of them. Returns whether they are available.
    fn stream_curvature(
        &self,
        x: &[f64],
        weights: &[f64],
        take: &mut dyn FnMut(&Curvature),
    ) -> bool {
        self.curvature(x, weights).map(|all| take(&all)).is_some()
    }

    /// Whether some constraint has a kink.
    fn has_kinks(&self) -> bool {
        false
    }

    /// Gives `take` each kink at `x`.
    fn visit_kinks(&self, _x: &[f64], _take: &mut dyn FnMut(ConstraintKink<'_>)) {}

    /// The constraints `rows`, which ascend, as those of an independent part in which parameter j
    /// has the number `places[j]`. `None` if they cannot be evaluated without the others.
    fn of_part(&self, rows: &[u32], places: &[u32]) -> Option<Box<dyn Constraints + Send + '_>> {
        let _ = (rows, places);
        None
    }
}

/// No constraint.
#[derive(Clone, Debug, Default)]
pub struct Unconstrained(Pattern);

impl Constraints for Unconstrained {
    fn equalities(&self) -> usize {
        0
    }

    fn pattern(&self) -> &Pattern {
        &self.0
    }

    fn evaluate(&self, _: &[f64], _: &mut [f64], _: Option<&mut [f64]>) {}

    fn curvature(&self, _: &[f64], _: &[f64]) -> Option<Curvature> {
        Some(Curvature::new())
    }
}
