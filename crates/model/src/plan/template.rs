//! The tape of one shape of residuals, with its streams.

use super::leaves::Leaves;
use super::reads::Reads;
use crate::document::LossKind;
use crate::error::{Error, Result};
use crate::formula::{Graph, Id, Kind, Names, ZERO};
use crate::limits::{
    MAX_CURVATURE_FACTOR, MAX_CURVATURE_TERMS, MAX_CURVATURE_WORK, MAX_PATTERN_ENTRIES,
};
use crate::tape::{Input, Op, Program, Purpose};

/// What the residuals, or the constraints, have used of their limits.
#[derive(Clone, Copy)]
pub(crate) struct Budget {
    pub operations: usize,
    pub pattern_entries: u64,
    pub curvature_terms_left: usize,
}

impl Budget {
    pub const FRESH: Self = Self {
        operations: 0,
        pattern_entries: 0,
        curvature_terms_left: MAX_CURVATURE_TERMS,
    };

    pub fn check_pattern(entries: u64) -> Result<()> {
        if entries <= MAX_PATTERN_ENTRIES {
            return Ok(());
        }
        let message =
            format!("the sparsity pattern passes the limit of {MAX_PATTERN_ENTRIES} entries");
        Err(Error::unplaced(message))
    }

    pub fn spend_pattern(&mut self, lists: usize, length: usize) -> Result<()> {
        let entries = (lists as u64).saturating_mul(length as u64);
        self.pattern_entries = self.pattern_entries.saturating_add(entries);
        Self::check_pattern(self.pattern_entries)
    }
}

/// How a stream differs between the units of a part.
#[derive(Debug)]
pub(crate) enum Sharing {
    /// Each has its own.
    Own,
    /// Each has its own, and it is a box of a dataset: the element at the sum of two offsets, an
    /// outer and an inner one.
    Readings { array: u32, offsets: [Id; 2] },
    /// Units that agree in these formulas of the outer indices have the same.
    Keyed(Vec<Id>),
}

#[derive(Debug)]
pub(crate) struct Stream {
    pub node: Id,
    pub single: bool,
    pub sharing: Sharing,
}

/// The tape of a shape of residuals and its inputs. Its uniform inputs are the operands and then
/// the data.
#[derive(Debug)]
pub(crate) struct Template {
    pub program: Program,
    pub width: usize,
    pub streams: Vec<Stream>,
    pub uniforms: Vec<Id>,
    pub reads: Reads,
    /// The stream that is NaN in absent rows, and in no others.
    pub mask: usize,
    /// The robust loss, with its scale.
    pub loss: Option<(LossKind, f64)>,
}

impl Template {
    /// `outer` has a bit for each variable that is the same throughout a batch.
    pub fn new(
        graph: &mut Graph,
        names: &Names,
        root: Id,
        outer: u64,
        loss: Option<(LossKind, f64)>,
        rows: usize,
        budget: &mut Budget,
    ) -> Self {
        let leaves = Leaves::new(graph, names, &[root], outer, |id| {
            rescales_singles(graph, names, id, outer)
        });
        let stream = |&node: &Id| Stream::new(graph, names, node, outer);
        let mut streams: Vec<Stream> = leaves.streams.iter().map(stream).collect();
        let is_own_reading = |stream: &Stream| {
            matches!(graph.node(stream.node).kind, Kind::Read(_))
                && !matches!(stream.sharing, Sharing::Keyed(_))
        };
        let mask = streams.iter().position(is_own_reading).unwrap_or_else(|| {
            streams.push(Stream {
                node: ZERO,
                single: true,
                sharing: Sharing::Own,
            });
            streams.len() - 1
        });

        let width = leaves.operands.len();
        let input = |number: usize| Input::Stream {
            number: number as u32,
            single: streams[number].single,
        };
        let inputs = ((0..width as u32).map(Input::Uniform))
            .chain((0..leaves.streams.len()).map(input))
            .chain((width as u32..).map(Input::Uniform));
        let (mut expression, operands, plain) = leaves.express(graph, root, inputs);
        let purpose = Purpose::Residual {
            mask: expression.input(input(mask)),
            plain,
        };
        let root = loss.map_or(plain, |(kind, scale)| expression.robust(kind, scale, plain));
        let affordable =
            (MAX_CURVATURE_WORK / rows.max(1)).max(MAX_CURVATURE_FACTOR * expression.len());
        let allowed = affordable.min(budget.curvature_terms_left);
        let mut left = allowed;
        let program = Program::new(expression, root, &operands, purpose, &mut left);
        budget.curvature_terms_left -= allowed - left;
        Self {
            program,
            loss,
            width,
            streams,
            uniforms: leaves.uniforms,
            reads: leaves.reads,
            mask,
        }
    }
}

impl Stream {
    fn new(graph: &mut Graph, names: &Names, node: Id, outer: u64) -> Self {
        let dataset = dataset(graph, names, node);
        let mut keys =
            graph.reachable(&[node], |id| outer != 0 && graph.side(id, outer) != Some(0));
        keys.retain(|&id| graph.free(id) != 0 && graph.side(id, outer) == Some(0));
        let indices = keys.iter().filter(|&&key| !graph.reads(key));
        let sharing = if indices.fold(0, |free, &key| free | graph.free(key)) != outer {
            Sharing::Keyed(keys)
        } else if let Some(array) = dataset.filter(|_| outer != 0)
            && let Some(offsets) = graph.separate(graph.node(node).arguments[0], outer)
        {
            Sharing::Readings { array, offsets }
        } else {
            Sharing::Own
        };
        Self {
            node,
            single: dataset.is_some_and(|array| names.arrays[array as usize].single),
            sharing,
        }
    }

    /// The bytes of one value.
    pub fn bytes(&self) -> usize {
        if self.single {
            size_of::<f32>()
        } else {
            size_of::<f64>()
        }
    }
}

/// The dataset that a node is an element of, if it is.
fn dataset(graph: &Graph, names: &Names, id: Id) -> Option<u32> {
    match graph.node(id).kind {
        Kind::Read(array) if names.arrays[array as usize].is_dataset() => Some(array),
        _ => None,
    }
}

/// Whether a node only shifts and scales one `f32` reading of each row. The tape then does that,
/// since the result would take twice the memory.
fn rescales_singles(graph: &Graph, names: &Names, mut id: Id, outer: u64) -> bool {
    const MOST_STEPS: usize = 4;
    let varies = |id| graph.free(id) & !outer != 0;
    for _ in 0..MOST_STEPS {
        let node = graph.node(id);
        let [a, b, ..] = node.arguments;
        let is_arithmetic = matches!(
            node.kind,
            Kind::Apply(Op::Add | Op::Sub | Op::Mul | Op::Div)
        );
        if !is_arithmetic || varies(a) == varies(b) {
            return false;
        }
        id = if varies(a) { a } else { b };
        if let Some(array) = dataset(graph, names, id) {
            return names.arrays[array as usize].single && graph.free(id) & outer == outer;
        }
    }
    false
}
