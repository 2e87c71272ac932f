//! Gives a tape the elements of states that it reads, with their derivatives, as streams.

use std::hint::black_box;
use std::ops::Range;
use std::sync::Arc;

use bytemuck::cast_slice;
use enlsip_sparse::{LANES, Lanes, Order};
use rustc_hash::FxHashMap;

use super::series::{Series, Sources, Trajectory};
use crate::formula::Outline;
use crate::plan::{FIRST_FED, Reads};
use crate::tape::Column;

/// A series with this many readers keeps its trajectory for all. With fewer, each computes its own.
const MANY_READERS: usize = 4;
/// Past this size, a feeder frees the trajectories that its last batch did not read.
const KNOWN_BYTES: usize = 1 << 22;

/// The fed streams of one batch after another, at one point.
pub(crate) struct Feeder<'x> {
    x: &'x [f64],
    order: Order,
    /// Whether every series should keep its trajectory, because other feeders will want it.
    pub shares_all: bool,
    /// By system and series, with the last batch that has read each.
    known: FxHashMap<(u32, usize), (Arc<Trajectory>, u64)>,
    known_bytes: usize,
    batch: u64,
    /// For each read, the number of its first stream, and where that begins in `rows`.
    starts: Vec<(usize, usize)>,
    rows: Vec<Lanes>,
    /// The rows from one stream to the next.
    pitch: usize,
}

/// A trajectory that the current read has met.
struct Met {
    addresses: Range<f64>,
    trajectory: Arc<Trajectory>,
}

impl<'x> Feeder<'x> {
    pub fn new(x: &'x [f64], order: Order) -> Self {
        Self {
            x,
            order,
            shares_all: false,
            known: FxHashMap::default(),
            known_bytes: 0,
            batch: 0,
            starts: Vec::new(),
            rows: Vec::new(),
            pitch: 0,
        }
    }

    /// The stream with this number in the current batch, if it is a fed one.
    #[inline]
    pub fn stream(&self, number: usize) -> Option<Column<'_>> {
        if number < FIRST_FED {
            return None;
        }
        let (first, start) = self.starts[self.starts.partition_point(|it| it.0 <= number) - 1];
        Some(Column::Double(
            &self.rows[start + (number - first) * self.pitch..],
        ))
    }

    /// Makes the streams of a batch of `depth` rows, whose `packed` streams have the addresses.
    #[inline]
    pub fn fill<'s>(
        &mut self,
        reads: &Reads,
        sources: &Sources,
        depth: usize,
        packed: impl Fn(usize) -> &'s [Lanes],
    ) {
        if reads.is_empty() {
            return;
        }
        self.begin_batch();
        // With an even pitch, the streams would crowd into a few sets of the cache.
        self.pitch = depth | 1;
        let mut start = 0;
        for read in &reads.0 {
            self.starts.push((read.first_stream, start));
            let end = start + read.system.entries(self.order) * self.pitch;
            self.rows.resize(self.rows.len().max(end), Lanes::ZERO);
            self.gather(
                &read.system,
                sources,
                &packed(read.addresses)[..depth],
                start,
            );
            start = end;
        }
    }

    fn begin_batch(&mut self) {
        if self.known_bytes > KNOWN_BYTES {
            self.known.retain(|_, known| known.1 == self.batch);
            self.known_bytes = self
                .known
                .values()
                .map(|it| size_of_val(&it.0.numbers[..]))
                .sum();
        }
        self.batch += 1;
        self.starts.clear();
    }

    fn trajectory(&mut self, series: &Arc<Series>) -> Arc<Trajectory> {
        let known = self
            .known
            .entry((series.system.outline.number, series.number))
            .or_insert_with(|| {
                let is_shared = self.shares_all || Arc::strong_count(series) >= MANY_READERS;
                let trajectory = series.trajectory(self.x, self.order, is_shared);
                self.known_bytes += size_of_val(&trajectory.numbers[..]);
                (trajectory, 0)
            });
        known.1 = self.batch;
        Arc::clone(&known.0)
    }

    /// The trajectories at `addresses`, ascending.
    fn meet(&mut self, system: &Outline, sources: &Sources, addresses: &[Lanes]) -> Vec<Met> {
        let (mut met, mut last) = (Vec::<Met>::new(), 0.0..0.0);
        for &address in cast_slice::<_, f64>(addresses) {
            if last.contains(&address) || address.is_nan() {
                continue;
            }
            let at = met.partition_point(|it| it.addresses.end <= address);
            if !met
                .get(at)
                .is_some_and(|it| it.addresses.contains(&address))
            {
                let Some((series, addresses)) = system.locate(address) else {
                    continue;
                };
                let trajectory = self.trajectory(sources.get((system.number, series)));
                met.insert(
                    at,
                    Met {
                        addresses,
                        trajectory,
                    },
                );
            }
            last = met[at].addresses.clone();
        }
        met
    }

    /// Writes the entries of the elements at `addresses` to the streams from `start` on.
    fn gather(&mut self, system: &Outline, sources: &Sources, addresses: &[Lanes], start: usize) {
        let (met, entries, pitch) = (
            self.meet(system, sources, addresses),
            system.entries(self.order),
            self.pitch,
        );
        // A read that is not made gives zeros, and one whose index has strayed gives NaN before them.
        let mut blank = vec![0.0; entries + 1];
        blank[0] = f64::NAN;
        let element = |address: f64| -> &[f64] {
            let at = if met.len() == 1 {
                0
            } else {
                met.partition_point(|it| it.addresses.end <= address)
            };
            match met.get(at).filter(|it| it.addresses.contains(&address)) {
                Some(Met {
                    addresses,
                    trajectory,
                }) => {
                    &trajectory.numbers
                        [(address - addresses.start) as u32 as usize * trajectory.stride..]
                        [..entries]
                }
                None => &blank[usize::from(!address.is_nan())..][..entries],
            }
        };
        let addresses = cast_slice::<_, f64>(addresses).iter();
        let elements: Vec<&[f64]> = addresses.map(|&address| element(address)).collect();
        transpose(&elements, entries, &mut self.rows[start..], pitch);
    }
}

/// Writes each of the `entries` of the `elements` to a stream of its own.
fn transpose(elements: &[&[f64]], entries: usize, streams: &mut [Lanes], pitch: usize) {
    if entries > LANES {
        // Long elements lie outside the caches. A short loop has many of their lines on the way at
        // once, where the one below would wait for each.
        let lines = elements.iter().flat_map(|it| it.iter().step_by(LANES));
        black_box(lines.fold(0, |all, value| all ^ value.to_bits()));
    }
    for (row, lanes) in elements.as_chunks::<LANES>().0.iter().enumerate() {
        let [a, b, c, d, e, f, g, h] = *lanes;
        let (a, b, c, d) = (&a[..entries], &b[..entries], &c[..entries], &d[..entries]);
        let (e, f, g, h) = (&e[..entries], &f[..entries], &g[..entries], &h[..entries]);
        for at in 0..entries {
            streams[row + at * pitch] =
                Lanes([a[at], b[at], c[at], d[at], e[at], f[at], g[at], h[at]]);
        }
    }
}
