//! Forecasts written to a file piece by piece, so that they need not fit in memory.

use std::path::Path;

use enlsip_io::Output;
use enlsip_io::stream::{Declaration, Writer};
use enlsip_model::{Block, Predictions, Stretch};
use rayon::iter::{IndexedParallelIterator, IntoParallelRefIterator, ParallelIterator};

use super::data::Data;
use super::error::Error;
use super::model::Model;
use super::predict::Predictor;
use super::ranks::Ranks;
use super::score::{Score, Tally};
use super::stored::Stored;

impl Model {
    /// Writes a forecast file to `output`, with the parameters of the result file `from`, and
    /// scores each `observed`/`predicted` block. `progress` hears how much is done of how much.
    pub fn write_forecast(
        &self,
        data: &Data,
        from: &Path,
        output: &Path,
        ranks: &Ranks,
        progress: &dyn Fn(u64, u64),
    ) -> Result<Vec<Score>, Error> {
        let mut predictor = Predictor::new(self, data, ranks, progress)?;
        let mut inputs = data.files();
        inputs.extend(self.path().into_iter().chain([from]).map(Path::to_owned));
        let output = ranks.on_first(|| Ok(Output::new(output, inputs)?))?;
        let x = ranks.on_first(|| Stored::read(from)?.point(predictor.forecast.parameters()))?;
        predictor.x = ranks.broadcast(x.unwrap_or_default());

        let pieces: Vec<Stretch> = predictor.forecast.pieces().collect();
        let lengths = predictor.lengths(&pieces)?;
        let create = |output| File::create(&output, predictor.forecast.blocks(), &pieces, &lengths);
        let file = ranks.agree(output.map(create).transpose())?;
        let tallies = predictor.write(&pieces, file.as_ref())?;
        ranks.agree(file.map_or(Ok(()), |file| Ok(file.writer.finish()?)))?;
        Ok(predictor.scores(&pieces, &tallies))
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
                    ranks.send_to_first(bytemuck::cast_slice(&rows.indices));
                }
                return Ok(());
            };
            let mut written = (done.par_iter().zip(parts[0].clone()))
                .try_for_each(|(rows, piece)| file.put(piece, &rows.predicted, &rows.indices));
            // Even after a failure every message is taken: its sender is waiting.
            for (rank, part) in parts.iter().enumerate().skip(1) {
                for piece in part.clone() {
                    let [predicted, indices] = [(); 2].map(|()| ranks.receive(rank));
                    let put = || file.put(piece, &predicted, bytemuck::cast_slice(&indices));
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
    /// For each piece, its block's first dataset and its own first row there.
    places: Vec<(usize, usize)>,
}

impl File {
    fn create(
        output: &Output,
        blocks: &[Block],
        pieces: &[Stretch],
        lengths: &[usize],
    ) -> Result<Self, Error> {
        let (mut datasets, mut places) = (Vec::new(), Vec::new());
        let mut pieces = pieces.iter().zip(lengths).peekable();
        for (number, block) in blocks.iter().enumerate() {
            let mut rows = 0;
            while let Some((_, length)) = pieces.next_if(|(piece, _)| piece.block == number) {
                places.push((datasets.len(), rows));
                rows += length;
            }
            match &block.shape {
                Some(shape) => datasets.push(Declaration::predicted(&block.name, shape)),
                None => datasets.extend([
                    Declaration::predicted(&block.name, &[rows]),
                    Declaration::indices(&block.name, rows, &block.indices),
                ]),
            }
        }
        let writer = Writer::create(output, &datasets)?;
        Ok(Self { writer, places })
    }

    fn put(&self, piece: usize, predicted: &[f64], indices: &[i64]) -> Result<(), Error> {
        let (dataset, first) = self.places[piece];
        self.writer.write(dataset, first, predicted)?;
        if !indices.is_empty() {
            let loops = indices.len() / predicted.len();
            self.writer.write(dataset + 1, first * loops, indices)?;
        }
        Ok(())
    }
}
