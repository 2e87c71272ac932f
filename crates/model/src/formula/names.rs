//! What the names of a model stand for.

use std::any::Any;
use std::fmt::Debug;
use std::ops::Range;
use std::sync::Arc;

use enlsip_data::{Axes, Dimension, Source, element_name};
use rustc_hash::FxHashMap;

use super::arrays::Array;
use super::globals::Global;
use super::states::{Outline, State};
use super::store::Reader;
use super::survey::index_counts;
use crate::document::Document;
use crate::error::{Error, Result};
use crate::syntax::{Expr, ExprKind, Sign};
use crate::text::Text;

/// A named array of parameters, and its place in x.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Parameter {
    /// Its name.
    pub name: String,
    /// The length of each axis; none for a scalar.
    pub shape: Vec<usize>,
    /// The dimension of each axis, if it has one.
    pub axes: Axes,
    /// The name of each axis's index, or none.
    pub indices: Vec<String>,
    /// The position in x of its first element. The others follow, row-major.
    pub offset: usize,
}

impl Parameter {
    /// The positions of its elements in x.
    pub fn range(&self) -> Range<usize> {
        self.offset..self.offset + self.shape.iter().product::<usize>()
    }

    /// The name of the element at this position of x, such as `profile[2, 17]`.
    pub(crate) fn element(&self, position: usize) -> String {
        element_name(&self.name, &self.shape, &self.axes, position - self.offset)
    }
}

/// A compiled system of states, in which formulas look up elements by their addresses. Each method
/// returns whether it has added to the `faults`.
pub(crate) trait Recurrence: Any + Debug + Send + Sync {
    fn outline(&self) -> &Arc<Outline>;

    /// Adds a fault where an element is missing.
    fn note_missing(
        &self,
        names: &Names,
        store: &dyn Reader,
        addresses: &[f64],
        faults: &mut [u8],
    ) -> Result<bool>;

    /// The elements at the parameters `x`. Those that depend on any are NaN if it is empty.
    fn look_up(
        &self,
        names: &Names,
        store: &dyn Reader,
        x: &[f64],
        addresses: &[f64],
        values: &mut [f64],
        faults: &mut [u8],
    ) -> Result<bool>;
}

/// The entries of a model. Sizes and parameters are added in file order as they become known.
#[derive(Debug)]
pub(crate) struct Names {
    pub text: Text,
    pub arrays: Vec<Array>,
    pub dimensions: Vec<Arc<Dimension>>,
    pub sizes: Vec<(String, i64)>,
    /// For each size, the dimension that it is another name of.
    pub size_axes: Axes,
    pub parameters: Vec<Parameter>,
    pub states: Vec<State>,
    /// Each reads only those before it.
    pub systems: Vec<Arc<dyn Recurrence>>,
    pub(super) globals: FxHashMap<String, Global>,
}

impl Names {
    /// Checks that every name in the document is known, and describes its data.
    pub fn new(document: &Document, source: Option<&dyn Source>) -> Result<Self> {
        let mut globals = FxHashMap::default();
        let dimensions = document.dimensions.iter().enumerate();
        let data = document.data.iter().enumerate();
        let sizes = document.sizes.iter().enumerate();
        let parameters = document.parameters.iter().enumerate();
        let functions = document.functions.iter().enumerate();
        let states = document.states.iter().enumerate();
        let entries = (data.map(|(at, entry)| (&entry.name, Global::Data(at))))
            .chain(dimensions.map(|(at, name)| (name, Global::Dimension(at))))
            .chain(sizes.map(|(at, entry)| (&entry.name, Global::Size(at))))
            .chain(parameters.map(|(at, entry)| (&entry.name, Global::Parameter(at))))
            .chain(states.map(|(at, entry)| (&entry.rows.name, Global::State(at))))
            .chain(functions.map(|(at, entry)| (&entry.name, Global::Function(at))));
        globals.extend(entries.map(|(name, global)| (name.text.clone(), global)));

        let data = document.data.iter().zip(index_counts(document, &globals)?);
        let labels = document.dimensions.iter().map(|name| {
            let found = source.and_then(|source| source.dimension(&name.text));
            found.ok_or_else(|| Error::new(name.span, "the tables have not been read"))
        });
        let dimensions = labels.collect::<Result<Vec<_>>>()?;
        let arrays = data.map(|(data, indices)| {
            let axes = document.plan.dimensions_of(&data.name.text).into_iter();
            let axes = axes.map(|at| Some(Arc::clone(&dimensions[at])));
            Array::new(data, indices, axes.collect(), source)
        });
        Ok(Self {
            text: document.text.clone(),
            arrays: arrays.collect::<Result<_>>()?,
            dimensions,
            sizes: Vec::new(),
            size_axes: Axes::new(),
            parameters: Vec::new(),
            states: Vec::new(),
            systems: Vec::new(),
            globals,
        })
    }

    /// The number of the `[data]` entry with this name.
    pub fn array(&self, name: &str) -> Option<usize> {
        match self.globals.get(name) {
            Some(&Global::Data(number)) => Some(number),
            _ => None,
        }
    }

    /// The dimension whose size `length` is: by its name, by a size's, or as `size(array, axis)`.
    pub fn dimension_of(&self, length: &Expr) -> Option<Arc<Dimension>> {
        let global = |formula: &Expr| match &formula.kind {
            ExprKind::Name(name) => self.globals.get(name).copied(),
            _ => None,
        };
        match (&length.kind, global(length)) {
            (_, Some(Global::Dimension(at))) => Some(Arc::clone(&self.dimensions[at])),
            (_, Some(Global::Size(at))) => self.size_axes.get(at)?.clone(),
            (ExprKind::Call(function, arguments), _) if function.text == "size" => {
                let axes = match global(arguments.first()?)? {
                    Global::Data(at) => &self.arrays[at].axes,
                    Global::Parameter(at) => &self.parameters.get(at)?.axes,
                    Global::State(at) => &self.states.get(at)?.axes,
                    _ => return None,
                };
                match arguments.get(1)?.kind {
                    ExprKind::Number(axis) => axes.get(axis as usize)?.clone(),
                    _ => None,
                }
            }
            _ => None,
        }
    }

    /// The dimension whose positions a range takes, if it ends at or before that dimension's end.
    pub fn dimension_up_to(&self, end: &Expr) -> Option<Arc<Dimension>> {
        match &end.kind {
            ExprKind::Sum(terms) if terms[1..].iter().all(|(sign, _)| *sign == Sign::Minus) => {
                self.dimension_of(&terms[0].1)
            }
            _ => self.dimension_of(end),
        }
    }

    /// The length of x.
    pub fn unknowns(&self) -> usize {
        self.parameters.last().map_or(0, |last| last.range().end)
    }
}
