//! The packed data of one shard, as the solver sees them.

use std::sync::Arc;

use bytemuck::{cast_slice, cast_slice_mut};
use enlsip_sparse::{Evaluator, KinkRows, LANES, Lanes, NO_ROW, Order, Rows, Shard};

use super::layout::{Layout, MOST_ROWS};
use super::stream::Stream;
use crate::checksum;
use crate::plan::Part;
use crate::states::{Feeder, Sources};
use crate::tape::{Goal, Machine, loss_curvatures, loss_weights};

/// What packing has found in some rows.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    pub rows: u64,
    pub skipped: u64,
    pub checksum: u64,
}

impl Tally {
    pub fn add_data(&mut self, streams: impl Iterator<Item = u64>, uniforms: &[f64]) {
        let start = checksum::combine(self.checksum, checksum::of_numbers(uniforms));
        self.checksum = streams.fold(start, checksum::combine);
    }
}

/// Batches with one tape: a whole unit, or a shard's blocks of any units of one part.
#[derive(Debug)]
pub(super) struct Piece {
    pub part: Arc<Part>,
    pub layout: Arc<Layout>,
    /// The unit, whose offsets add to the layout's.
    pub unit: Option<usize>,
    /// What adds to the layout's rows to number them among those of all blocks.
    pub first_row: u64,
    pub streams: Vec<Arc<Stream>>,
    pub uniforms: Vec<f64>,
    /// The series of states that its rows read.
    pub sources: Sources,
    pub tally: Tally,
}

impl Piece {
    #[inline]
    fn columns(&self, batch: usize, operand: usize) -> [u32; LANES] {
        let own = self
            .unit
            .map_or(0, |unit| self.part.unit_offsets(unit)[operand]);
        let shared = &self.layout.columns(batch)[operand];
        std::array::from_fn(|lane| shared[lane] + own)
    }
}

/// The rows of one shard with their data, ready to be evaluated.
#[derive(Debug)]
pub struct LoadedShard {
    pieces: Vec<Piece>,
    /// Each piece's first batch, and then the number of batches.
    starts: Vec<usize>,
    tally: Tally,
    has_curvature: bool,
    /// Its rows of weight 0, once the model has counted them.
    pub(crate) weightless: u64,
}

impl LoadedShard {
    pub(super) fn new(has_curvature: bool) -> Self {
        Self {
            pieces: Vec::new(),
            starts: vec![0],
            tally: Tally::default(),
            has_curvature,
            weightless: 0,
        }
    }

    pub(super) fn push(&mut self, piece: Piece) {
        self.starts.push(self.batches() + piece.layout.batches());
        self.tally.rows += piece.tally.rows;
        self.add_remainder(
            piece.tally.skipped,
            piece.tally.checksum ^ piece.sources.checksum(),
        );
        self.pieces.push(piece);
    }

    pub(super) fn add_remainder(&mut self, skipped: u64, checksum: u64) {
        self.tally.skipped += skipped;
        self.tally.checksum = self.tally.checksum.wrapping_add(checksum);
    }

    /// The rows left out for a missing reading. The sum over all shards is the model's.
    pub fn rows_skipped(&self) -> u64 {
        self.tally.skipped
    }

    /// Whether it fits a row of a block that `is_wanted`, which is given the number of one of its rows.
    pub fn has_row_of(&self, is_wanted: impl Fn(u64) -> bool) -> bool {
        (self.pieces.iter()).any(|piece| piece.tally.rows > 0 && is_wanted(piece.first_row))
    }

    /// A hash of the data. The wrapping sum over all shards covers all that the model has read,
    /// for its constraints, starts and bounds too.
    pub fn checksum(&self) -> u64 {
        self.tally.checksum
    }

    /// Σ r² at `x` with no robust loss applied.
    pub fn plain_sum_of_squares(&self, x: &[f64]) -> f64 {
        let mut runner = Runner::new(self, x, Goal::Plain);
        let mut total = 0.0;
        for batch in 0..self.batches() {
            let mut sums = [0.0; LANES];
            for row in runner.evaluate(batch).residuals {
                sums.iter_mut()
                    .zip(row.0)
                    .for_each(|(sum, r)| *sum += r * r);
            }
            total += sums.iter().sum::<f64>();
        }
        total
    }

    /// The piece that holds a batch, and the batch's number in it.
    fn locate(&self, batch: usize) -> (usize, usize) {
        let piece = self.starts.partition_point(|&start| start <= batch) - 1;
        (piece, batch - self.starts[piece])
    }
}

impl Shard for LoadedShard {
    fn batches(&self) -> usize {
        self.starts[self.pieces.len()]
    }

    fn rows(&self) -> u64 {
        self.tally.rows
    }

    fn columns(&self, batch: usize, columns: &mut Vec<[u32; LANES]>) {
        let (piece, batch) = self.locate(batch);
        let piece = &self.pieces[piece];
        columns.clear();
        columns.extend((0..piece.part.template.width).map(|operand| piece.columns(batch, operand)));
    }

    fn row_numbers(&self, batch: usize, numbers: &mut Vec<[u64; LANES]>) {
        let (piece, batch) = self.locate(batch);
        let piece = &self.pieces[piece];
        let (rows, mask) = (
            piece.layout.range(batch),
            &piece.streams[piece.part.template.mask],
        );
        numbers.clear();
        numbers.resize(rows.len(), [NO_ROW; LANES]);
        let slots = (rows.start * LANES..).zip(piece.layout.slots(&piece.part, batch));
        for (number, (slot, (row, _))) in numbers.as_flattened_mut().iter_mut().zip(slots) {
            if !mask.is_nan(slot) {
                *number = piece.first_row + row;
            }
        }
    }

    fn has_curvature(&self) -> bool {
        self.has_curvature
    }

    fn is_linear(&self) -> bool {
        let is_flat = |piece: &Piece| piece.part.template.program.pairs().is_empty();
        self.has_curvature && self.pieces.iter().all(is_flat)
    }

    fn has_loss(&self) -> bool {
        (self.pieces.iter()).any(|piece| piece.part.template.loss.is_some())
    }

    fn loss_weights(&self, batch: usize, residuals: &[Lanes], weights: &mut [Lanes]) -> bool {
        let loss = self.pieces[self.locate(batch).0].part.template.loss;
        if let Some((kind, scale)) = loss {
            loss_weights(kind, scale, cast_slice(residuals), cast_slice_mut(weights));
        }
        loss.is_some()
    }

    fn has_kinks(&self) -> bool {
        (self.pieces.iter()).any(|piece| piece.part.template.program.has_kinks())
    }

    fn visit_kinks(&self, x: &[f64], take: &mut dyn FnMut(usize, KinkRows<'_>)) {
        let mut runner = Runner::new(self, x, Goal::Kinks);
        for (piece, batches) in self.pieces.iter().zip(self.starts.windows(2)) {
            let program = &piece.part.template.program;
            for batch in (batches[0]..batches[1]).filter(|_| program.has_kinks()) {
                let (outputs, _, depth) = runner.run(batch);
                (program.kinks().split(outputs, depth)).for_each(|rows| take(batch, rows));
            }
        }
    }

    fn loss_curvatures(&self, batch: usize, residuals: &[Lanes], weights: &mut [Lanes]) -> bool {
        let loss = self.pieces[self.locate(batch).0].part.template.loss;
        if let Some((kind, scale)) = loss {
            loss_curvatures(kind, scale, cast_slice(residuals), cast_slice_mut(weights));
        }
        loss.is_some()
    }

    fn weightless_rows(&self) -> u64 {
        self.weightless
    }

    fn evaluator<'a>(&'a self, x: &'a [f64], order: Order) -> Box<dyn Evaluator + 'a> {
        Box::new(Runner::new(self, x, Goal::Derivatives(order)))
    }
}

struct Runner<'a> {
    shard: &'a LoadedShard,
    x: &'a [f64],
    goal: Goal,
    /// The piece that was evaluated last, and the machine of its part.
    piece: usize,
    machine: Option<(&'a Part, Machine<'a>)>,
    feeder: Feeder<'a>,
}

impl<'a> Runner<'a> {
    fn new(shard: &'a LoadedShard, x: &'a [f64], goal: Goal) -> Self {
        Self {
            shard,
            x,
            goal,
            piece: 0,
            machine: None,
            feeder: Feeder::new(x, goal.order()),
        }
    }

    /// Moves to the piece that holds a batch.
    fn seek(&mut self, batch: usize) {
        let starts = &self.shard.starts;
        if !(starts[self.piece]..starts[self.piece + 1]).contains(&batch) {
            self.piece = self.shard.locate(batch).0;
        }
    }

    /// The tape's outputs and sums for a batch, and its depth.
    #[inline]
    fn run(&mut self, batch: usize) -> (&[Lanes], &[Lanes], usize) {
        self.seek(batch);
        let starts = &self.shard.starts;
        let (piece, batch, x) = (
            &self.shard.pieces[self.piece],
            batch - starts[self.piece],
            self.x,
        );
        let (part, rows) = (&*piece.part, piece.layout.range(batch));
        let template = &part.template;
        self.machine.take_if(|(last, _)| !std::ptr::eq(*last, part));
        let (_, machine) = self.machine.get_or_insert_with(|| {
            let depth = piece.layout.range(0).len().min(MOST_ROWS);
            (part, Machine::new(&template.program, self.goal, depth))
        });
        let uniform = |number: usize| match number.checked_sub(template.width) {
            None => {
                let mut values = Lanes::ZERO;
                for (value, column) in values.0.iter_mut().zip(piece.columns(batch, number)) {
                    *value = x[column as usize];
                }
                values
            }
            Some(data) => Lanes([piece.uniforms[data]; LANES]),
        };
        let packed = |number: usize| piece.streams[number].column(rows.clone());
        let feeder = &mut self.feeder;
        feeder.fill(&template.reads, &piece.sources, rows.len(), |it| {
            packed(it).doubles()
        });
        let stream = |number: usize| feeder.stream(number).unwrap_or_else(|| packed(number));
        let (outputs, curvature) = machine.run(rows.len(), uniform, stream);
        (outputs, curvature, rows.len())
    }
}

impl Evaluator for Runner<'_> {
    fn evaluate(&mut self, batch: usize) -> Rows<'_> {
        self.seek(batch);
        let template = &self.shard.pieces[self.piece].part.template;
        let (outputs, curvature, depth) = self.run(batch);
        let (residuals, jacobian) = outputs.split_at(depth);
        Rows {
            residuals,
            jacobian,
            pairs: &template.program.pairs()[..curvature.len()],
            curvature,
        }
    }
}
