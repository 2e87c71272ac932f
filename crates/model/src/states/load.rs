//! Reads the data of one series, and packs them for its tapes.

use std::sync::{Arc, OnceLock};

use bytemuck::{cast_slice, cast_slice_mut};
use enlsip_sparse::{LANES, Lanes};

use super::cache::Cache;
use super::equation::Column;
use super::series::{Series, Sources};
use super::system::System;
use super::trace::Trace;
use crate::checksum;
use crate::error::Result;
use crate::formula::{Id, Inputs};

impl Series {
    /// Reads the data of a series, and finds where it is missing and where it starts again.
    pub fn load(inputs: Inputs<'_>, system: &Arc<System>, number: usize) -> Result<Self> {
        let (context, cache) = (system.scope.context(inputs), Cache::of(inputs));
        let roots: Vec<Id> = system
            .columns
            .iter()
            .map(Column::node)
            .chain(system.uniforms.iter().copied())
            .collect();
        let blank = vec![Lanes::ZERO; system.steps.div_ceil(LANES)];
        let mut columns = vec![blank; system.columns.len() + system.equations.len()];
        let (data, modes) = columns.split_at_mut(system.columns.len());
        let (mut trace, mut uniforms) = (Trace::new(context, system, &roots), Vec::new());

        let first_row = number * system.steps;
        let (all, rows) = (context.nest.all(), first_row..first_row + system.steps);
        context.scan_part(&roots, &all, rows, |sweep, rows| -> Result<()> {
            let first = rows[0] as usize - first_row;
            for (root, (column, kind)) in data.iter_mut().zip(&system.columns).enumerate() {
                let column = &mut cast_slice_mut::<_, f64>(column)[first..][..rows.len()];
                column.copy_from_slice(sweep.values(root));
                if let Column::Slot(_, reach) = kind {
                    column
                        .iter_mut()
                        .for_each(|it| *it = reach.slot(&system.outline, number, *it));
                }
            }
            uniforms = (data.len()..roots.len())
                .map(|root| sweep.values(root)[0])
                .collect();
            trace.advance(sweep, rows, modes)
        })?;

        let sources = Sources::find(inputs, &system.reads, |column| &columns[column])?;
        let hashes: Vec<u64> = columns
            .iter()
            .map(|it| checksum::of_numbers(cast_slice(it)))
            .collect();
        let others = [
            checksum::of_numbers(&uniforms),
            context.graph.checksum(),
            sources.checksum(),
        ];
        let parameter =
            |&(base, addition): &(usize, u32)| system.outline.base(base, number) + addition;
        Ok(Self {
            system: Arc::clone(system),
            number,
            parameters: system.outline.slots.iter().map(parameter).collect(),
            checksum: hashes
                .iter()
                .copied()
                .chain(others)
                .fold(0, checksum::combine),
            columns: columns
                .into_iter()
                .zip(hashes)
                .map(|(column, hash)| cache.share(column, hash))
                .collect(),
            uniforms,
            missing: trace.missing,
            values: trace.values,
            sources,
            kept: OnceLock::new(),
            kept_bytes: Arc::clone(&cache.kept_bytes),
        })
    }
}
