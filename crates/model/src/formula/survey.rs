//! A first look at all formulas, used or not: is each name known, and how are the data indexed?

use rustc_hash::FxHashMap;

use super::globals::{Global, OPERATIONS};
use crate::document::{DataValue, Document, ResidualForm, Rows, Values};
use crate::error::{Error, Result, did_you_mean};
use crate::syntax::{Expr, ExprKind, Loop, Name, Relation};
use crate::text::Span;

/// The built-in functions that are not in [`OPERATIONS`].
const FORMS: [&str; 8] = [
    "where", "size", "missing", "interp", "sum", "prod", "mean", "std",
];

/// The most indices that any formula gives each `[data]` entry.
pub(super) fn index_counts(
    document: &Document,
    globals: &FxHashMap<String, Global>,
) -> Result<Vec<Option<usize>>> {
    let mut survey = Survey {
        globals,
        locals: Vec::new(),
        counts: vec![None; document.data.len()],
    };
    survey.all(document.sizes.iter().map(|size| &size.value))?;
    for entry in &document.data {
        if let DataValue::Derived(rows, value) = &entry.value {
            survey.rows(rows)?;
            survey.visit(value)?;
        }
    }
    for parameter in &document.parameters {
        survey.enter(&[]).all(&parameter.shape)?;
        for values in [&parameter.start, &parameter.lower, &parameter.upper] {
            match values {
                // A bare name stands for the whole array.
                Some(Values::Formula(Expr {
                    kind: ExprKind::Name(name),
                    ..
                })) if globals.contains_key(name) => {}
                Some(Values::Formula(formula)) => survey.enter(&parameter.index).visit(formula)?,
                _ => {}
            }
        }
    }
    for function in &document.functions {
        survey.enter(&function.arguments).visit(&function.body)?;
    }
    for state in &document.states {
        survey.rows(&state.rows)?;
        survey.all([&state.first, &state.next])?;
    }
    for block in &document.residuals {
        survey.enter(&[]).all(block.loss.iter().map(|l| &l.scale))?;
        survey.rows(&block.rows)?;
        match &block.form {
            ResidualForm::Direct(formula) => survey.visit(formula)?,
            ResidualForm::Fit {
                observed,
                predicted,
            } => survey.all([observed, predicted])?,
        }
        survey.all(block.weight.iter().chain(&block.cluster))?;
    }
    for block in &document.constraints {
        survey.rows(&block.rows)?;
        match &block.relation {
            Relation::Equal(a, b) | Relation::AtLeast(a, b) | Relation::AtMost(a, b) => {
                survey.all([a, b])?;
            }
            Relation::Between(a, b, c) => survey.all([a, b, c])?,
        }
    }
    for block in &document.outputs {
        survey.rows(&block.rows)?;
        survey.all(block.observed.iter().chain([&block.predicted]))?;
    }
    Ok(survey.counts)
}

struct Survey<'a> {
    globals: &'a FxHashMap<String, Global>,
    locals: Vec<&'a str>,
    counts: Vec<Option<usize>>,
}

impl<'a> Survey<'a> {
    fn enter(&mut self, locals: &'a [Name]) -> &mut Self {
        self.locals = locals.iter().map(|name| name.text.as_str()).collect();
        self
    }

    fn rows(&mut self, rows: &'a Rows) -> Result<()> {
        self.enter(&[]);
        rows.loops.iter().try_for_each(|range| self.range(range))?;
        self.all(&rows.filter)
    }

    fn range(&mut self, range: &'a Loop) -> Result<()> {
        self.all([&range.start, &range.end])?;
        if let ExprKind::Name(name) = &range.end.kind
            && range.start.span == range.end.span
            && !matches!(self.globals.get(name), Some(Global::Dimension(_)))
        {
            let index = &range.index.text;
            let message =
                format!("`{name}` is no dimension: write a range, as in `{index} in 0..N`");
            return Err(Error::new(range.end.span, message));
        }
        self.locals.push(&range.index.text);
        Ok(())
    }

    fn all(&mut self, formulas: impl IntoIterator<Item = &'a Expr>) -> Result<()> {
        formulas.into_iter().try_for_each(|each| self.visit(each))
    }

    fn visit(&mut self, formula: &'a Expr) -> Result<()> {
        match &formula.kind {
            ExprKind::Number(_) => Ok(()),
            ExprKind::Name(name) => self.name(name, formula.span, Some(0)),
            ExprKind::Index(name, indices) => {
                self.name(&name.text, name.span, Some(indices.len()))?;
                self.all(indices)
            }
            ExprKind::Call(name, arguments) => self.call(name, arguments),
            ExprKind::Negate(inner) | ExprKind::Not(inner) => self.visit(inner),
            ExprKind::Sum(terms) => self.all(terms.iter().map(|(_, term)| term)),
            ExprKind::Product(factors) => self.all(factors.iter().map(|(_, factor)| factor)),
            ExprKind::Power(base, exponent) => self.all([&**base, exponent]),
            ExprKind::Compare(first, rest) => {
                self.visit(first)?;
                self.all(rest.iter().map(|(_, side)| side))
            }
            ExprKind::And(conditions) | ExprKind::Or(conditions) => self.all(conditions),
            ExprKind::Reduce(reduction) => {
                self.range(&reduction.over)?;
                self.visit(&reduction.body)?;
                self.all(&reduction.filter)?;
                self.locals.pop();
                Ok(())
            }
        }
    }

    /// Names of the file that are functions, or that are not, in a fixed order.
    fn known(&self, functions: bool) -> Vec<&'a str> {
        let globals = self.globals.iter();
        let fitting = globals.filter(|(_, kind)| matches!(kind, Global::Function(_)) == functions);
        let mut names: Vec<&str> = fitting.map(|(name, _)| name.as_str()).collect();
        names.sort_unstable();
        names
    }

    fn name(&mut self, name: &str, span: Span, indices: Option<usize>) -> Result<()> {
        match self.globals.get(name) {
            _ if self.locals.contains(&name) => {}
            Some(&Global::Data(number)) => self.counts[number] = self.counts[number].max(indices),
            Some(_) => {}
            None if name == "pi" => {}
            None if built_in().any(|function| function == name) => {
                let message = format!("`{name}` is a function: write `{name}(...)`");
                return Err(Error::new(span, message));
            }
            None => {
                let known = self.locals.iter().copied().chain(self.known(false));
                let advice = did_you_mean(name, known.chain(["pi"]));
                return Err(Error::new(span, format!("unknown name `{name}`{advice}")));
            }
        }
        Ok(())
    }

    /// An array that is given with all of its indices but the last.
    fn vector(&mut self, formula: &'a Expr) -> Result<()> {
        let Some((name, indices)) = formula.as_element() else {
            return self.visit(formula);
        };
        self.name(name, formula.span, Some(indices.len() + 1))?;
        self.all(indices)
    }

    fn call(&mut self, name: &Name, arguments: &'a [Expr]) -> Result<()> {
        let text = name.text.as_str();
        if self.globals.contains_key(text) {
            return self.all(arguments);
        }
        if !built_in().any(|function| function == text) {
            let advice = did_you_mean(text, self.known(true).into_iter().chain(built_in()));
            let message = format!("unknown function `{text}`{advice}");
            return Err(Error::new(name.span, message));
        }
        if let ("size", [first, rest @ ..]) = (text, arguments)
            && let ExprKind::Name(array) = &first.kind
        {
            self.name(array, first.span, None)?;
            return self.all(rest);
        }
        if let ("interp", [x, vectors @ ..]) = (text, arguments) {
            self.visit(x)?;
            return vectors.iter().try_for_each(|vector| self.vector(vector));
        }
        self.all(arguments)
    }
}

fn built_in<'a>() -> impl Iterator<Item = &'a str> {
    OPERATIONS.iter().map(|&(name, ..)| name).chain(FORMS)
}
