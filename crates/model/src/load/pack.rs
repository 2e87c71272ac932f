//! Computes the streams of a layout, and finds its absent rows.

use std::ops::Range;
use std::sync::Arc;

use enlsip_sparse::LANES;

use super::layout::Layout;
use super::shard::{Piece, Tally};
use super::stream::Stream;
use crate::error::{Error, Result};
use crate::formula::{Context, Id, Inputs, ONE, Sweep};
use crate::plan::{Cut, Part, ResidualBlock};
use crate::states::Sources;
use crate::tape::Column;

/// In place of a slot's faults: it is padding, or the block's `if` does not hold.
const ABSENT: u8 = 1 << 7;

/// An error with the number of its row, so that the first in file order can be told.
pub(super) struct Failure {
    row: u64,
    pub error: Error,
}

impl Failure {
    /// All results, or the first failure.
    pub fn first<T>(results: Vec<Result<T, Self>>) -> Result<Vec<T>, Self> {
        let (mut all, mut first) = (Vec::with_capacity(results.len()), None::<Self>);
        for result in results {
            match result {
                Ok(value) => all.push(value),
                Err(failure) if first.as_ref().is_some_and(|first| first.row <= failure.row) => {}
                Err(failure) => first = Some(failure),
            }
        }
        first.map_or(Ok(all), Err)
    }
}

impl From<Error> for Failure {
    /// What is not a row's fault, such as a damaged file, comes before all rows.
    fn from(error: Error) -> Self {
        Self { row: 0, error }
    }
}

/// The rows in the slots of a layout.
pub(super) struct Slots {
    pub rows: Vec<u64>,
    padding: Vec<usize>,
}

impl Slots {
    pub fn new(layout: &Layout, part: &Part) -> Self {
        let (mut rows, mut padding) = (Vec::with_capacity(layout.rows() * LANES), Vec::new());
        for batch in 0..layout.batches() {
            for (row, is_padding) in layout.slots(part, batch) {
                if is_padding {
                    padding.push(rows.len());
                }
                rows.push(row);
            }
        }
        Self { rows, padding }
    }
}

/// Some formulas on their way into streams.
pub(super) struct Filler {
    sweep: Sweep,
    rows: Vec<u64>,
}

impl Filler {
    pub fn new(context: Context<'_>, roots: &[Id]) -> Result<Self> {
        Ok(Self {
            sweep: context.sweep(roots)?,
            rows: Vec::new(),
        })
    }

    /// Shows `visit` the results for some slots at a time, in the unit that starts at `unit_row`.
    fn each(
        &mut self,
        context: Context<'_>,
        slots: &Slots,
        unit_row: u64,
        mut visit: impl FnMut(&Sweep, Range<usize>),
    ) -> Result<()> {
        let capacity = self.sweep.capacity();
        for (first, rows) in (0..).step_by(capacity).zip(slots.rows.chunks(capacity)) {
            self.rows.clear();
            self.rows.extend(rows.iter().map(|row| row + unit_row));
            self.sweep.run(context, &self.rows)?;
            visit(&self.sweep, first..first + rows.len());
        }
        Ok(())
    }

    /// Writes each root to its stream, and adds their faults to `faults`.
    pub fn fill(
        &mut self,
        context: Context<'_>,
        slots: &Slots,
        unit_row: u64,
        streams: &mut [Stream],
        faults: &mut [u8],
    ) -> Result<()> {
        self.each(context, slots, unit_row, |sweep, range| {
            for (root, stream) in streams.iter_mut().enumerate() {
                stream.write(range.start, sweep.values(root));
                sweep.add_faults(root, &mut faults[range.clone()]);
            }
        })
    }
}

/// Packs the rows of one part.
#[derive(Clone, Copy)]
pub(super) struct Packer<'a> {
    pub context: Context<'a>,
    pub block: &'a ResidualBlock,
    pub part: &'a Arc<Part>,
}

impl Packer<'_> {
    /// The scratch space of [`scattered`](Self::scattered).
    pub fn sweeps(self) -> Result<(Sweep, Filler)> {
        Ok((
            self.context.sweep(&self.part.template.uniforms)?,
            Filler::new(self.context, &self.stream_roots())?,
        ))
    }

    /// Packs blocks of any units side by side.
    pub fn scattered(
        self,
        blocks: impl Iterator<Item = (usize, Cut)>,
        (uniforms, filler): &mut (Sweep, Filler),
    ) -> Result<Piece, Failure> {
        let blocks: Vec<_> = blocks.map(|(unit, cut)| (Some(unit), cut)).collect();
        let layout = Layout::new(self.part, &blocks);
        let slots = Slots::new(&layout, self.part);
        let (mut streams, mut faults) = (self.zeros(&layout), vec![0; slots.rows.len()]);
        filler.fill(self.context, &slots, 0, &mut streams, &mut faults)?;
        self.piece(layout, &slots, streams, faults, uniforms)
    }

    /// The formula of each stream.
    pub fn stream_roots(self) -> Vec<Id> {
        self.part
            .template
            .streams
            .iter()
            .map(|stream| stream.node)
            .collect()
    }

    /// The streams of a layout, yet to be filled.
    pub fn zeros(self, layout: &Layout) -> Vec<Stream> {
        let streams = self.part.template.streams.iter();
        streams
            .map(|it| Stream::zeros(it.single, layout.rows()))
            .collect()
    }

    /// The piece of blocks of any units, from its filled `streams` and their `faults`.
    pub fn piece(
        self,
        layout: Layout,
        slots: &Slots,
        mut streams: Vec<Stream>,
        mut faults: Vec<u8>,
        uniforms: &mut Sweep,
    ) -> Result<Piece, Failure> {
        let template = &self.part.template;
        let (uniforms, fault) = self.uniforms(uniforms, slots.rows[0])?;
        faults.iter_mut().for_each(|own| *own |= fault);
        let mut tally = self.settle(slots, 0, &mut faults, &mut streams[template.mask])?;
        tally.add_data(streams.iter().map(Stream::checksum), &uniforms);
        Ok(Piece {
            sources: self.sources(|it| streams[it].column(0..layout.rows()))?,
            part: Arc::clone(self.part),
            layout: Arc::new(layout),
            unit: None,
            first_row: self.block.first_row,
            streams: streams.into_iter().map(Arc::new).collect(),
            uniforms,
            tally,
        })
    }

    /// The series of states at the addresses among the `streams` of a piece.
    pub fn sources<'s>(self, streams: impl Fn(usize) -> Column<'s>) -> Result<Sources> {
        let Context { names, store, .. } = self.context;
        Sources::find(Inputs { names, store }, &self.part.template.reads, |it| {
            streams(it).doubles()
        })
    }

    /// The data that are the same throughout the unit of `row`, and their faults.
    pub fn uniforms(self, sweep: &mut Sweep, row: u64) -> Result<(Vec<f64>, u8)> {
        sweep.run(self.context, &[row])?;
        let (roots, mut fault) = (0..self.part.template.uniforms.len(), [0]);
        roots
            .clone()
            .for_each(|root| sweep.add_faults(root, &mut fault));
        Ok((roots.map(|root| sweep.values(root)[0]).collect(), fault[0]))
    }

    /// Makes `mask` NaN in the slots that hold no row, given the `faults` of all data in each.
    pub fn settle(
        self,
        slots: &Slots,
        unit_row: u64,
        faults: &mut [u8],
        mask: &mut Stream,
    ) -> Result<Tally, Failure> {
        if self.block.filter != ONE {
            self.apply_filter(slots, unit_row, faults)?;
        }
        for &slot in &slots.padding {
            faults[slot] = ABSENT;
        }
        let mut tally = Tally {
            rows: faults.len() as u64,
            skipped: 0,
            checksum: self.block.first_row + unit_row + slots.rows[0],
        };
        let mut broken = None::<u64>;
        let rows = faults.as_chunks::<LANES>().0.iter().enumerate();
        for (row, faults) in rows.filter(|(_, faults)| **faults != [0; LANES]) {
            let mut left = u64::from_le_bytes(*faults);
            while left != 0 {
                let lane = left.trailing_zeros() / u8::BITS;
                left &= !(0xff << (lane * u8::BITS));
                let (slot, fault) = (row * LANES + lane as usize, faults[lane as usize]);
                mask.write(slot, &[f64::NAN]);
                tally.rows -= 1;
                tally.skipped += u64::from(fault != ABSENT);
                if Context::relevant(fault) & !ABSENT & self.block.tolerance.fatal() != 0 {
                    broken = Some(broken.unwrap_or(u64::MAX).min(slots.rows[slot]));
                }
            }
        }
        broken.map_or(Ok(tally), |row| Err(self.failure(unit_row + row)))
    }

    fn apply_filter(self, slots: &Slots, unit_row: u64, faults: &mut [u8]) -> Result<()> {
        let mut filter = Filler::new(self.context, &[self.block.filter])?;
        filter.each(self.context, slots, unit_row, |sweep, range| {
            let faults = &mut faults[range];
            for (fault, &holds) in faults.iter_mut().zip(sweep.values(0)) {
                *fault = if holds == 0.0 { ABSENT } else { *fault };
            }
            for (fault, &own) in faults.iter_mut().zip(sweep.faults(0).unwrap_or_default()) {
                *fault = if own == 0 { *fault } else { own };
            }
        })
    }

    fn failure(self, row: u64) -> Failure {
        let template = &self.part.template;
        let streams = template.streams.iter().map(|stream| stream.node);
        let data = template.uniforms.iter().copied().chain(streams);
        let roots: Vec<Id> = [self.block.filter].into_iter().chain(data).collect();
        Failure {
            row: self.block.first_row + row + 1,
            error: self
                .context
                .explain(&roots, row, self.block.tolerance.fatal()),
        }
    }
}
