//! Forecasts, computed and written a few pieces at a time.

use std::ops::{Add, Range};
use std::path::Path;

use enlsip_io::Output;
use enlsip_io::stream::{Declaration, Writer};
use enlsip_model::{Block, Forecast, Predictions, Stretch};
use rayon::iter::{IndexedParallelIterator, IntoParallelRefIterator, ParallelIterator};

use super::score::{Score, Tally};
use super::stored::Stored;
use super::{Model, Ranks};
use crate::Error;

/// The pieces of a round for each thread: enough to even out their costs.
const PIECES_PER_THREAD: usize = 4;

impl Model {
    /// Writes a forecast file to `output`, with the parameters of the result file `from`, and
    /// scores each `observed`/`predicted` block.
    pub fn predict(
        &self,
        from: impl AsRef<Path>,
        output: impl AsRef<Path>,
    ) -> Result<Vec<Score>, Error> {
        self.predict_on(Ranks::ALONE, from.as_ref(), output.as_ref(), &|_, _| {})
    }

    /// The same on every rank, telling `progress` how many rounds are done of how many.
    #[doc(hidden)]
    pub fn predict_on(
        &self,
        ranks: &Ranks,
        from: &Path,
        output: &Path,
        progress: &dyn Fn(u64, u64),
    ) -> Result<Vec<Score>, Error> {
        let forecast = Forecast::compile(&self.document, self.source());
        let forecast = ranks.agree(forecast.map_err(Error::from))?;
        let (blocks, name) = (forecast.blocks().to_vec(), self.document.text.name());
        if blocks.is_empty() {
            return Err(Error::Invalid(format!(
                "{name}: there is nothing to predict: no block has `observed` and `predicted`"
            )));
        }
        self.check_same_data(ranks)?;
        let inputs = self.files().into_iter().chain([from.to_owned()]);
        let output = ranks.on_first(|| Ok(Output::new(output, inputs)?))?;
        let x = ranks.on_first(|| Stored::read(from)?.point(forecast.parameters()))?;

        let pieces: Vec<Stretch> = forecast.pieces().collect();
        let x = ranks.broadcast(x.unwrap_or_default());
        let mut predictor = Predictor {
            forecast,
            ranks,
            x,
            progress,
        };
        let lengths = predictor.lengths(&pieces)?;
        let create = |output| File::create(&output, &blocks, &pieces, &lengths);
        let file = ranks.agree(output.map(create).transpose())?;
        let tallies = predictor.write(&pieces, file.as_ref())?;
        ranks.agree(file.map_or(Ok(()), |file| Ok(file.writer.finish()?)))?;

        let mut totals = vec![Tally::default(); blocks.len()];
        for (piece, tally) in pieces.iter().zip(tallies) {
            totals[piece.block] = totals[piece.block].add(tally);
        }
        Ok(totals
            .iter()
            .zip(&blocks)
            .map(|(tally, block)| tally.score(&block.name))
            .collect())
    }
}

struct Predictor<'a> {
    forecast: Forecast<'a>,
    ranks: &'a Ranks,
    x: Vec<f64>,
    progress: &'a dyn Fn(u64, u64),
}

impl Predictor<'_> {
    /// Predicts `pieces`, of which each rank takes a run, so that it reads a part of the data.
    /// After each round, `take` gets the pieces that each rank has done, and this rank's results.
    fn rounds(
        &mut self,
        pieces: &[Stretch],
        mut take: impl FnMut(&[Range<usize>], Vec<Predictions>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let ranks = self.ranks;
        let threads = ranks
            .gather_values(&[rayon::current_num_threads()])
            .concat();
        let size = PIECES_PER_THREAD * threads.into_iter().fold(1, usize::max);
        let rounds = pieces.len().div_ceil(ranks.count()).div_ceil(size);
        for round in 0..rounds {
            let part = |rank| {
                let share = ranks.share(rank, pieces.len());
                let [first, end] =
                    [round, round + 1].map(|it| share.end.min(share.start + it * size));
                first..end
            };
            let parts: Vec<_> = (0..ranks.count()).map(part).collect();
            let own = self
                .forecast
                .predict(&self.x, &pieces[parts[ranks.rank()].clone()]);
            ranks.agree(take(&parts, ranks.agree(own.map_err(Error::from))?))?;
            (self.progress)(round as u64 + 1, rounds as u64);
        }
        Ok(())
    }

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

    /// Fills the file, which rank 0 alone has, and gives each piece's tally.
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
        Ok(ranks.gather_values(&tallies).concat())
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
