//! The meaning of a model, one row at a time, straight from its syntax tree.

use enlsip_model::document::ResidualForm;
use enlsip_model::syntax::{
    Comparison, Expr, ExprKind, Factor, Loop, ReductionKind, Relation, Sign,
};
use enlsip_model::{Document, Model};

use crate::memory::Memory;

/// The one condition on parameters that models may have.
pub const PARAMETER_TEST: &str = "a[m] > 0.1";

/// Evaluates formulas. `None` is a missing reading.
pub struct Naive<'a> {
    pub document: &'a Document,
    pub model: &'a Model,
    pub data: &'a Memory,
    pub x: &'a [f64],
    pub locals: Vec<(&'a str, f64)>,
    /// Whether a choice by the parameters reads both branches, as it does in a fit.
    pub fitting: bool,
}

impl<'a> Naive<'a> {
    /// The residual in each row that its block's `if` does not leave out.
    pub fn residuals(&mut self) -> Vec<Option<f64>> {
        let mut rows = Vec::new();
        for block in &self.document.residuals {
            self.each(&block.rows.loops, &mut |naive| {
                let kept = naive.optional(&block.rows.filter);
                if kept != Some(0.0) {
                    let weight = kept.and_then(|_| naive.optional(&block.weight));
                    rows.push(
                        weight.and_then(|weight| Some(weight * naive.difference(&block.form)?)),
                    );
                }
            });
        }
        rows
    }

    /// The values of a model whose constraints are all of the form `F >= G`.
    pub fn constraints(&mut self) -> Vec<f64> {
        let mut rows = Vec::new();
        for block in &self.document.constraints {
            let Relation::AtLeast(a, b) = &block.relation else {
                panic!("not `>=`")
            };
            self.each(&block.rows.loops, &mut |naive| {
                if naive.optional(&block.rows.filter) == Some(1.0) {
                    rows.push(naive.value(a).unwrap() - naive.value(b).unwrap());
                }
            });
        }
        rows
    }

    fn difference(&mut self, form: &'a ResidualForm) -> Option<f64> {
        match form {
            ResidualForm::Direct(formula) => self.value(formula),
            ResidualForm::Fit {
                observed,
                predicted,
            } => Some(self.value(observed)? - self.value(predicted)?),
        }
    }

    fn optional(&mut self, formula: &'a Option<Expr>) -> Option<f64> {
        formula
            .as_ref()
            .map_or(Some(1.0), |formula| self.value(formula))
    }

    fn each(&mut self, loops: &'a [Loop], visit: &mut dyn FnMut(&mut Self)) {
        let Some((first, rest)) = loops.split_first() else {
            return visit(self);
        };
        let [start, end] = [&first.start, &first.end].map(|end| self.value(end).unwrap() as i32);
        for index in start..end {
            self.locals.push((&first.index.text, index.into()));
            self.each(rest, visit);
            self.locals.pop();
        }
    }

    fn element(&mut self, name: &str, indices: &'a [Expr]) -> Option<f64> {
        if let Some(local) = self.locals.iter().rev().find(|local| local.0 == name) {
            return Some(local.1);
        }
        let (shape, values) = match self.model.parameters().iter().find(|p| p.name == name) {
            Some(parameter) => (&parameter.shape, &self.x[parameter.range()]),
            None => {
                let array = self
                    .data
                    .0
                    .iter()
                    .find(|entry| entry.0[1..] == *name)
                    .unwrap()
                    .1;
                (&array.shape, array.values.as_slice())
            }
        };
        let mut offset = 0;
        for (index, &length) in indices.iter().zip(shape) {
            let index = self.value(index)?;
            assert!((0.0..length as f64).contains(&index));
            offset = offset * length + index as usize;
        }
        Some(values[offset]).filter(|value| !value.is_nan())
    }

    fn call(&mut self, name: &str, arguments: &'a [Expr]) -> Option<f64> {
        let first = self.value(&arguments[0]);
        if self.fitting && self.document.text.slice(arguments[0].span) == PARAMETER_TEST {
            self.value(&arguments[1]).and(self.value(&arguments[2]))?;
        }
        Some(match name {
            "missing" => first.is_none().into(),
            "where" => self.value(&arguments[if first? == 0.0 { 2 } else { 1 }])?,
            "sin" => first?.sin(),
            "tanh" => first?.tanh(),
            "softplus" => first?.exp().ln_1p(),
            "min" => first?.min(self.value(&arguments[1])?),
            _ => panic!("no function {name}"),
        })
    }

    fn value(&mut self, formula: &'a Expr) -> Option<f64> {
        match &formula.kind {
            ExprKind::Number(number) => Some(*number),
            ExprKind::Name(name) => self.element(name, &[]),
            ExprKind::Index(name, indices) => self.element(&name.text, indices),
            ExprKind::Call(name, arguments) => self.call(&name.text, arguments),
            ExprKind::Negate(inner) => Some(-self.value(inner)?),
            ExprKind::Not(inner) => Some(1.0 - self.value(inner)?),
            ExprKind::Power(base, exponent) => Some(self.value(base)?.powf(self.value(exponent)?)),
            ExprKind::Sum(terms) => terms.iter().try_fold(0.0, |sum, (sign, term)| {
                Some(sum + self.value(term)? * if *sign == Sign::Plus { 1.0 } else { -1.0 })
            }),
            ExprKind::Product(factors) => {
                factors.iter().try_fold(1.0_f64, |left, (how, factor)| {
                    let right = self.value(factor)?;
                    Some(match how {
                        Factor::Times => left * right,
                        Factor::Divide => left / right,
                        Factor::FloorDivide => left.div_euclid(right),
                        Factor::Remainder => left.rem_euclid(right),
                    })
                })
            }
            ExprKind::Compare(left, rest) => {
                let (left, right) = (self.value(left)?, self.value(&rest[0].1)?);
                Some(f64::from(match rest[0].0 {
                    Comparison::Equal => left == right,
                    Comparison::NotEqual => left != right,
                    Comparison::Less => left < right,
                    Comparison::LessOrEqual => left <= right,
                    Comparison::Greater => left > right,
                    Comparison::GreaterOrEqual => left >= right,
                }))
            }
            ExprKind::And(all) => all.iter().try_fold(1.0, |so_far, next| {
                if so_far == 0.0 {
                    Some(0.0)
                } else {
                    self.value(next)
                }
            }),
            ExprKind::Or(all) => all.iter().try_fold(0.0, |so_far, next| {
                if so_far == 0.0 {
                    self.value(next)
                } else {
                    Some(1.0)
                }
            }),
            ExprKind::Reduce(reduction) => {
                let mut terms = Vec::new();
                self.each(
                    std::slice::from_ref(&reduction.over),
                    &mut |naive| match naive.optional(&reduction.filter) {
                        Some(0.0) => {}
                        kept => terms.push(kept.and_then(|_| naive.value(&reduction.body))),
                    },
                );
                match reduction.kind {
                    ReductionKind::Sum => terms.into_iter().sum(),
                    ReductionKind::Product => terms.into_iter().product(),
                }
            }
        }
    }
}
