//! From an expression to a tape: dead code goes, pairs of operations are fused, what is the same in
//! all rows is done once, and registers are reused.

use super::expression::{Expression, Input, Node, ONE, Value, ZERO};
use super::kernels::{Code, First, Instruction, Then};
use super::op::Op;

/// A result of a tape.
#[derive(Clone, Copy)]
pub(super) enum Sink {
    /// A value in each row.
    Output(Value),
    /// A product summed over the rows.
    Dot(Value, Value),
}

/// Where a place lies.
#[derive(Clone, Copy, Debug)]
pub(super) enum Home {
    Constant(f64),
    Input(Input),
    /// One row, computed once a batch.
    Uniform,
    /// Rows of scratch space.
    Temporary,
    Output(usize),
    Sum(usize),
}

/// Instructions that write only to places of their own section's kind: uniform ones in `once`, and
/// temporaries, outputs and sums in `body`. A stream of `f32` is read only by [`Code::Widen`].
#[derive(Debug, Default)]
pub(super) struct Tape {
    pub homes: Vec<Home>,
    pub once: Vec<Instruction>,
    pub body: Vec<Instruction>,
    pub temporaries: usize,
    pub outputs: usize,
    pub sums: usize,
}

/// An instruction on values, before they have places.
#[derive(Clone, Copy)]
struct Task {
    code: Code,
    arguments: [Value; 3],
    target: Target,
}

#[derive(Clone, Copy)]
enum Target {
    Value(Value),
    /// A softplus and its sigmoid.
    Pair(Value, Value),
    Sink(Home),
}

impl Tape {
    /// Schedules `sinks`, which are zero in rows where `mask` is NaN.
    pub fn new(graph: &Expression, sinks: &[Sink], mask: Option<Value>) -> Self {
        let roots = sinks.iter().flat_map(|&sink| match sink {
            Sink::Output(value) => [value; 2],
            Sink::Dot(a, b) => [a, b],
        });
        let Some((plain, copies)) = graph.unlinked(&Vec::from_iter(roots.chain(mask))) else {
            return Self::without_links(graph, sinks, mask);
        };
        let sinks = sinks.iter().map(|sink| match sink {
            Sink::Output(value) => Sink::Output(copies[value]),
            Sink::Dot(a, b) => Sink::Dot(copies[a], copies[b]),
        });
        Self::without_links(&plain, &Vec::from_iter(sinks), mask.map(|it| copies[&it]))
    }

    fn without_links(graph: &Expression, sinks: &[Sink], mask: Option<Value>) -> Self {
        let mut tape = Self::default();
        let mut selector = Selector::new(graph, sinks, mask);
        let mut tasks: Vec<(Value, Task)> = Vec::new();
        for &sink in sinks {
            let task = selector.sink(sink, &mut tape);
            // As early as its arguments allow, so that their registers are soon free.
            tasks.push((task.arguments.into_iter().fold(ZERO, Value::max), task));
        }
        for value in (0..graph.len() as Value).rev() {
            tasks.extend(selector.value(value).map(|task| (value, task)));
        }
        tasks.sort_by_key(|&(time, task)| (time, matches!(task.target, Target::Sink(_))));
        Allocator::new(graph, tape, &tasks).place(&tasks)
    }
}

/// Chooses instructions, from the results backwards.
struct Selector<'a> {
    graph: &'a Expression,
    mask: Value,
    /// How often each value is read; zero once another instruction has taken over its work.
    uses: Vec<u32>,
}

impl<'a> Selector<'a> {
    fn new(graph: &'a Expression, sinks: &[Sink], mask: Option<Value>) -> Self {
        let mask = mask.unwrap_or(ZERO);
        let mut uses = vec![0; graph.len()];
        let reads = sinks.iter().flat_map(|&sink| match sink {
            Sink::Output(value) => [value, ONE, mask],
            Sink::Dot(a, b) => [a, b, mask],
        });
        for value in reads {
            uses[value as usize] += 1;
        }
        for value in (0..graph.len()).rev() {
            if uses[value] > 0 {
                for argument in graph.arguments(value as Value) {
                    uses[argument as usize] += 1;
                }
            }
        }
        Self { graph, mask, uses }
    }

    /// Takes over the operation of `value`, if nothing else needs its result.
    fn absorb(&mut self, value: Value, then: Then, third: Value) -> Option<(Code, [Value; 3])> {
        let (first, [a, b, _]) = match self.graph.node(value) {
            Node::Apply(Op::Add, arguments) => (First::Add, arguments),
            Node::Apply(Op::Sub, arguments) => (First::Sub, arguments),
            Node::Apply(Op::Mul, arguments) => (First::Mul, arguments),
            _ => return None,
        };
        (self.graph.varies(value) && self.uses[value as usize] == 1).then(|| {
            self.uses[value as usize] = 0;
            (Code::Fused(first, then), [a, b, third])
        })
    }

    fn sink(&mut self, sink: Sink, tape: &mut Tape) -> Task {
        let ((code, arguments), home) = match sink {
            Sink::Output(value) => {
                let copy = (Code::Fused(First::Mul, Then::Keep), [value, ONE, self.mask]);
                let work = self.absorb(value, Then::Keep, self.mask).unwrap_or(copy);
                tape.outputs += 1;
                (work, Home::Output(tape.outputs - 1))
            }
            Sink::Dot(a, b) => {
                tape.sums += 1;
                ((Code::Dot, [a, b, self.mask]), Home::Sum(tape.sums - 1))
            }
        };
        Task {
            code,
            arguments,
            target: Target::Sink(home),
        }
    }

    fn live(&self, op: Op, argument: Value) -> Option<Value> {
        let value = self.graph.find(op, argument)?;
        (self.uses[value as usize] > 0).then_some(value)
    }

    fn value(&mut self, value: Value) -> Option<Task> {
        if self.uses[value as usize] == 0 {
            return None;
        }
        let mut target = Target::Value(value);
        let (code, arguments) = match self.graph.node(value) {
            Node::Input(Input::Stream { single: true, .. }) => (Code::Widen, [ZERO; 3]),
            Node::Constant(_) | Node::Input(_) => return None,
            Node::Apply(op @ (Op::Softplus | Op::Sigmoid), arguments @ [a, ..]) => {
                match (self.live(Op::Softplus, a), self.live(Op::Sigmoid, a)) {
                    (Some(softplus), Some(sigmoid)) if value == softplus.min(sigmoid) => {
                        target = Target::Pair(softplus, sigmoid);
                        (Code::SoftplusAndSigmoid, arguments)
                    }
                    (Some(_), Some(_)) => return None,
                    _ => (Code::Apply(op), arguments),
                }
            }
            Node::Apply(op, arguments) => {
                let fused = self.fuse(op, arguments[0], arguments[1]);
                fused.unwrap_or((Code::Apply(op), arguments))
            }
        };
        Some(Task {
            code,
            arguments,
            target,
        })
    }

    fn fuse(&mut self, op: Op, a: Value, b: Value) -> Option<(Code, [Value; 3])> {
        let (after_a, after_b) = match op {
            Op::Add => (Then::Add, Then::Add),
            Op::Sub => (Then::Sub, Then::SubFrom),
            Op::Mul => (Then::Mul, Then::Mul),
            _ => return None,
        };
        // A product first: in a chain of sums, each link then takes its own term.
        let mut sides = [(b, after_b, a), (a, after_a, b)];
        if matches!(self.graph.node(a), Node::Apply(Op::Mul, _)) {
            sides.reverse();
        }
        let mut sides = sides.into_iter();
        sides.find_map(|(inner, then, third)| self.absorb(inner, then, third))
    }
}

/// Gives each value a place.
struct Allocator<'a> {
    graph: &'a Expression,
    tape: Tape,
    places: Vec<Option<u32>>,
    reads_left: Vec<u32>,
    free: Vec<u32>,
}

impl<'a> Allocator<'a> {
    fn new(graph: &'a Expression, tape: Tape, tasks: &[(Value, Task)]) -> Self {
        let mut reads_left = vec![0; graph.len()];
        for argument in tasks.iter().flat_map(|(_, task)| task.arguments) {
            reads_left[argument as usize] += 1;
        }
        Self {
            graph,
            tape,
            places: vec![None; graph.len()],
            reads_left,
            free: Vec::new(),
        }
    }

    fn add(&mut self, home: Home) -> u32 {
        self.tape.homes.push(home);
        (self.tape.homes.len() - 1) as u32
    }

    fn add_leaf(&mut self, value: Value) -> u32 {
        self.add(match self.graph.node(value) {
            Node::Constant(bits) => Home::Constant(f64::from_bits(bits)),
            Node::Input(input) => Home::Input(input),
            Node::Apply(..) => unreachable!("a value is computed before it is read"),
        })
    }

    fn read(&mut self, value: Value) -> u32 {
        let at = value as usize;
        let place = self.places[at].unwrap_or_else(|| self.add_leaf(value));
        self.places[at] = Some(place);
        self.reads_left[at] -= 1;
        if self.reads_left[at] == 0 && matches!(self.tape.homes[place as usize], Home::Temporary) {
            self.free.push(place);
        }
        place
    }

    fn write(&mut self, value: Value) -> u32 {
        let place = if !self.graph.varies(value) {
            self.add(Home::Uniform)
        } else if let Some(place) = self.free.pop() {
            place
        } else {
            self.tape.temporaries += 1;
            self.add(Home::Temporary)
        };
        self.places[value as usize] = Some(place);
        place
    }

    fn place(mut self, tasks: &[(Value, Task)]) -> Tape {
        for &(_, task) in tasks {
            if let Target::Pair(softplus, _) = task.target {
                // Before its argument's register is free.
                self.write(softplus);
            }
            let mut arguments = task.arguments.map(|value| self.read(value));
            let result = match task.target {
                Target::Value(value) => {
                    if task.code == Code::Widen {
                        arguments[0] = self.add_leaf(value);
                    }
                    self.write(value)
                }
                Target::Pair(softplus, sigmoid) => {
                    arguments[1] = self.write(sigmoid);
                    self.places[softplus as usize].unwrap_or_default()
                }
                Target::Sink(home) => self.add(home),
            };
            let section = match self.tape.homes[result as usize] {
                Home::Uniform => &mut self.tape.once,
                _ => &mut self.tape.body,
            };
            section.push(Instruction {
                code: task.code,
                result,
                arguments,
            });
        }
        self.tape
    }
}
