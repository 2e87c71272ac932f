//! Loads whole units. All have one layout, and those with the same key share a stream.

use std::sync::Arc;

use rayon::iter::{IntoParallelRefIterator, ParallelIterator};
use rayon::slice::ParallelSlice;
use rustc_hash::FxHashMap;

use super::layout::Layout;
use super::pack::{Failure, Filler, Packer, Slots};
use super::shard::Piece;
use super::share::{Packed, Progress, Share};
use super::stream::Stream;
use super::window::{Readings, Window};
use crate::error::Result;
use crate::formula::{Id, RowList, Sweep};
use crate::plan::Sharing;

/// The rows that a thread packs with one set of scratch space.
const TASK_ROWS: usize = 1 << 18;

/// A stream that several units read.
struct Shared {
    /// The bits and the faults of the formulas that choose it.
    key: Vec<(u64, u8)>,
    stream: Arc<Stream>,
    faults: Option<Vec<u8>>,
    checksum: u64,
}

/// Where each unit gets one of its streams.
enum Supply {
    Computed,
    /// From the window with this number.
    Read(usize),
    /// The streams, and the number of each unit's.
    Shared(Vec<Shared>, Vec<usize>),
}

/// The units that are loaded. They are numbered by their positions in `units`.
struct Loader<'a> {
    packer: Packer<'a>,
    /// The shard of each, and its number in the part.
    units: Vec<(usize, usize)>,
    layout: Arc<Layout>,
    slots: Slots,
    supplies: Vec<Supply>,
    readings: Vec<Readings>,
}

/// A thread's scratch space.
struct Scratch {
    uniforms: Sweep,
    computed: Filler,
    faults: Vec<u8>,
}

pub(super) fn load(
    packer: Packer<'_>,
    shares: &[Share],
    progress: &Progress<'_>,
) -> Result<Packed, Failure> {
    let loader = Loader::new(packer, shares)?;
    let per_task = TASK_ROWS.div_ceil(loader.slots.rows.len());
    let leading = loader
        .readings
        .iter()
        .max_by_key(|readings| readings.rigidity());
    let one_by_one = || (0..loader.units.len()).map(|unit| vec![unit]).collect();
    let boxes: Vec<Vec<usize>> = leading.map_or_else(one_by_one, Readings::boxes);
    let boxes_per_task = (per_task * boxes.len() / loader.units.len()).max(1);

    let task = |boxes: &[Vec<usize>]| loader.task(boxes, per_task, progress);
    let tasks = Failure::first(boxes.par_chunks(boxes_per_task).map(task).collect())?;
    let mut pieces: Vec<(usize, Piece)> = tasks.into_iter().flatten().collect();
    // Units that share streams follow each other, so that those stay in cache.
    pieces.sort_by(|a, b| {
        let unit = |at: usize| loader.units[at];
        loader
            .keys(a.0)
            .cmp(loader.keys(b.0))
            .then(unit(a.0).cmp(&unit(b.0)))
    });
    Ok(pieces
        .into_iter()
        .map(|(unit, piece)| (loader.units[unit].0, piece))
        .collect())
}

impl<'a> Loader<'a> {
    fn new(packer: Packer<'a>, shares: &[Share]) -> Result<Self> {
        let part = packer.part;
        let blocks: Vec<_> = part.cuts.iter().map(|cut| (None, cut.clone())).collect();
        let layout = Layout::new(part, &blocks);
        let units = shares
            .iter()
            .flat_map(|share| share.groups.iter().map(|&unit| (share.shard, unit)));
        let mut loader = Self {
            packer,
            units: units.collect(),
            slots: Slots::new(&layout, part),
            layout: Arc::new(layout),
            supplies: Vec::new(),
            readings: Vec::new(),
        };
        let rows = part.unit_rows(loader.units.iter().map(|&(_, unit)| unit));
        for stream in &part.template.streams {
            let supply = match &stream.sharing {
                Sharing::Own => Supply::Computed,
                Sharing::Keyed(keys) => loader.share(stream.node, stream.single, keys, &rows)?,
                &Sharing::Readings { array, offsets } => {
                    let readings =
                        Readings::new(packer.context, array, offsets, &rows, &loader.slots)?;
                    readings.map_or(Supply::Computed, |readings| {
                        loader.readings.push(readings);
                        Supply::Read(loader.readings.len() - 1)
                    })
                }
            };
            loader.supplies.push(supply);
        }
        Ok(loader)
    }

    fn unit_row(&self, unit: usize) -> u64 {
        self.packer.part.units[self.units[unit].1]
    }

    /// Computes a stream once for each distinct value of `keys` in the units of `rows`.
    fn share(&self, node: Id, single: bool, keys: &[Id], rows: &RowList) -> Result<Supply> {
        let context = self.packer.context;
        let mut numbers = FxHashMap::default();
        let (mut choices, mut distinct) = (Vec::new(), Vec::new());
        context.scan(keys, rows, |sweep, rows| -> Result<()> {
            for at in 0..rows.len() {
                let fault = |root| sweep.faults(root).map_or(0, |faults| faults[at]);
                let part = |root| (sweep.values(root)[at].to_bits().swap_bytes(), fault(root));
                let key: Vec<_> = (0..keys.len()).map(part).collect();
                let number = *numbers.entry(key).or_insert_with_key(|key| {
                    distinct.push((key.clone(), choices.len()));
                    distinct.len() - 1
                });
                choices.push(number);
            }
            Ok(())
        })?;
        let compute = |(key, unit): &(Vec<(u64, u8)>, usize)| {
            let mut stream = [Stream::zeros(single, self.layout.rows())];
            let mut faults = vec![0; self.slots.rows.len()];
            let mut filler = Filler::new(context, &[node])?;
            filler.fill(
                context,
                &self.slots,
                self.unit_row(*unit),
                &mut stream,
                &mut faults,
            )?;
            let [stream] = stream;
            Ok(Shared {
                key: key.clone(),
                checksum: stream.checksum(),
                stream: Arc::new(stream),
                faults: faults.iter().any(|&fault| fault != 0).then_some(faults),
            })
        };
        let streams: Vec<Result<Shared>> = distinct.par_iter().map(compute).collect();
        Ok(Supply::Shared(
            streams.into_iter().collect::<Result<_>>()?,
            choices,
        ))
    }

    fn keys(&self, unit: usize) -> impl Iterator<Item = &[(u64, u8)]> {
        self.supplies.iter().filter_map(move |supply| match supply {
            Supply::Shared(streams, choices) => Some(streams[choices[unit]].key.as_slice()),
            _ => None,
        })
    }

    /// The streams of the template that each unit computes for itself.
    fn computed(&self) -> impl Iterator<Item = (Id, bool)> {
        let streams = self.packer.part.template.streams.iter().zip(&self.supplies);
        let computed = streams.filter(|(_, supply)| matches!(supply, Supply::Computed));
        computed.map(|(stream, _)| (stream.node, stream.single))
    }

    fn scratch(&self) -> Result<Scratch> {
        let context = self.packer.context;
        let roots: Vec<Id> = self.computed().map(|(node, _)| node).collect();
        Ok(Scratch {
            uniforms: context.sweep(&self.packer.part.template.uniforms)?,
            computed: Filler::new(context, &roots)?,
            faults: vec![0; self.slots.rows.len()],
        })
    }

    /// Reads some boxes in turn. Other threads may help with one of more than `per_task` units.
    fn task(
        &self,
        boxes: &[Vec<usize>],
        per_task: usize,
        progress: &Progress<'_>,
    ) -> Result<Vec<(usize, Piece)>, Failure> {
        let mut windows: Vec<Window<'_>> = self.readings.iter().map(Window::new).collect();
        let mut scratch = self.scratch()?;
        let mut results = Vec::new();
        for units in boxes {
            for window in &mut windows {
                window.read(self.packer.context, units)?;
            }
            let pack = |units: &[usize], scratch: &mut Scratch| {
                let pieces = units
                    .iter()
                    .map(|&unit| Ok((unit, self.piece(unit, &windows, scratch)?)));
                let pieces = Failure::first(pieces.collect());
                progress.advance(units.len() * self.packer.part.classes.rows());
                pieces
            };
            if units.len() <= per_task {
                results.push(pack(units, &mut scratch));
            } else {
                let shared_out = units
                    .par_chunks(per_task)
                    .map(|units| pack(units, &mut self.scratch()?));
                results.extend(shared_out.collect::<Vec<_>>());
            }
        }
        Ok(Failure::first(results)?.into_iter().flatten().collect())
    }

    fn piece(
        &self,
        unit: usize,
        windows: &[Window<'_>],
        scratch: &mut Scratch,
    ) -> Result<Piece, Failure> {
        let (packer, slots, unit_row) = (self.packer, &self.slots, self.unit_row(unit));
        let (uniforms, fault) = packer.uniforms(&mut scratch.uniforms, unit_row + slots.rows[0])?;
        let faults = &mut scratch.faults;
        faults.fill(fault);
        let zeros = |(_, single)| Stream::zeros(single, self.layout.rows());
        let mut computed: Vec<Stream> = self.computed().map(zeros).collect();
        if !computed.is_empty() {
            scratch
                .computed
                .fill(packer.context, slots, unit_row, &mut computed, faults)?;
        }

        let mut computed = computed.into_iter();
        let (mut streams, mut checksums) = (Vec::new(), Vec::new());
        for supply in &self.supplies {
            let (stream, checksum) = match supply {
                Supply::Computed => (computed.next().map(Arc::new), None),
                Supply::Read(window) => {
                    (Some(Arc::new(windows[*window].stream(unit, faults))), None)
                }
                Supply::Shared(all, choices) => {
                    let shared = &all[choices[unit]];
                    let inherited = shared.faults.as_deref().unwrap_or_default();
                    faults
                        .iter_mut()
                        .zip(inherited)
                        .for_each(|(own, other)| *own |= other);
                    (Some(Arc::clone(&shared.stream)), Some(shared.checksum))
                }
            };
            streams.extend(stream);
            checksums.push(checksum);
        }
        let Some(mask) = Arc::get_mut(&mut streams[packer.part.template.mask]) else {
            unreachable!("a template's mask is never shared");
        };
        let mut tally = packer.settle(slots, unit_row, faults, mask)?;
        let checksums = checksums.into_iter().zip(&streams);
        tally.add_data(
            checksums.map(|(known, own)| known.unwrap_or_else(|| own.checksum())),
            &uniforms,
        );
        Ok(Piece {
            sources: packer.sources(|it| streams[it].column(0..self.layout.rows()))?,
            part: Arc::clone(packer.part),
            layout: Arc::clone(&self.layout),
            unit: Some(self.units[unit].1),
            first_row: packer.block.first_row + unit_row,
            streams,
            uniforms,
            tally,
        })
    }
}
