//! What a tape is given, and its expression. What has no parameter becomes an input that is
//! computed when the data are loaded.

use rustc_hash::{FxHashMap, FxHashSet};

use super::reads::Reads;
use crate::formula::{Graph, Id, Kind, Names, ZERO};
use crate::tape::{Expression, Input, Program, Purpose, Value};

fn is_operand(graph: &Graph, id: Id) -> bool {
    matches!(graph.node(id).kind, Kind::Parameter | Kind::Earlier)
}

/// The nodes that formulas are differentiated by, in the order of their operands.
pub(crate) fn operands(graph: &Graph, roots: &[Id]) -> Vec<Id> {
    let mut nodes = graph.reachable(roots, |id| graph.has_parameters(id));
    nodes.retain(|&id| is_operand(graph, id));
    nodes
}

/// The nodes of a shape that its tape is given.
pub(crate) struct Leaves {
    pub operands: Vec<Id>,
    pub streams: Vec<Id>,
    pub uniforms: Vec<Id>,
    pub reads: Reads,
}

impl Leaves {
    /// A leaf is a stream if it depends on a variable outside `uniform`, or is the address of a
    /// state. Of the nodes without parameters, the tape computes only those that are `kept`.
    pub fn new(
        graph: &Graph,
        names: &Names,
        roots: &[Id],
        uniform: u64,
        kept: impl Fn(Id) -> bool,
    ) -> Self {
        let computed = |id| !is_operand(graph, id) && (graph.has_parameters(id) || kept(id));
        let nodes = graph.reachable(roots, computed);
        let is_state = |&id: &Id| computed(id) && matches!(graph.node(id).kind, Kind::State(_));
        let states: Vec<Id> = nodes.iter().copied().filter(is_state).collect();
        let addresses: FxHashSet<Id> = states
            .iter()
            .map(|&id| graph.node(id).arguments[0])
            .collect();
        let leaves = nodes
            .iter()
            .filter(|&&id| !computed(id) && graph.number(id).is_none());
        let (operands, data): (Vec<Id>, Vec<Id>) = leaves.partition(|&&id| is_operand(graph, id));
        let is_stream = |id: &Id| graph.free(*id) & !uniform != 0 || addresses.contains(id);
        let (streams, uniforms): (Vec<Id>, _) = data.into_iter().partition(is_stream);
        Self {
            reads: Reads::new(graph, names, &states, &streams),
            operands,
            streams,
            uniforms,
        }
    }

    /// The expression, given the input of each operand, stream and uniform in turn. Returns it
    /// with the values of the operands and of `root`.
    pub(super) fn express(
        &self,
        graph: &Graph,
        root: Id,
        inputs: impl Iterator<Item = Input>,
    ) -> (Expression, Vec<Value>, Value) {
        let leaves = self
            .operands
            .iter()
            .chain(&self.streams)
            .chain(&self.uniforms);
        let inputs = leaves.copied().zip(inputs).collect();
        let (expression, values) = express(graph, &[root], &inputs, &self.reads);
        let operands = self.operands.iter().map(|id| values[id]).collect();
        (expression, operands, values[&root])
    }

    /// The program of a constraint's term. Its streams are the operands and then the data.
    pub fn term(&self, graph: &Graph, root: Id, curvature_terms_left: &mut usize) -> Program {
        let streams = 0..(self.operands.len() + self.streams.len()) as u32;
        let inputs = streams.map(Input::double).chain((0..).map(Input::Uniform));
        let (expression, operands, root) = self.express(graph, root, inputs);
        Program::new(
            expression,
            root,
            &operands,
            Purpose::Term,
            curvature_terms_left,
        )
    }
}

/// The expression that computes `roots` from `inputs`, and the value of each node in it.
pub(crate) fn express(
    graph: &Graph,
    roots: &[Id],
    inputs: &FxHashMap<Id, Input>,
    reads: &Reads,
) -> (Expression, FxHashMap<Id, Value>) {
    let (mut expression, mut values) = (Expression::new(), FxHashMap::default());
    expression.has_singularity = roots.iter().any(|&root| graph.has_singularity(root));
    for id in graph.reachable(&[roots, &[ZERO]].concat(), |id| !inputs.contains_key(&id)) {
        let node = graph.node(id);
        let value = match (inputs.get(&id), node.kind) {
            (Some(&input), _) => expression.input(input),
            (None, Kind::Constant(bits)) => expression.constant(f64::from_bits(bits)),
            (None, Kind::Apply(op)) => {
                let [a, b, c, _] = node.arguments.map(|argument| values[&argument]);
                expression.apply(op, [a, b, c])
            }
            (None, Kind::List) => continue,
            (None, Kind::State(_)) => {
                let slots = graph.items(node.arguments[1]).into_iter();
                let slots: Vec<_> = slots
                    .map(|slot| is_operand(graph, slot).then(|| values[&slot]))
                    .collect();
                reads.express(&mut expression, id, &slots)
            }
            _ => unreachable!("a shape has parameters only under plain operations"),
        };
        values.insert(id, value);
    }
    (expression, values)
}
