//! Loads a long table, whose rows may come in any order, in memory for this rank's rows alone.
//!
//! A first pass over the index columns finds those rows. A second goes through the table a stretch
//! at a time, and puts the values of each row into its slot.

use std::sync::Arc;

use rayon::iter::{
    IntoParallelIterator, IntoParallelRefIterator, IntoParallelRefMutIterator, ParallelIterator,
};
use rayon::slice::ParallelSlice;

use super::layout::{Cursor, Layout};
use super::pack::{Failure, Packer, Slots};
use super::share::{Packed, Progress, Share};
use super::stream::Stream;
use crate::error::Result;
use crate::formula::{Context, Id};
use crate::plan::Cut;

/// The rows that a thread evaluates at a time.
const TASK_ROWS: usize = 1 << 14;

/// One shard's rows while they are filled.
struct Filling {
    shard: usize,
    layout: Layout,
    cursors: Vec<Cursor>,
    streams: Vec<Stream>,
    faults: Vec<u8>,
}

/// Loads `shares` in stretches of `length` rows.
pub(super) fn load(
    packer: Packer<'_>,
    shares: &[Share],
    length: u64,
    progress: &Progress<'_>,
) -> Result<Packed, Failure> {
    let (part, context) = (packer.part, packer.context);
    // The part is one unit, so a group is a cut. The cuts ascend.
    let mut groups: Vec<usize> = shares.iter().flat_map(|it| &it.groups).copied().collect();
    groups.sort_unstable();
    let wanted: Vec<_> = groups
        .iter()
        .map(|&group| part.cuts[group].rows.clone())
        .collect();
    let selected = Arc::new(part.classes.select(context, &wanted)?);
    let mut firsts = vec![0];
    wanted
        .iter()
        .for_each(|range| firsts.push(firsts[firsts.len() - 1] + range.len()));

    let begin = |share: &Share| {
        let block = |&group: &usize| {
            let (at, class) = (
                groups.partition_point(|&other| other < group),
                part.cuts[group].class,
            );
            (
                Some(0),
                Cut {
                    class,
                    rows: firsts[at]..firsts[at + 1],
                },
            )
        };
        let mut layout = Layout::new(part, &Vec::from_iter(share.groups.iter().map(block)));
        layout.selected = Some(Arc::clone(&selected));
        Filling {
            shard: share.shard,
            cursors: layout.cursors(part),
            streams: packer.zeros(&layout),
            faults: vec![0; layout.rows() * enlsip_sparse::LANES],
            layout,
        }
    };
    let mut fillings: Vec<Filling> = shares.par_iter().map(begin).collect();

    let (rows, own) = (context.nest.rows(), selected.len() as u64);
    let share_before = |row: u64| (u128::from(row) * u128::from(own) / u128::from(rows)) as usize;
    for first in (0..rows).step_by(length as usize) {
        let stretch = first..rows.min(first + length);
        let store = &*context.store.passing(length as usize);
        let packer = Packer {
            context: Context { store, ..context },
            ..packer
        };
        let fill = |filling: &mut Filling| filling.fill(packer, stretch.end);
        let outcomes: Vec<_> = fillings.par_iter_mut().map(fill).collect();
        outcomes.into_iter().collect::<Result<()>>()?;
        progress.advance(share_before(stretch.end) - share_before(stretch.start));
    }

    let finish = |filling: Filling| {
        let Filling {
            shard,
            layout,
            streams,
            faults,
            ..
        } = filling;
        let slots = Slots::new(&layout, part);
        let uniforms = &mut context.sweep(&part.template.uniforms)?;
        Ok((
            shard,
            packer.piece(layout, &slots, streams, faults, uniforms)?,
        ))
    };
    Failure::first(fillings.into_par_iter().map(finish).collect())
}

impl Filling {
    /// Fills the slots of the rows before `end` that are still empty.
    fn fill(&mut self, packer: Packer<'_>, end: u64) -> Result<()> {
        let ((slots, rows), roots) = (
            self.layout.advance(packer.part, &mut self.cursors, end),
            packer.stream_roots(),
        );
        let tasks = rows
            .par_chunks(TASK_ROWS)
            .map(|rows| evaluate(packer.context, &roots, rows));
        for (slots, done) in slots.chunks(TASK_ROWS).zip(tasks.collect::<Vec<_>>()) {
            let (values, faults) = done?;
            for (stream, values) in self.streams.iter_mut().zip(values) {
                stream.scatter(slots, &values);
            }
            slots
                .iter()
                .zip(faults)
                .for_each(|(&slot, fault)| self.faults[slot] = fault);
        }
        Ok(())
    }
}

/// The values of each of `roots` in `rows`, and the faults of each row.
fn evaluate(context: Context<'_>, roots: &[Id], rows: &[u64]) -> Result<(Vec<Vec<f64>>, Vec<u8>)> {
    let (mut sweep, mut faults) = (context.sweep(roots)?, vec![0; rows.len()]);
    let (capacity, mut values) = (sweep.capacity(), vec![Vec::new(); roots.len()]);
    for (rows, faults) in rows.chunks(capacity).zip(faults.chunks_mut(capacity)) {
        sweep.run(context, rows)?;
        for (root, values) in values.iter_mut().enumerate() {
            values.extend_from_slice(sweep.values(root));
            sweep.add_faults(root, faults);
        }
    }
    Ok((values, faults))
}
