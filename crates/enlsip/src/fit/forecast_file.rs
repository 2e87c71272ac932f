//! Forecasts written to a file piece by piece, so that they need not fit in memory.

use std::path::Path;

use enlsip_io::Output;
use enlsip_io::stream::{Declaration, Writer};
use enlsip_model::{Forecast, Predictions, Stretch};
use rayon::iter::{IndexedParallelIterator, IntoParallelRefIterator, ParallelIterator};

use super::data::Data;
use super::error::Error;
use super::model::Model;
use super::predict::{Predictor, bind};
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
        ranks: &Ranks,
        progress: &(dyn Fn(u64, u64) + Sync),
    ) -> Result<Scores, Error> {
        let bound = bind(self, data, ranks, progress)?;
        // Other ranks need the file only to compile derived data.
        let is_reader = ranks.rank() == 0 || self.document.has_derived_data();
        let stored = ranks.agree(is_reader.then(|| Stored::read(from)).transpose())?;
        let mut predictor = Predictor::new(self, &bound, stored.as_ref(), ranks, progress)?;
        let mut inputs = bound.data.files();
        inputs.extend(self.path().into_iter().chain([from]).map(Path::to_owned));
        let output = ranks.on_first(|| Ok(Output::new(output, inputs)?))?;
        let point = stored.map(|stored| stored.point(predictor.forecast.parameters()));
        let (x, warnings) = ranks.agree(point.transpose())?.unwrap_or_default();
        predictor.x = ranks.broadcast(x);

        let pieces: Vec<Stretch> = predictor.forecast.pieces().collect();
        let lengths = predictor.lengths(&pieces)?;
        let create = |output| File::create(&output, &predictor.forecast, &pieces, &lengths);
        let file = ranks.agree(output.map(create).transpose())?;
        let tallies = predictor.write(&pieces, file.as_ref())?;
        ranks.agree(file.map_or(Ok(()), |file| Ok(file.writer.finish()?)))?;
        Ok(Scores {
            blocks: predictor.scores(&pieces, &tallies),
            warnings: [bound.warnings(), &ranks.broadcast_lines(&warnings)].concat(),
        })
    }
}

impl Predictor<'_> {
    /// The rows that each piece yields. In a flat block only a pass can tell.
    fn lengths(&mut self, pieces: &[Stretch]) -> Result<Vec<usize>, Error> {
        let blocks = self.forecast.blocks().to_vec();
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

/// A forecast file being written.
struct File {
    writer: Writer,
    /// For each piece, its block and its own first row there.
    places: Vec<(usize, usize)>,
    /// For each block, the positions of its datasets: predicted, and perhaps observed and indices.
    datasets: Vec<[Option<usize>; 3]>,
}

impl File {
    fn create(
        output: &Output,
        forecast: &Forecast<'_>,
        pieces: &[Stretch],
        lengths: &[usize],
    ) -> Result<Self, Error> {
        let (mut declarations, mut datasets, mut places) = (Vec::new(), Vec::new(), Vec::new());
        let mut pieces = pieces.iter().zip(lengths).peekable();
        for (number, block) in forecast.blocks().iter().enumerate() {
            let mut rows = 0;
            while let Some((_, length)) = pieces.next_if(|(piece, _)| piece.block == number) {
                places.push((number, rows));
                rows += length;
            }
            let values = |declare: fn(&str, &[usize]) -> Declaration| match &block.shape {
                Some(shape) => declare(&block.name, shape)
                    .ranges(&block.indices, &block.starts)
                    .labelled(&block.axes),
                None => declare(&block.name, &[rows]),
            };
            let indices =
                || Declaration::indices(&block.name, rows, &block.indices).labelled(&block.axes);
            let own = [
                Some(values(Declaration::predicted)),
                forecast
                    .has_observed(number)
                    .then(|| values(Declaration::observed)),
                block.shape.is_none().then(indices),
            ];
            datasets.push(own.map(|declaration| {
                declarations.push(declaration?);
                Some(declarations.len() - 1)
            }));
        }
        let writer = Writer::create(output, &declarations)?;
        Ok(Self {
            writer,
            places,
            datasets,
        })
    }

    /// Writes a piece's predicted and observed `values`, and its `indices`.
    fn put(&self, piece: usize, values: [&[f64]; 2], indices: &[i64]) -> Result<(), Error> {
        let (block, first) = self.places[piece];
        let [predicted, observed, listed] = self.datasets[block];
        for (dataset, values) in [predicted, observed].into_iter().zip(values) {
            dataset.map_or(Ok(()), |dataset| self.writer.write(dataset, first, values))?;
        }
        if let Some(dataset) = listed.filter(|_| !indices.is_empty()) {
            let loops = indices.len() / values[0].len();
            self.writer.write(dataset, first * loops, indices)?;
        }
        Ok(())
    }
}
