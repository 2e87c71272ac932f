//! The series that one stage has loaded, and the elements that formulas look up in them.

use std::any::Any;
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use bytemuck::cast_slice;
use enlsip_sparse::{Lanes, Order};
use rustc_hash::FxHashMap;

use super::series::{Series, Sources, Trajectory};
use super::system::System;
use crate::error::{Error, Result};
use crate::formula::{Inputs, MISSING, Names, Outline, Reader, Recurrence};
use crate::plan::Reads;

#[derive(Default)]
struct Entry {
    series: OnceLock<Result<Arc<Series>>>,
    /// At the parameters of a forecast. Its store drops the cache before they can change.
    trajectory: OnceLock<Arc<Trajectory>>,
}

pub(super) struct Cache {
    /// For each system, an entry for each series.
    systems: Vec<OnceLock<Vec<Entry>>>,
    /// The columns of those series, by their checksums.
    columns: Mutex<FxHashMap<u64, Arc<Vec<Lanes>>>>,
    /// What they have reserved for the trajectories that they keep.
    pub kept_bytes: Arc<AtomicUsize>,
}

impl Cache {
    /// The one that the store holds.
    pub fn of(inputs: Inputs<'_>) -> &Self {
        let cache = inputs.store.state_cache().get_or_init(|| {
            Box::new(Self {
                systems: inputs
                    .names
                    .states
                    .iter()
                    .map(|_| OnceLock::new())
                    .collect(),
                columns: Mutex::default(),
                kept_bytes: Arc::default(),
            })
        });
        cache.downcast_ref().expect("nothing else is put there")
    }

    /// `column`, or an equal one that another series has, such as the weather of their station.
    pub fn share(&self, column: Vec<Lanes>, checksum: u64) -> Arc<Vec<Lanes>> {
        let column = Arc::new(column);
        let mut columns = self.columns.lock().unwrap_or_else(PoisonError::into_inner);
        let known = columns
            .entry(checksum)
            .or_insert_with(|| Arc::clone(&column));
        let is_same = Arc::ptr_eq(known, &column)
            || cast_slice::<_, u64>(known) == cast_slice::<_, u64>(&column);
        if is_same { Arc::clone(known) } else { column }
    }
}

/// A series with its entry. It is loaded when it is first needed.
fn series<'a>(
    inputs: Inputs<'a>,
    system: &Outline,
    number: usize,
) -> Result<(&'a Arc<Series>, &'a Entry)> {
    let entries = &Cache::of(inputs).systems[system.number as usize];
    let entry =
        &entries.get_or_init(|| (0..system.series).map(|_| Entry::default()).collect())[number];
    let loaded = entry.series.get_or_init(|| {
        let system: Arc<dyn Any + Send + Sync> =
            inputs.names.systems[system.number as usize].clone();
        let system = system.downcast().expect("every recurrence is a system");
        Series::load(inputs, &system, number).map(Arc::new)
    });
    Ok((loaded.as_ref().map_err(Error::clone)?, entry))
}

/// Each run of `addresses` that lies in one series: its positions, the series, and the address of
/// that series' first element.
fn runs<'a>(
    system: &'a Outline,
    addresses: &'a [f64],
) -> impl Iterator<Item = (Range<usize>, usize, f64)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let located = |at: usize| Some((at, system.locate(addresses[at])?));
        let (start, (series, own)) = (done..addresses.len()).find_map(located)?;
        done = start
            + addresses[start..]
                .iter()
                .take_while(|it| own.contains(it))
                .count();
        Some((start..done, series, own.start))
    })
}

impl Sources {
    /// Loads the series at the addresses in the `packed` streams.
    pub fn find<'s>(
        inputs: Inputs<'_>,
        reads: &Reads,
        packed: impl Fn(usize) -> &'s [Lanes],
    ) -> Result<Self> {
        let mut wanted = BTreeSet::new();
        for read in &reads.0 {
            let runs = runs(&read.system, cast_slice(packed(read.addresses)));
            wanted.extend(runs.map(|run| (read.system.number, run.1)));
        }
        let load = |(system, number): (u32, usize)| {
            let system = inputs.names.systems[system as usize].outline();
            Ok(Arc::clone(series(inputs, system, number)?.0))
        };
        wanted
            .into_iter()
            .map(load)
            .collect::<Result<_>>()
            .map(Self)
    }
}

impl Recurrence for System {
    fn outline(&self) -> &Arc<Outline> {
        &self.outline
    }

    fn note_missing(
        &self,
        names: &Names,
        store: &dyn Reader,
        addresses: &[f64],
        faults: &mut [u8],
    ) -> Result<bool> {
        let mut is_any_missing = false;
        for (run, number, first) in runs(&self.outline, addresses) {
            let missing = &series(Inputs { names, store }, &self.outline, number)?
                .0
                .missing;
            for at in run.filter(|&at| missing[(addresses[at] - first) as usize]) {
                (faults[at], is_any_missing) = (faults[at] | MISSING, true);
            }
        }
        Ok(is_any_missing)
    }

    fn look_up(
        &self,
        names: &Names,
        store: &dyn Reader,
        x: &[f64],
        addresses: &[f64],
        values: &mut [f64],
        faults: &mut [u8],
    ) -> Result<bool> {
        let mut is_any_missing = false;
        values.fill(f64::NAN);
        if x.is_empty() && !self.outline.slots.is_empty() {
            return Ok(false);
        }
        for (run, number, first) in runs(&self.outline, addresses) {
            let (series, entry) = series(Inputs { names, store }, &self.outline, number)?;
            let mut elements = &series.values;
            if !series.parameters.is_empty() {
                let trajectory = entry
                    .trajectory
                    .get_or_init(|| series.trajectory(x, Order::Values, false));
                // A forecast has NaN for a parameter that was not fitted, which `where` could hide.
                if trajectory.lacks_parameter {
                    faults[run].iter_mut().for_each(|fault| *fault |= MISSING);
                    is_any_missing = true;
                    continue;
                }
                elements = &trajectory.numbers;
            }
            run.for_each(|at| values[at] = elements[(addresses[at] - first) as usize]);
        }
        Ok(is_any_missing)
    }
}
