//! The workload as an HDF5 file.

use enlsip_io::stream::{Declaration, Element, Writer};
use enlsip_io::{Error, Output};
use rayon::iter::{IndexedParallelIterator, ParallelIterator};
use rayon::slice::ParallelSlice;

use crate::simulation::Home;
use crate::{Recipe, Workload};

/// Readings in one write: 256 kB, which stay in cache.
const PIECE: usize = 1 << 16;

/// The name, shape and elements of a dataset that is small enough to be made whole.
type Table<T> = (&'static str, Vec<usize>, Vec<T>);

impl Workload {
    /// Writes the datasets that the models read, and the true parameters under `/truth`.
    ///
    /// The readings are made piece by piece on the current rayon pool, with the same bits on any
    /// number of threads. `progress` hears how many meters each piece has finished.
    pub fn write(&self, output: &Output, progress: impl Fn(usize) + Sync) -> Result<(), Error> {
        let Recipe { meters, hours, .. } = self.recipe;
        let (indices, reals) = (self.indices(), self.reals());
        let load = Declaration::new::<f32>("/load", &[meters, hours]);
        let datasets: Vec<_> = ([load].into_iter())
            .chain(indices.iter().map(declare))
            .chain(reals.iter().map(declare))
            .collect();
        let writer = Writer::create(output, &datasets)?;
        fill(&writer, 1, &indices)?;
        fill(&writer, 1 + indices.len(), &reals)?;

        let together = PIECE.div_ceil(hours);
        let pieces = self.homes.par_chunks(together).enumerate();
        pieces.try_for_each_init(Vec::new, |readings, (piece, homes)| {
            readings.clear();
            homes
                .iter()
                .for_each(|home| readings.extend(self.readings(home)));
            (writer.write(0, piece * together * hours, readings)).map(|()| progress(homes.len()))
        })?;
        writer.finish()
    }

    fn indices(&self) -> [Table<i32>; 6] {
        let (recipe, homes) = (&self.recipe, &self.homes);
        let list = |path, length, element: &dyn Fn(usize) -> usize| {
            (
                path,
                vec![length],
                (0..length).map(|k| element(k) as i32).collect(),
            )
        };
        [
            list("/station", recipe.meters, &|m| homes[m].station),
            list("/class", recipe.meters, &|m| homes[m].class),
            list("/feeder", recipe.meters, &|m| m / recipe.meters_per_feeder),
            list("/slot", recipe.hours, &|hour| hour % recipe.slots),
            ("/classes", Vec::new(), vec![recipe.classes as i32]),
            ("/slots", Vec::new(), vec![recipe.slots as i32]),
        ]
    }

    fn reals(&self) -> [Table<f64>; 7] {
        let recipe = &self.recipe;
        let truth = |path, value: fn(&Home) -> f64| {
            (
                path,
                vec![recipe.meters],
                self.homes.iter().map(value).collect(),
            )
        };
        let temperatures = self
            .stations
            .iter()
            .flat_map(|station| &station.temperature);
        let capacities = self.capacities();
        [
            (
                "/temperature",
                vec![recipe.stations, recipe.hours],
                temperatures.copied().collect(),
            ),
            ("/capacity", vec![capacities.len()], capacities),
            truth("/truth/base", |home| home.base),
            truth("/truth/heat", |home| home.heat),
            truth("/truth/balance", |home| home.balance),
            truth("/truth/cool", |home| home.cool),
            (
                "/truth/profile",
                vec![recipe.classes, recipe.slots],
                self.profiles.concat(),
            ),
        ]
    }
}

fn declare<T: Element>((path, shape, _): &Table<T>) -> Declaration {
    Declaration::new::<T>(path, shape)
}

/// Writes `tables` as the datasets from number `first` on.
fn fill<T: Element>(writer: &Writer, first: usize, tables: &[Table<T>]) -> Result<(), Error> {
    (tables.iter().zip(first..)).try_for_each(|((_, _, values), at)| writer.write(at, 0, values))
}

#[cfg(test)]
mod tests {
    use enlsip_data::Source;
    use enlsip_io::{DataFile, Output};
    use rayon::ThreadPoolBuilder;

    use crate::{Recipe, Workload};

    #[test]
    fn any_number_of_threads_writes_each_reading_in_its_place() {
        // Three pieces, the last one short.
        let recipe = Recipe {
            meters: 150,
            ..Recipe::named("small").unwrap()
        };
        let workload = Workload::new(recipe).unwrap();
        let readings = workload
            .homes
            .iter()
            .flat_map(|home| workload.readings(home));
        let expected: Vec<u32> = readings.map(f32::to_bits).collect();
        let folder = tempfile::tempdir().unwrap();
        for threads in [1, 3] {
            let path = folder.path().join(format!("{threads}.h5"));
            let output = Output::new(&path, [""; 0]).unwrap();
            let pool = ThreadPoolBuilder::new()
                .num_threads(threads)
                .build()
                .unwrap();
            pool.install(|| workload.write(&output, |_| {})).unwrap();

            let (file, mut found) = (DataFile::open(&path).unwrap(), vec![0.0; expected.len()]);
            let load = file.open("/load").unwrap().unwrap();
            load.read_single(&[0..150, 0..1008], &mut found).unwrap();
            assert!(
                found
                    .iter()
                    .map(|value| value.to_bits())
                    .eq(expected.iter().copied())
            );
            assert_eq!(
                file.open("/truth/profile").unwrap().unwrap().shape(),
                [2, 24]
            );
        }
    }
}
