//! Sizes, and the parameters with their shapes, starts and bounds.

use enlsip_core::Bounds;

use super::derived::{Recall, derive};
use crate::document::{self, Document, Values};
use crate::error::{Error, Result};
use crate::formula::{INFINITE, Inputs, Lowering, Names, Nest, Parameter, Scope, Store};
use crate::limits::MAX_PARAMETERS;
use crate::states;
use crate::syntax::{Expr, ExprKind};
use crate::text::Span;

/// Adds the sizes, the derived data, the parameters and the states to `names`.
pub(crate) fn declare(
    document: &Document,
    names: &mut Names,
    store: &mut Store<'_>,
    recall: Option<Recall<'_>>,
) -> Result<()> {
    let whole = |names: &Names, store: &Store<'_>, formula: &Expr, owner: &str| -> Result<i64> {
        let mut lowering = Lowering::new(document, names);
        let root = lowering.whole(formula, "a size")?;
        let scope = Scope::single(lowering.graph, owner);
        Ok(scope.context(Inputs { names, store }).constants(&[root])?[0] as i64)
    };
    for size in &document.sizes {
        let value = whole(names, store, &size.value, &size.name.text)?;
        names.sizes.push((size.name.text.clone(), value));
        names.size_axes.push(names.dimension_of(&size.value));
    }
    derive(document, names, store, recall)?;
    for parameter in &document.parameters {
        let (name, offset) = (parameter.name.text.clone(), names.unknowns());
        let mut shape = Vec::new();
        for axis in &parameter.shape {
            let length = whole(names, store, axis, &name)?;
            let negative = |_| {
                Error::new(
                    axis.span,
                    format!("an axis of `{name}` has length {length}"),
                )
            };
            shape.push(usize::try_from(length).map_err(negative)?);
        }
        let elements: f64 = shape.iter().map(|&length| length.max(1) as f64).product();
        if offset as f64 + elements > MAX_PARAMETERS as f64 {
            let message = format!(
                "with `{name}` of shape {shape:?}, the model passes the limit of {MAX_PARAMETERS} parameters"
            );
            return Err(Error::new(parameter.name.span, message));
        }
        names.parameters.push(Parameter {
            name,
            shape,
            axes: parameter
                .shape
                .iter()
                .map(|axis| names.dimension_of(axis))
                .collect(),
            indices: parameter.index.iter().map(|it| it.text.clone()).collect(),
            offset,
        });
    }
    if names.unknowns() == 0 {
        let span = document.parameters.first().map(|first| first.name.span);
        let message = "there is nothing to fit: every parameter has an axis of length 0";
        return Err(Error::new(span.unwrap_or_default(), message));
    }
    states::declare(document, names, store)
}

pub(crate) fn start_and_bounds(
    document: &Document,
    inputs: Inputs<'_>,
) -> Result<(Vec<f64>, Bounds)> {
    let count = inputs.names.unknowns();
    let mut all = [0.0, f64::NEG_INFINITY, f64::INFINITY].map(|default| vec![default; count]);
    for (entry, parameter) in document.parameters.iter().zip(&inputs.names.parameters) {
        let keys = ["start", "lower", "upper"];
        let given = keys
            .into_iter()
            .zip([&entry.start, &entry.lower, &entry.upper]);
        for ((key, values), all) in given.zip(&mut all) {
            let setting = Setting {
                entry,
                parameter,
                key,
            };
            if let Some(values) = values {
                setting.fill(document, inputs, values, &mut all[parameter.range()])?;
            }
        }
        let [_, lower, upper] = &all;
        if let Some(at) = parameter.range().find(|&at| lower[at] > upper[at]) {
            let (name, lower, upper) = (parameter.element(at), lower[at], upper[at]);
            let message =
                format!("the lower bound of `{name}`, {lower}, is above its upper bound, {upper}");
            return Err(Error::new(entry.name.span, message));
        }
    }
    let [start, lower, upper] = all;
    let bounds = Bounds::new(lower, upper).map_err(|error| Error::unplaced(error.to_string()))?;
    Ok((start, bounds))
}

/// The `start`, `lower` or `upper` of one parameter.
struct Setting<'a> {
    entry: &'a document::Parameter,
    parameter: &'a Parameter,
    key: &'static str,
}

impl<'a> Setting<'a> {
    fn fill(
        &self,
        document: &'a Document,
        inputs: Inputs<'a>,
        given: &'a Values,
        values: &mut [f64],
    ) -> Result<()> {
        let span = match given {
            Values::Array(array) => {
                self.check_shape(
                    &array.shape,
                    array.shape == self.parameter.shape,
                    array.span,
                )?;
                values.copy_from_slice(&array.values);
                array.span
            }
            Values::Formula(formula) => {
                self.evaluate(document, inputs, formula, values)?;
                formula.span
            }
        };
        let allowed = |value: f64| match self.key {
            "lower" => value < f64::INFINITY,
            "upper" => value > f64::NEG_INFINITY,
            _ => value.is_finite(),
        };
        let Some(at) = values.iter().position(|&value| !allowed(value)) else {
            return Ok(());
        };
        let (key, name) = (self.key, self.parameter.element(self.parameter.offset + at));
        let message = format!("`{key}` of `{name}` may not be {}", values[at]);
        Err(Error::new(span, message))
    }

    fn check_shape(&self, shape: &[usize], fits: bool, span: Span) -> Result<()> {
        if fits {
            return Ok(());
        }
        let (key, name, wanted) = (self.key, &self.parameter.name, &self.parameter.shape);
        let mut message = format!("`{key}` has the shape {shape:?}, but `{name}` has {wanted:?}");
        if shape.iter().rev().eq(wanted) {
            message += "; `transpose = true` in `[data]` reverses the axes of a dataset";
        }
        Err(Error::new(span, message))
    }

    fn evaluate(
        &self,
        document: &'a Document,
        inputs: Inputs<'a>,
        formula: &'a Expr,
        values: &mut [f64],
    ) -> Result<()> {
        let mut lowering = Lowering::new(document, inputs.names);
        for index in &self.entry.index {
            lowering.bind(&index.text);
        }
        let is_index = |name: &str| self.entry.index.iter().any(|index| index.text == name);
        let array = match &formula.kind {
            ExprKind::Name(name) if !is_index(name) => inputs.names.array(name),
            _ => None,
        };
        let root = match array {
            Some(array) => {
                let shape = &inputs.names.arrays[array].present()?.shape;
                let indices = self.matching_indices(&mut lowering, shape, formula.span)?;
                lowering.read(array, &indices, formula.span)
            }
            None => lowering.fixed(formula, "a start or a bound")?,
        };
        if let Some(number) = lowering.graph.number(root) {
            values.fill(number);
            return Ok(());
        }
        let mut scope = Scope::single(lowering.graph, &self.parameter.name);
        scope.nest = Nest::of_shape(&self.parameter.shape);
        scope.indices = self.entry.index.iter().map(|i| i.text.clone()).collect();
        scope.axes.clone_from(&self.parameter.axes);
        let context = scope.context(inputs);
        context.scan(&[root], &scope.nest.all(), |sweep, rows| {
            sweep.check(context, rows, !INFINITE)?;
            values[rows[0] as usize..][..rows.len()].copy_from_slice(sweep.values(0));
            Ok(())
        })
    }

    /// The indices of an array that has one element, or the parameter's shape but for axes of
    /// length 1.
    fn matching_indices(
        &self,
        lowering: &mut Lowering<'_>,
        shape: &[usize],
        span: Span,
    ) -> Result<Vec<(u32, Span)>> {
        let long = |shape: &[usize]| -> Vec<(u8, usize)> {
            let axes = (0..).zip(shape.iter().copied());
            axes.filter(|&(_, length)| length != 1).collect()
        };
        let (given, wanted) = (long(shape), long(&self.parameter.shape));
        let same = given
            .iter()
            .map(|axis| axis.1)
            .eq(wanted.iter().map(|axis| axis.1));
        self.check_shape(shape, same || given.is_empty(), span)?;
        let mut indices = vec![(lowering.graph.constant(0.0), span); shape.len()];
        for (given, wanted) in given.iter().zip(&wanted) {
            indices[usize::from(given.0)].0 = lowering.graph.variable(wanted.0);
        }
        Ok(indices)
    }
}

/// A warning for each parameter that has elements in none of `patterns`.
pub(crate) fn unused(names: &Names, patterns: [&[u32]; 2]) -> Vec<String> {
    let mut used = vec![false; names.unknowns()];
    for pattern in patterns {
        for &column in pattern {
            used[column as usize] = true;
        }
    }
    let warning = |parameter: &Parameter| {
        let mut unused = parameter.range().filter(|&at| !used[at]);
        let first = parameter.element(unused.next()?);
        let (name, others) = (&parameter.name, unused.count());
        Some(match others {
            _ if others + 1 == parameter.range().len() => {
                format!("no formula uses the parameter `{name}`, so it keeps its start")
            }
            0 => format!("no formula uses `{first}`, so it keeps its start"),
            _ => format!(
                "no formula uses {} elements of `{name}`, from `{first}` on, so they keep their start",
                others + 1
            ),
        })
    };
    names.parameters.iter().filter_map(warning).collect()
}
