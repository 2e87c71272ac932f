//! Which entries of `[data]` the blocks read, through functions, states and formulas of data.

use std::collections::BTreeSet;

use crate::document::{DataValue, Document, ResidualForm};
use crate::syntax::{Expr, ExprKind, ReductionKind};

/// The most functions that are followed to find a unit.
const MOST_CALLS: usize = 32;

impl Document {
    /// The entries that hold readings: those whose values a residual block's `observed` uses, or an
    /// output's if the residuals are all given by `expr`.
    pub fn readings(&self) -> BTreeSet<&str> {
        let observed = self.residuals.iter().filter_map(|block| match &block.form {
            ResidualForm::Fit { observed, .. } => Some(observed),
            ResidualForm::Direct(_) => None,
        });
        let mut observed = Vec::from_iter(observed);
        if observed.is_empty() {
            observed.extend(self.outputs.iter().filter_map(|it| it.observed.as_ref()));
        }
        self.arrays_read(observed, false)
    }

    /// The entries that the predictions of the block `name` read.
    pub fn inputs_of(&self, name: &str) -> BTreeSet<&str> {
        let predicted = self.formulas_of(name).map(|(predicted, _)| predicted);
        self.arrays_read(Vec::from_iter(predicted), true)
    }

    /// The unit of the block `name`, if it observes entries that have one, or sums of them.
    pub fn unit_of(&self, name: &str) -> Option<&str> {
        self.unit(self.formulas_of(name)?.1?, &mut 0)
    }

    /// A block's `predicted` and `observed`.
    fn formulas_of(&self, name: &str) -> Option<(&Expr, Option<&Expr>)> {
        if let Some(output) = self.outputs.iter().find(|it| it.rows.name.text == name) {
            return Some((&output.predicted, output.observed.as_ref()));
        }
        let block = self.residuals.iter().find(|it| it.rows.name.text == name)?;
        match &block.form {
            ResidualForm::Fit {
                observed,
                predicted,
            } => Some((predicted, Some(observed))),
            ResidualForm::Direct(_) => None,
        }
    }

    /// The formulas that define `name`.
    fn definitions(&self, name: &str) -> Vec<&Expr> {
        let functions = self.functions.iter().filter(|it| it.name.text == name);
        let derived = self.data.iter().filter_map(|it| match &it.value {
            DataValue::Derived(_, formula) if it.name.text == name => Some(formula),
            _ => None,
        });
        let states = self.states.iter().filter(|it| it.rows.name.text == name);
        let steps = states.flat_map(|it| [&it.first, &it.next]);
        functions
            .map(|it| &it.body)
            .chain(derived)
            .chain(steps)
            .collect()
    }

    fn arrays_read<'a>(
        &'a self,
        mut pending: Vec<&'a Expr>,
        in_indices: bool,
    ) -> BTreeSet<&'a str> {
        let mut met = BTreeSet::new();
        while let Some(formula) = pending.pop() {
            if let ExprKind::Index(name, _) | ExprKind::Call(name, _) = &formula.kind
                && met.insert(name.text.as_str())
            {
                pending.extend(self.definitions(&name.text));
            }
            if in_indices || !matches!(formula.kind, ExprKind::Index(..)) {
                pending.extend(operands(formula));
            }
        }
        met.retain(|&name| self.data.iter().any(|it| it.name.text == name));
        met
    }

    fn unit(&self, formula: &Expr, calls: &mut usize) -> Option<&str> {
        let of_entry = |name: &str| {
            self.data
                .iter()
                .find(|it| it.name.text == name)?
                .unit
                .as_deref()
        };
        match &formula.kind {
            ExprKind::Name(name) => of_entry(name),
            ExprKind::Index(name, _) => of_entry(&name.text),
            ExprKind::Negate(inner) => self.unit(inner, calls),
            ExprKind::Reduce(sum) if sum.kind == ReductionKind::Sum => self.unit(&sum.body, calls),
            ExprKind::Sum(terms) => {
                let mut units = terms.iter().map(|(_, term)| self.unit(term, calls));
                let first = units.next()?;
                first.filter(|_| units.all(|unit| unit == first))
            }
            ExprKind::Call(name, _) if *calls < MOST_CALLS => {
                *calls += 1;
                self.unit(self.definitions(&name.text).first()?, calls)
            }
            _ => None,
        }
    }
}

/// The formulas that `formula` is directly made of.
pub(super) fn operands(formula: &Expr) -> Vec<&Expr> {
    match &formula.kind {
        ExprKind::Number(_) | ExprKind::Name(_) => Vec::new(),
        ExprKind::Index(_, all)
        | ExprKind::Call(_, all)
        | ExprKind::And(all)
        | ExprKind::Or(all) => all.iter().collect(),
        ExprKind::Negate(inner) | ExprKind::Not(inner) => vec![inner],
        ExprKind::Sum(terms) => terms.iter().map(|(_, term)| term).collect(),
        ExprKind::Product(factors) => factors.iter().map(|(_, factor)| factor).collect(),
        ExprKind::Power(base, exponent) => vec![base, exponent],
        ExprKind::Compare(first, rest) => {
            let sides = rest.iter().map(|(_, side)| side);
            sides.chain([&**first]).collect()
        }
        ExprKind::Reduce(sum) => {
            let parts = [&sum.body, &sum.over.start, &sum.over.end];
            parts.into_iter().chain(&sum.filter).collect()
        }
    }
}
