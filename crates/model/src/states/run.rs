//! Runs the recurrence of one series at given parameters.

use std::ops::Range;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, PoisonError};

use bytemuck::{cast_slice, cast_slice_mut};
use enlsip_sparse::{LANES, Lanes, Order};

use super::equation::{Column, Source};
use super::feed::Feeder;
use super::series::{Series, Trajectory};
use super::tangents::{Local, propagate};
use crate::tape::{self, Goal, Machine};

/// The steps that the tapes take at a time are this many rows of lanes.
const CHUNK_ROWS: usize = 32;
/// The trajectories that a shared series keeps: a pass may work at two points.
const KEPT_TRAJECTORIES: usize = 2;
/// Once the kept trajectories of a model take this much, further series keep none.
const KEPT_BYTES: usize = 1 << 30;

/// The inputs of the tapes in some steps.
struct Chunk<'a> {
    series: &'a Series,
    rows: Range<usize>,
    /// For each column that names an operand, the values of those operands.
    operands: Vec<Vec<Lanes>>,
    feeder: Feeder<'a>,
}

impl Series {
    /// The trajectory at `x`, to `order` or beyond. If the series `is_shared`, one thread computes
    /// it for all, and it is kept until the parameters change.
    pub fn trajectory(&self, x: &[f64], order: Order, is_shared: bool) -> Arc<Trajectory> {
        let Some(kept) = is_shared
            .then(|| self.kept.get_or_init(|| self.reserve()).as_ref())
            .flatten()
        else {
            return Arc::new(Trajectory::new(self, x, order));
        };
        let mut kept = kept.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = kept.iter().find(|known| known.serves(self, x, order)) {
            return Arc::clone(known);
        }
        kept.truncate(KEPT_TRAJECTORIES - 1);
        kept.insert(0, Arc::new(Trajectory::new(self, x, order)));
        Arc::clone(&kept[0])
    }

    fn reserve(&self) -> Option<Mutex<Vec<Arc<Trajectory>>>> {
        let numbers = self.system.outline.elements * self.system.outline.entries(Order::Curvature);
        let bytes = KEPT_TRAJECTORIES * numbers * size_of::<f64>();
        (self.kept_bytes.fetch_add(bytes, Ordering::Relaxed) < KEPT_BYTES).then(Mutex::default)
    }
}

impl Trajectory {
    fn new(series: &Series, x: &[f64], order: Order) -> Self {
        let system = &*series.system;
        let order = if system.pairs.is_some() {
            order
        } else {
            order.min(Order::Jacobian)
        };
        let slots: Vec<f64> = series.parameters.iter().map(|&at| x[at as usize]).collect();
        let (stride, rows) = (system.outline.entries(order), system.steps.div_ceil(LANES));
        let mut trajectory = Self {
            lacks_parameter: slots.iter().any(|value| value.is_nan()),
            slots,
            numbers: Vec::with_capacity(system.outline.elements * stride),
            stride,
        };
        let depth = rows.min(CHUNK_ROWS);
        let mut chunk = Chunk {
            series,
            rows: 0..0,
            operands: vec![Vec::new(); system.columns.len()],
            feeder: Feeder::new(x, order),
        };
        let (mut drives, mut registers) = (system.drives.machine(depth), system.registers());
        let equations = system.equations.iter().filter(|_| order > Order::Values);
        let mut machines: Vec<_> = equations
            .map(|it| Machine::new(&it.program, Goal::Derivatives(order), depth))
            .collect();
        for first in (0..rows).step_by(CHUNK_ROWS) {
            let steps = first * LANES..system.steps.min((first + CHUNK_ROWS) * LANES);
            chunk.move_to(first..rows.min(first + CHUNK_ROWS), &trajectory.slots);
            let outputs = chunk.run(&mut drives, &trajectory.slots);
            trajectory.advance(series, steps.clone(), outputs, &mut registers);
            if order > Order::Values {
                chunk.gather(
                    |kind| matches!(kind, Column::Source(_)),
                    &trajectory.numbers,
                    stride,
                );
                let locals: Vec<_> = machines
                    .iter_mut()
                    .map(|it| chunk.run(it, &trajectory.slots))
                    .collect();
                propagate(series, steps, &locals, &mut trajectory.numbers, order);
            }
        }
        trajectory
    }

    /// Whether it is that of `series` at `x`, to `order` or beyond.
    fn serves(&self, series: &Series, x: &[f64], order: Order) -> bool {
        let mut slots = series.parameters.iter().zip(&self.slots);
        self.stride >= series.system.outline.entries(order)
            && slots.all(|(&at, value)| x[at as usize].to_bits() == value.to_bits())
    }

    /// Appends the elements of some steps, with zeros for their derivatives.
    fn advance(
        &mut self,
        series: &Series,
        steps: Range<usize>,
        drives: Local<'_>,
        registers: &mut [f64],
    ) {
        let (equations, stride) = (&series.system.equations, self.stride);
        let mut place = self.numbers.len();
        self.numbers
            .resize(steps.end * equations.len() * stride, 0.0);
        let columns: Vec<&[f64]> = (0..series.columns.len())
            .map(|it| &series.column(it)[steps.clone()])
            .collect();
        for at in steps.clone().map(|step| step - steps.start) {
            for equation in equations {
                let mode = columns[equation.mode][at];
                let formula = if mode == 0.0 {
                    &equation.next
                } else {
                    &equation.first
                };
                for &(node, source) in &formula.code {
                    registers[node as usize] = match source {
                        Source::Drive(number) => drives.get(number, at),
                        Source::Earlier(column) => pick(&self.numbers, stride, columns[column][at]),
                        Source::Apply(op, [a, b, c]) => op.of([
                            registers[a as usize],
                            registers[b as usize],
                            registers[c as usize],
                        ]),
                    };
                }
                self.numbers[place] = if mode.is_nan() {
                    mode
                } else {
                    registers[formula.root as usize]
                };
                place += stride;
            }
        }
    }
}

impl<'a> Chunk<'a> {
    fn move_to(&mut self, rows: Range<usize>, slots: &[f64]) {
        let (series, depth) = (self.series, rows.len());
        let addresses = |column: usize| &series.columns[column][rows.clone()];
        self.feeder
            .fill(&series.system.reads, &series.sources, depth, addresses);
        self.rows = rows;
        self.gather(|kind| matches!(kind, Column::Slot(..)), slots, 1);
    }

    /// Looks up the operands of the `wanted` columns in `table`.
    fn gather(&mut self, wanted: impl Fn(&Column) -> bool, table: &[f64], stride: usize) {
        let columns = self.series.system.columns.iter().zip(&self.series.columns);
        for ((_, positions), values) in columns.zip(&mut self.operands).filter(|it| wanted(it.0.0))
        {
            values.resize(self.rows.len(), Lanes::ZERO);
            let positions = cast_slice(&positions[self.rows.clone()]);
            for (value, &position) in cast_slice_mut(values).iter_mut().zip(positions) {
                *value = pick(table, stride, position);
            }
        }
    }

    fn run<'m>(&self, machine: &'m mut Machine<'_>, slots: &[f64]) -> Local<'m> {
        let (series, depth) = (self.series, self.rows.len());
        let uniform = |number: usize| {
            let slot = number.checked_sub(series.uniforms.len());
            Lanes([slot.map_or_else(|| series.uniforms[number], |slot| slots[slot]); LANES])
        };
        let stream = |number: usize| {
            self.feeder.stream(number).unwrap_or_else(|| {
                tape::Column::Double(match series.system.columns.get(number) {
                    Some(Column::Slot(..) | Column::Source(_)) => &self.operands[number],
                    _ => &series.columns[number][self.rows.clone()],
                })
            })
        };
        Local {
            outputs: cast_slice(machine.run(depth, uniform, stream).0),
            length: depth * LANES,
        }
    }
}

/// The first number of an entry of `table`. A position that is NaN, or that only an untaken branch
/// reads and that lies past the end, gives NaN.
#[inline]
fn pick(table: &[f64], stride: usize, position: f64) -> f64 {
    match table.get(position as u32 as usize * stride) {
        Some(&value) if !position.is_nan() => value,
        _ => f64::NAN,
    }
}
