//! Forecasts written to a file piece by piece, so that they need not fit in memory.

use std::path::Path;

use enlsip_io::Output;
use enlsip_io::forecast::Layout;
use enlsip_io::stream::{Declaration, Notes, Writer};
use enlsip_model::{Parameter, Predictions, Stretch};
use rayon::iter::{IndexedParallelIterator, IntoParallelRefIterator, ParallelIterator};

use super::assessment::where_predicted;
use super::data::Data;
use super::error::Error;
use super::intervals::{Bands, levels};
use super::model::Model;
use super::outlook::{Outlook, shortfalls};
use super::prediction_errors::Fitted;
use super::predictor::{Predictor, bind};
use super::ranks::Ranks;
use super::score::{Score, Tally};
use super::stored::Stored;

/// How well a forecast that has been written fits what was observed.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Scores {
    /// The score of each block, in the model's order.
    pub blocks: Vec<Score>,
    /// What may be a mistake, such as a meter that the fit does not know, a sentence for each.
    pub warnings: Vec<String>,
}

impl Model {
    /// Writes a forecast file to `output`, with the parameters of the result file `from`, and
    /// scores each `observed`/`predicted` block. `progress` hears how much is done of how much.
    pub fn write_forecast(
        &self,
        data: &Data,
        from: &Path,
        output: &Path,
        outlook: &Outlook<'_>,
        ranks: &Ranks,
        progress: &(dyn Fn(u64, u64) + Sync),
    ) -> Result<Scores, Error> {
        let bound = bind(self, data, outlook, ranks, progress)?;
        // Other ranks need the file only to compile derived data.
        let is_reader = ranks.rank() == 0 || self.document.has_derived_data();
        let stored = ranks.agree(is_reader.then(|| Stored::read(from)).transpose())?;
        let recall = |wanted: &Parameter| {
            stored
                .as_ref()
                .map_or(Ok(vec![None]), |it| it.recall(wanted))
        };
        let mut predictor = Predictor::new(self, &bound, &recall, ranks, progress)?;
        let mut inputs = bound.data.files();
        inputs.extend(self.path().into_iter().chain([from]).map(Path::to_owned));
        let output = ranks.on_first(|| Ok(Output::new(output, inputs)?))?;
        let point = stored
            .as_ref()
            .map(|stored| stored.point(predictor.forecast.parameters()));
        let (x, changes) = ranks.agree(point.transpose())?.unwrap_or_default();
        predictor.x = ranks.broadcast(x);
        let mut warnings = [bound.warnings(), &ranks.broadcast_lines(&changes)].concat();
        let bands = ranks.agree(predictor.bands(outlook, &mut warnings))?;

        let pieces: Vec<Stretch> = predictor.forecast.pieces().collect();
        // The file's warnings are written before its arrays, and a horizon is short.
        if bound.origin().is_some() {
            let scores = predictor
                .tallies(&pieces)
                .map(|it| predictor.scores(&pieces, &it))?;
            warnings.extend(shortfalls(self, &bound, &scores, ranks));
        }
        let lengths = predictor.lengths(&pieces)?;
        let mut errors = Vec::new();
        if outlook.standard_errors {
            let record = &ranks.agree(enlsip_io::result::read(from).map_err(Error::from))?;
            let mut rows = vec![0; predictor.layouts.len()];
            (pieces.iter().zip(&lengths)).for_each(|(piece, length)| rows[piece.block] += length);
            let fitted = Fitted {
                model: self,
                record,
                recall: &recall,
            };
            errors = fitted.prediction_errors(&predictor, &bound, &rows, &mut warnings)?;
        }
        let notes = Notes {
            title: self.title().unwrap_or_default(),
            warnings: &warnings,
            backtest: None,
        };
        let plan = Plan::new(
            &predictor,
            &pieces,
            &lengths,
            (bands, errors),
            &levels(outlook.quantiles)?,
        );
        let create = |output| File::create(&output, plan, notes);
        let file = ranks.agree(output.map(create).transpose())?;
        let tallies = predictor.write(&pieces, file.as_ref())?;
        ranks.agree(file.map_or(Ok(()), |file| Ok(file.writer.finish()?)))?;
        Ok(Scores {
            blocks: predictor.scores(&pieces, &tallies),
            warnings,
        })
    }
}

impl Predictor<'_> {
    /// The rows that each piece yields. In a flat block only a pass can tell.
    fn lengths(&mut self, pieces: &[Stretch]) -> Result<Vec<usize>, Error> {
        let blocks = self.layouts.clone();
        let is_flat = |piece: &&Stretch| blocks[piece.block].shape.is_none();
        let (flat, mut own): (Vec<_>, _) =
            (pieces.iter().filter(is_flat).cloned().collect(), Vec::new());
        self.rounds(&flat, |_, done| {
            own.extend(done.iter().map(|rows| rows.predicted.len()));
            Ok(())
        })?;
        let mut counted = self.ranks.gather_values(&own).into_iter().flatten();
        let length = |piece: &Stretch| {
            let count = is_flat(&piece).then(|| counted.next()).flatten();
            count.unwrap_or((piece.rows.end - piece.rows.start) as usize)
        };
        Ok(pieces.iter().map(length).collect())
    }

    /// The tallies of this rank's pieces.
    fn tallies(&mut self, pieces: &[Stretch]) -> Result<Vec<Tally>, Error> {
        let mut tallies = Vec::new();
        self.rounds(pieces, |_, done| {
            tallies.extend(done.iter().map(|it| Tally::of(&it.observed, &it.predicted)));
            Ok(())
        })?;
        Ok(tallies)
    }

    /// Fills the file, which rank 0 alone has, and gives the tallies of this rank's pieces.
    fn write(&mut self, pieces: &[Stretch], file: Option<&File>) -> Result<Vec<Tally>, Error> {
        let (ranks, mut tallies) = (self.ranks, Vec::new());
        self.rounds(pieces, |parts, done| {
            let tally = |rows: &Predictions| Tally::of(&rows.observed, &rows.predicted);
            tallies.extend(done.par_iter().map(tally).collect::<Vec<_>>());
            let Some(file) = file else {
                for rows in &done {
                    ranks.send_to_first(&rows.predicted);
                    ranks.send_to_first(&rows.observed);
                    ranks.send_to_first(bytemuck::cast_slice(&rows.indices));
                }
                return Ok(());
            };
            let mut written =
                (done.par_iter().zip(parts[0].clone())).try_for_each(|(rows, piece)| {
                    file.put(piece, [&rows.predicted, &rows.observed], &rows.indices)
                });
            // Even after a failure every message is taken: its sender is waiting.
            for (rank, part) in parts.iter().enumerate().skip(1) {
                for piece in part.clone() {
                    let [predicted, observed, indices] = [(); 3].map(|()| ranks.receive(rank));
                    let put = || {
                        file.put(
                            piece,
                            [&predicted, &observed],
                            bytemuck::cast_slice(&indices),
                        )
                    };
                    written = written.and_then(|()| put());
                }
            }
            written
        })?;
        Ok(tallies)
    }
}

/// Where the rows of a forecast go in its file.
#[derive(Default)]
struct Plan {
    declarations: Vec<Declaration>,
    /// For each piece, its block and its own first row there.
    places: Vec<(usize, usize)>,
    blocks: Vec<Datasets>,
}

/// The positions of one block's datasets in the file.
struct Datasets {
    layout: Layout,
    predicted: usize,
    observed: Option<usize>,
    indices: Option<usize>,
    /// With the standard errors of all rows.
    errors: Option<(Vec<f64>, usize)>,
    quantiles: Option<(Bands, Vec<usize>)>,
}

impl Plan {
    fn new(
        predictor: &Predictor<'_>,
        pieces: &[Stretch],
        lengths: &[usize],
        (bands, errors): (Vec<Option<Bands>>, Vec<Vec<f64>>),
        levels: &[f64],
    ) -> Self {
        let (mut plan, mut pieces) = (Self::default(), pieces.iter().zip(lengths).peekable());
        let mut errors = errors.into_iter();
        for (number, (layout, bands)) in predictor.layouts.iter().zip(bands).enumerate() {
            let mut rows = 0;
            while let Some((_, length)) = pieces.next_if(|(piece, _)| piece.block == number) {
                plan.places.push((number, rows));
                rows += length;
            }
            let (name, names) = (&layout.name, &layout.index_names);
            let shape = &layout.shape.clone().unwrap_or_else(|| vec![rows]);
            let values = |declaration: Declaration| {
                match layout.shape {
                    Some(_) => declaration
                        .ranges(names, &layout.starts)
                        .labelled(&layout.axes),
                    None => declaration,
                }
                .unit(&layout.unit)
            };
            let mut add = |declaration| {
                plan.declarations.push(declaration);
                plan.declarations.len() - 1
            };
            let quantile = |&level: &f64| values(Declaration::quantile(name, level, shape));
            plan.blocks.push(Datasets {
                layout: layout.clone(),
                predicted: add(values(Declaration::predicted(name, shape))),
                observed: (predictor.has_observed(number))
                    .then(|| add(values(Declaration::observed(name, shape)))),
                indices: (layout.shape.is_none())
                    .then(|| add(Declaration::indices(name, rows, names).labelled(&layout.axes))),
                errors: (errors.next())
                    .map(|it| (it, add(values(Declaration::prediction_errors(name, shape))))),
                quantiles: bands.map(|it| (it, levels.iter().map(quantile).map(add).collect())),
            });
        }
        plan
    }
}

/// A forecast file being written.
struct File {
    writer: Writer,
    plan: Plan,
}

impl File {
    fn create(output: &Output, plan: Plan, notes: Notes<'_>) -> Result<Self, Error> {
        let writer = Writer::create_noted(output, &plan.declarations, notes)?;
        Ok(Self { writer, plan })
    }

    /// Writes a piece's predicted and observed values, its `indices`, and its quantiles.
    fn put(
        &self,
        piece: usize,
        [predicted, observed]: [&[f64]; 2],
        indices: &[i64],
    ) -> Result<(), Error> {
        let (block, first) = self.plan.places[piece];
        let own = &self.plan.blocks[block];
        self.writer.write(own.predicted, first, predicted)?;
        if let Some(dataset) = own.observed {
            self.writer.write(dataset, first, observed)?;
        }
        if let Some(dataset) = own.indices {
            self.writer
                .write(dataset, first * own.layout.index_names.len(), indices)?;
        }
        if let Some((errors, dataset)) = &own.errors {
            self.writer.write(
                *dataset,
                first,
                &where_predicted(&errors[first..], predicted),
            )?;
        }
        if let Some((bands, datasets)) = &own.quantiles {
            for (&dataset, values) in
                datasets
                    .iter()
                    .zip(bands.of(&own.layout, first, predicted, indices))
            {
                self.writer.write(dataset, first, &values)?;
            }
        }
        Ok(())
    }
}
