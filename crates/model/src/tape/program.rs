//! One shape of row with its derivatives, and the tapes made from it on demand.

use std::sync::OnceLock;

use enlsip_sparse::Order;

use super::derivative::Sweep;
use super::expression::{Expression, Value};
use super::kinks::{Kinks, kinked_nodes};
use super::schedule::{Sink, Tape};
use super::singular::{Results, mended};

/// What the rows are.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Purpose {
    /// Residuals, absent where the stream `mask` is NaN; `plain` is the value before any loss.
    /// Second derivatives are weighted by the residual and summed over the rows.
    Residual { mask: Value, plain: Value },
    /// Terms of constraints. Second derivatives are given row by row.
    Term,
}

/// What a tape computes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Goal {
    /// The value, then the gradient and the second derivatives as far as the order goes.
    Derivatives(Order),
    /// The residual before any loss.
    Plain,
    /// What [`Kinks::split`] takes apart.
    Kinks,
}

impl Goal {
    /// The derivatives that it needs.
    pub fn order(self) -> Order {
        match self {
            Self::Derivatives(order) => order,
            Self::Plain => Order::Values,
            Self::Kinks => Order::Jacobian,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Program {
    expression: Expression,
    purpose: Purpose,
    root: Value,
    gradient: Vec<Value>,
    pairs: Vec<(u32, u32)>,
    hessian: Option<Vec<Value>>,
    is_linear: bool,
    operands: Vec<Value>,
    kinked: Vec<Value>,
    kinks: OnceLock<Kinks>,
    tapes: [OnceLock<Tape>; 4],
    mending_tapes: [OnceLock<Tape>; 3],
}

impl Program {
    /// Differentiates `root`, twice if that takes no more than `budget` terms, which is reduced.
    pub fn new(
        mut expression: Expression,
        root: Value,
        operands: &[Value],
        purpose: Purpose,
        budget: &mut usize,
    ) -> Self {
        let plain = match purpose {
            Purpose::Residual { plain, .. } => plain,
            Purpose::Term => root,
        };
        let is_linear = expression.is_linear(root, operands);
        let kinked = kinked_nodes(&expression, plain, operands);
        let sweep = Sweep::new(&mut expression, root, plain, operands);
        let entries = (!expression.lacks_curvature)
            .then(|| sweep.hessian(&mut expression, budget))
            .flatten();
        let (pairs, hessian) = entries.map(|list| list.into_iter().unzip()).unzip();
        Self {
            expression,
            purpose,
            root,
            gradient: sweep.gradient(),
            pairs: pairs.unwrap_or_default(),
            hessian,
            is_linear,
            operands: operands.to_vec(),
            kinked,
            kinks: OnceLock::new(),
            tapes: Default::default(),
            mending_tapes: Default::default(),
        }
    }

    pub fn has_curvature(&self) -> bool {
        self.hessian.is_some()
    }

    pub fn is_linear(&self) -> bool {
        self.is_linear
    }

    pub fn has_kinks(&self) -> bool {
        !self.kinked.is_empty()
    }

    pub fn kinks(&self) -> &Kinks {
        let (plain, mask) = match self.purpose {
            Purpose::Residual { mask, plain } => (plain, Some(mask)),
            Purpose::Term => (self.root, None),
        };
        let make = || {
            Kinks::new(
                &self.expression,
                [self.root, plain],
                &self.kinked,
                &self.operands,
                mask,
            )
        };
        self.kinks.get_or_init(make)
    }

    /// The operands of each second derivative, the greater first.
    pub fn pairs(&self) -> &[(u32, u32)] {
        &self.pairs
    }

    pub(super) fn tape(&self, goal: Goal) -> &Tape {
        let slot = match goal {
            Goal::Derivatives(order) => order as usize,
            Goal::Plain => self.tapes.len() - 1,
            Goal::Kinks => return &self.kinks().tape,
        };
        self.tapes[slot].get_or_init(|| schedule(&self.expression, &self.results(goal)))
    }

    /// Whether a derivative can be NaN where the value is not.
    pub(super) fn has_singularity(&self) -> bool {
        self.expression.has_singularity
    }

    /// The tape for a batch in which that has happened.
    pub(super) fn mending_tape(&self, order: Order) -> &Tape {
        self.mending_tapes[order as usize].get_or_init(|| {
            let plain = self.results(Goal::Derivatives(order));
            let (expression, results) = mended(&self.expression, &self.operands, &plain);
            schedule(&expression, &results)
        })
    }

    fn results(&self, goal: Goal) -> Results {
        let (root, order) = match (goal, self.purpose) {
            (Goal::Derivatives(order), _) => (self.root, order),
            (_, Purpose::Residual { plain, .. }) => (plain, Order::Values),
            (_, Purpose::Term) => (self.root, Order::Values),
        };
        let from = |least: Order, all: &[Value]| {
            if order >= least {
                all.to_vec()
            } else {
                Vec::new()
            }
        };
        Results {
            root,
            gradient: from(Order::Jacobian, &self.gradient),
            hessian: from(
                Order::Curvature,
                self.hessian.as_deref().unwrap_or_default(),
            ),
            mask: match self.purpose {
                Purpose::Residual { mask, .. } => Some(mask),
                Purpose::Term => None,
            },
        }
    }
}

fn schedule(expression: &Expression, results: &Results) -> Tape {
    let mut sinks = vec![Sink::Output(results.root)];
    sinks.extend(results.gradient.iter().copied().map(Sink::Output));
    sinks.extend(results.hessian.iter().map(|&entry| match results.mask {
        Some(_) => Sink::Dot(results.root, entry),
        None => Sink::Output(entry),
    }));
    Tape::new(expression, &sinks, results.mask)
}
