//! Writes a backtest.

use std::path::Path;
use std::sync::Arc;

use enlsip_data::{Dimension, Labels};

use super::backtest::Backtest;
use crate::Output;
use crate::error::Result;
use crate::stream::{Declaration, Notes, Writer};

impl Backtest {
    /// Writes it as an HDF5 file, atomically.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        let clock = self.clock();
        let origins = self.origins.iter().map(|&it| clock.times[it]).collect();
        let leads = (0..self.horizon).map(|it| self.lead_hours(it)).collect();
        let origin = self.dimension("origin", Labels::Times(origins, clock.zone.clone()));
        let lead = self.dimension("lead", Labels::Numbers(leads));
        let (mut declarations, mut arrays) = (Vec::new(), Vec::new());
        for block in &self.blocks {
            let (series, name) = (&block.series, &block.series.name);
            let lengths = series.shape.as_deref().unwrap_or_default();
            let shape = between(origin.size(), lengths, lead.size());
            let names = between(origin.name.clone(), &series.index_names, lead.name.clone());
            let axes = between(Some(origin.clone()), &series.axes, Some(lead.clone()));
            let quantiles = self
                .levels
                .iter()
                .map(|&it| Declaration::quantile(name, it, &shape));
            let declared = [
                Declaration::predicted(name, &shape),
                Declaration::observed(name, &shape),
                Declaration::new::<f64>(&format!("/last_week/{name}"), &shape),
            ];
            declarations.extend(declared.into_iter().chain(quantiles).map(|it| {
                let placed = it.ranges(&names, &between(0, &series.starts, 0));
                placed.labelled(&axes).unit(&series.unit)
            }));
            arrays.extend([&block.predicted, &block.observed, &block.last_week]);
            arrays.extend(&block.quantiles);
        }
        let notes = Notes {
            title: &self.title,
            warnings: &self.warnings,
            backtest: Some((&self.time, &self.statuses)),
        };
        let output = Output::new(path.as_ref(), None::<&Path>)?;
        let writer = Writer::create_noted(&output, &declarations, notes)?;
        (arrays.into_iter().enumerate())
            .try_for_each(|(at, values)| writer.write(at, 0, values))?;
        writer.finish()
    }

    /// A dimension whose name is unlike that of any of the model's.
    fn dimension(&self, name: &str, labels: Labels) -> Arc<Dimension> {
        let others = self.blocks.iter().flat_map(|it| &it.series.axes).flatten();
        let others = others.chain([&self.time]);
        let mut dimension = Dimension::new(name, labels);
        while others.clone().any(|it| it.name == dimension.name) {
            dimension.name.push('_');
        }
        Arc::new(dimension)
    }
}

fn between<T: Clone>(first: T, middle: &[T], last: T) -> Vec<T> {
    [&[first], middle, &[last]].concat()
}
