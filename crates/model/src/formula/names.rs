//! What the names of a model stand for.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::arrays::Array;
use super::globals::Global;
use super::survey::index_counts;
use crate::document::Document;
use crate::error::Result;
use crate::text::Text;
use enlsip_data::Source;

/// A named array of parameters, and its place in x.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Parameter {
    /// Its name.
    pub name: String,
    /// The length of each axis; none for a scalar.
    pub shape: Vec<usize>,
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
        let mut rest = position - self.offset;
        let mut indices = self.shape.clone();
        for index in indices.iter_mut().rev() {
            (rest, *index) = (rest / *index, rest % *index);
        }
        element_name(&self.name, &indices)
    }
}

pub(super) fn element_name(name: &str, indices: &[usize]) -> String {
    match indices {
        [] => name.to_owned(),
        _ => format!("{name}{indices:?}"),
    }
}

/// The entries of a model. Sizes and parameters are added in file order as they become known.
#[derive(Debug)]
pub(crate) struct Names {
    pub text: Text,
    pub arrays: Vec<Array>,
    pub sizes: Vec<(String, i64)>,
    pub parameters: Vec<Parameter>,
    pub(super) globals: FxHashMap<String, Global>,
}

impl Names {
    /// Checks that every name in the document is known, and describes its data.
    pub fn new(document: &Document, source: Option<&dyn Source>) -> Result<Self> {
        let mut globals = FxHashMap::default();
        let data = document.data.iter().enumerate();
        let sizes = document.sizes.iter().enumerate();
        let parameters = document.parameters.iter().enumerate();
        let functions = document.functions.iter().enumerate();
        let entries = (data.map(|(at, entry)| (&entry.name, Global::Data(at))))
            .chain(sizes.map(|(at, entry)| (&entry.name, Global::Size(at))))
            .chain(parameters.map(|(at, entry)| (&entry.name, Global::Parameter(at))))
            .chain(functions.map(|(at, entry)| (&entry.name, Global::Function(at))));
        globals.extend(entries.map(|(name, global)| (name.text.clone(), global)));

        let data = document.data.iter().zip(index_counts(document, &globals)?);
        let arrays = data.map(|(data, indices)| Array::new(data, indices, source));
        Ok(Self {
            text: document.text.clone(),
            arrays: arrays.collect::<Result<_>>()?,
            sizes: Vec::new(),
            parameters: Vec::new(),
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

    /// The length of x.
    pub fn unknowns(&self) -> usize {
        self.parameters.last().map_or(0, |last| last.range().end)
    }
}
