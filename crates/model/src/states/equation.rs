//! One scalar recurrence.
//!
//! Only the operations that read the series itself must be done one step after another. The other
//! subexpressions, the *drives*, are computed for many steps at once by a tape. So are the
//! derivatives of the whole formula by its own operands, once the values are known.

use rustc_hash::{FxHashMap, FxHashSet};

use super::slots::Reach;
use crate::formula::{Graph, Id, Kind};
use crate::plan::{Reads, express, operands};
use crate::tape::{Input, Op, Program, Purpose};

/// What a formula is differentiated by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Operand {
    /// The parameter in this slot.
    Fixed(usize),
    /// The parameter whose slot this column gives.
    Varying(usize),
    /// The element of the series that this column gives.
    Earlier(usize),
}

/// A formula of the data that a series keeps for each step.
#[derive(Debug)]
pub(super) enum Column {
    /// The value of this node.
    Data(Id),
    /// The slot of the parameter that this node is the offset of.
    Slot(Id, Reach),
    /// The element of the series that this node is the number of.
    Source(Id),
}

impl Column {
    pub fn node(&self) -> Id {
        let (Self::Data(node) | Self::Slot(node, _) | Self::Source(node)) = self;
        *node
    }
}

/// How the register of a node gets its value in one step.
#[derive(Clone, Copy, Debug)]
pub(super) enum Source {
    /// From the drive with this number.
    Drive(usize),
    /// From the element that this column gives.
    Earlier(usize),
    Apply(Op, [Id; 3]),
}

/// `first` or `next`.
#[derive(Debug)]
pub(super) struct Formula {
    pub root: Id,
    /// The nodes between the data and the root, ascending.
    pub nodes: Vec<Id>,
    /// What is left to do once the drives are known.
    pub code: Vec<(Id, Source)>,
}

#[derive(Debug)]
pub(super) struct Equation {
    /// The number of its state in the file.
    pub state: usize,
    pub first: Formula,
    pub next: Formula,
    /// The column that says which of the two applies.
    pub mode: usize,
    pub operands: Vec<Operand>,
    pub program: Program,
}

/// What the equations of a system share.
pub(super) struct Wiring<'a> {
    pub inputs: FxHashMap<Id, Input>,
    pub operands: FxHashMap<Id, Operand>,
    pub reads: &'a Reads,
    /// The number of each drive.
    pub drives: FxHashMap<Id, usize>,
    pub curvature_terms_left: usize,
}

impl Equation {
    pub fn new(
        graph: &Graph,
        state: usize,
        roots: [Id; 2],
        mode: usize,
        wiring: &mut Wiring<'_>,
    ) -> Self {
        let (mut expression, values) = express(graph, &roots, &wiring.inputs, wiring.reads);
        let restarts = expression.input(Input::double(mode as u32));
        let root = expression.apply(Op::Select, [restarts, values[&roots[0]], values[&roots[1]]]);
        let nodes = operands(graph, &roots);
        let inputs: Vec<_> = nodes.iter().map(|node| values[node]).collect();
        // Two nodes may be one slot, and so one input.
        let mut seen = FxHashSet::default();
        let distinct = inputs
            .into_iter()
            .zip(&nodes)
            .filter(|(input, _)| seen.insert(*input));
        let (inputs, operands): (Vec<_>, _) = distinct
            .map(|(input, node)| (input, wiring.operands[node]))
            .unzip();
        let budget = &mut wiring.curvature_terms_left;
        let program = Program::new(expression, root, &inputs, Purpose::Term, budget);
        let [first, next] = roots.map(|root| Formula::new(graph, root, wiring));
        Self {
            state,
            first,
            next,
            mode,
            operands,
            program,
        }
    }
}

impl Formula {
    fn new(graph: &Graph, root: Id, wiring: &mut Wiring<'_>) -> Self {
        let is_operation = |id| matches!(graph.node(id).kind, Kind::Apply(_));
        let mut nodes = graph.reachable(&[root], |id| graph.has_parameters(id) && is_operation(id));
        nodes.retain(|&id| graph.has_parameters(id));

        let (mut recurring, mut fetched, mut code) =
            (FxHashSet::default(), FxHashSet::default(), Vec::new());
        let drives = &mut wiring.drives;
        let mut need = |id: Id, recurring: &FxHashSet<Id>, code: &mut Vec<_>| {
            if graph.number(id).is_none() && !recurring.contains(&id) && fetched.insert(id) {
                let fresh = drives.len();
                code.push((id, Source::Drive(*drives.entry(id).or_insert(fresh))));
            }
        };
        for &id in &nodes {
            let [a, b, c, _] = graph.node(id).arguments;
            let source = match (wiring.operands.get(&id), graph.node(id).kind) {
                (Some(&Operand::Earlier(column)), _) => Source::Earlier(column),
                (_, Kind::Apply(op)) if [a, b, c].iter().any(|it| recurring.contains(it)) => {
                    [a, b, c]
                        .into_iter()
                        .for_each(|it| need(it, &recurring, &mut code));
                    Source::Apply(op, [a, b, c])
                }
                _ => continue,
            };
            recurring.insert(id);
            code.push((id, source));
        }
        need(root, &recurring, &mut code);
        Self { root, nodes, code }
    }
}
