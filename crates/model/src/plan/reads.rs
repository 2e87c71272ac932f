//! The places at which a tape reads states, and the streams that it is fed for them.

use std::sync::Arc;

use enlsip_sparse::Order;

use crate::formula::{Graph, Id, Kind, Names, Outline};
use crate::tape::{Expression, Input, Value};

/// The number of a tape's first stream that is fed, and not packed.
pub(crate) const FIRST_FED: usize = 1 << 30;

/// A place at which a formula reads a state that has parameters.
#[derive(Clone, Debug)]
pub(crate) struct Read {
    node: Id,
    pub system: Arc<Outline>,
    /// The packed stream that has the addresses.
    pub addresses: usize,
    /// The number of the stream that it is fed first, with its value.
    pub first_stream: usize,
}

/// All such places of one tape, by ascending node.
#[derive(Clone, Debug, Default)]
pub(crate) struct Reads(pub Vec<Read>);

impl Reads {
    /// `nodes` are of [`Kind::State`]. They ascend, and so do the nodes of the packed `streams`.
    pub fn new(graph: &Graph, names: &Names, nodes: &[Id], streams: &[Id]) -> Self {
        let (mut reads, mut first_stream) = (Vec::new(), FIRST_FED);
        for &node in nodes {
            if let Kind::State(system) = graph.node(node).kind {
                let system = Arc::clone(names.systems[system as usize].outline());
                let addresses = streams.partition_point(|&it| it < graph.node(node).arguments[0]);
                let entries = system.entries(Order::Curvature);
                reads.push(Read {
                    node,
                    system,
                    addresses,
                    first_stream,
                });
                first_stream += entries;
            }
        }
        Self(reads)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The value of `node`, as a function of the operands in its system's `slots`. A slot whose
    /// index strays has none.
    pub fn express(&self, expression: &mut Expression, node: Id, slots: &[Option<Value>]) -> Value {
        let read = &self.0[self.0.partition_point(|read| read.node < node)];
        let stream = |entry: usize| Input::double((read.first_stream + entry) as u32);
        let mut value = expression.input(stream(0));
        for (entry, slot) in (1..).zip(slots) {
            let slope = expression.input(stream(entry));
            value = slot.map_or(value, |slot| expression.with_slope(value, slot, slope));
        }
        expression.lacks_curvature |= read.system.pairs.is_none();
        for (entry, &(i, j)) in (1 + slots.len()..).zip(read.system.pairs.iter().flatten()) {
            let bend = expression.input(stream(entry));
            if let (Some(a), Some(b)) = (slots[i], slots[j]) {
                value = expression.with_bend(value, [a, b], bend);
            }
        }
        value
    }
}
