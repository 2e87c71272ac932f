//! Model files, solved on data in HDF5, in one process or on the ranks of an MPI job.
//!
//! ```no_run
//! use enlsip::{Options, model::Model};
//!
//! let model = Model::builder("meters.toml")
//!     .data("year.h5")
//!     .set("design_temperature", -25.0)
//!     .open()?;
//! let options = Options::default();
//! let calibration = model.load(&options)?;
//! let solution = calibration.solve(&options)?;
//! println!("{}: {:?}", solution.status, calibration.parameter("base", &solution.x));
//! calibration.write("fit.h5", &solution, &options)?;
//! # Ok::<(), enlsip::Error>(())
//! ```
//!
//! In an MPI job, with the feature `mpi`, every rank passes `Ranks::world()` to
//! [`ModelBuilder::open_on`] and [`Model::load_on`], and then makes the same calls.
//!
//! This is a thin layer over [`fit`], which also takes models and data from memory.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::path::{Path, PathBuf};

use enlsip_core::Unobserved;

use crate::fit::{self, Data, Fit, Run};
pub use crate::fit::{Ranks, Score};
use crate::{Comparison, Error, Observer, Options, Snapshot, Solution};

/// Names the files of a [`Model`].
#[derive(Clone, Debug)]
pub struct ModelBuilder {
    path: PathBuf,
    data: Option<PathBuf>,
    overrides: Vec<(String, f64)>,
}

impl ModelBuilder {
    /// The HDF5 file that holds the datasets named under `[data]`.
    #[must_use]
    pub fn data(mut self, path: impl AsRef<Path>) -> Self {
        self.data = Some(path.as_ref().to_owned());
        self
    }

    /// Overrides a size, or a constant of `[data]`.
    #[must_use]
    pub fn set(mut self, name: &str, value: f64) -> Self {
        self.overrides.push((name.to_owned(), value));
        self
    }

    /// Reads the model file and opens the data file.
    pub fn open(&self) -> Result<Model, Error> {
        self.open_on(Ranks::ALONE)
    }

    /// The same on every rank, which must all find the same model.
    pub fn open_on(&self, ranks: &Ranks) -> Result<Model, Error> {
        let opened = ranks.agree(self.read())?;
        opened.model.check_same(ranks)?;
        Ok(opened)
    }

    fn read(&self) -> Result<Model, fit::Error> {
        let mut model = fit::Model::read(&self.path)?;
        for (name, value) in &self.overrides {
            model.set(name, *value)?;
        }
        let data = self.data.as_ref().map(Data::open).transpose()?;
        let data = AssertUnwindSafe(data.unwrap_or_default());
        Ok(Model { model, data })
    }
}

/// A model file that has been read, and its data file, of which nothing has been read yet.
#[derive(Debug)]
pub struct Model {
    model: fit::Model,
    /// Always a file, which is only read: a panic cannot leave it broken.
    data: AssertUnwindSafe<Data>,
}

impl Model {
    /// Starts from the path of the model file.
    pub fn builder(path: impl AsRef<Path>) -> ModelBuilder {
        ModelBuilder {
            path: path.as_ref().to_owned(),
            data: None,
            overrides: Vec::new(),
        }
    }

    /// The model's `title`.
    pub fn title(&self) -> Option<&str> {
        self.model.title()
    }

    /// Compiles the formulas and reads the data, within the memory limit of `options`.
    pub fn load(&self, options: &Options) -> Result<Calibration<'_>, Error> {
        self.load_on(Ranks::ALONE, options)
    }

    /// The same on every rank, each of which reads only its own part of the data.
    pub fn load_on<'a>(
        &'a self,
        ranks: &'a Ranks,
        options: &Options,
    ) -> Result<Calibration<'a>, Error> {
        let inner = self.model.load(&self.data, options, ranks)?;
        Ok(Calibration { inner, ranks })
    }

    /// Writes a forecast file to `output`, with the parameters of the result file `from`, and
    /// scores each `observed`/`predicted` block.
    pub fn predict(
        &self,
        from: impl AsRef<Path>,
        output: impl AsRef<Path>,
    ) -> Result<Vec<Score>, Error> {
        let (from, output) = (from.as_ref(), output.as_ref());
        let scores = (self.model).write_forecast(
            &self.data,
            from,
            output,
            &fit::Outlook::default(),
            Ranks::ALONE,
            &|_, _| {},
        )?;
        Ok(scores.blocks)
    }
}

/// A [`Model`] that is compiled, with this rank's part of the data in memory: ready to be solved.
pub struct Calibration<'a> {
    inner: fit::Calibration,
    ranks: &'a Ranks,
}

impl Calibration<'_> {
    /// What is legal in the model but probably a mistake, a sentence for each.
    pub fn warnings(&self) -> &[String] {
        self.inner.warnings()
    }

    /// The point that a solve starts from: all parameters in file order, each row-major.
    pub fn start(&self) -> &[f64] {
        self.inner.start()
    }

    /// The same, to be changed.
    pub fn start_mut(&mut self) -> &mut [f64] {
        self.inner.start_mut()
    }

    /// Starts from each parameter of a result file that has the same name and shape. Returns the
    /// names of the others, which keep their start.
    pub fn start_from(&mut self, path: impl AsRef<Path>) -> Result<Vec<String>, Error> {
        Ok(self.inner.start_from_file(path, self.ranks)?)
    }

    /// The elements of the parameter `name` within a point `x`, row-major.
    pub fn parameter<'x>(&self, name: &str, x: &'x [f64]) -> Option<&'x [f64]> {
        self.inner.parameter(name, x)
    }

    /// The name of an element of x, such as `base[17]`.
    pub fn parameter_name(&self, position: usize) -> Option<String> {
        self.inner.parameter_name(position)
    }

    /// The name of an element of [`Solution::constraints`], such as `feeder_capacity[f=3]`.
    pub fn constraint_name(&self, position: usize) -> Option<String> {
        self.inner.constraint_name(position)
    }

    /// Solves from the [`start`](Self::start).
    pub fn solve(&self, options: &Options) -> Result<Solution, Error> {
        self.solve_observed(options, &mut Unobserved)
    }

    /// The same, showing every iterate to `observer`, which may stop the run. With a robust loss,
    /// an iterate's sum of squares is the objective; the solution's is the plain one.
    pub fn solve_observed(
        &self,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Solution, Error> {
        self.resume(options, observer, None)
    }

    /// The same, going on from a `state` that an observer saved with this model and these options.
    pub fn resume(
        &self,
        options: &Options,
        observer: &mut dyn Observer,
        state: Option<&Snapshot>,
    ) -> Result<Solution, Error> {
        let run = Run::on(self.ranks).observer(observer);
        let fit = (self.inner).solve(options, state.into_iter().fold(run, Run::resume))?;
        match fit.failure() {
            Some(failure) => Err(failure.clone().into()),
            None => Ok(fit.into_solution()),
        }
    }

    /// Runs the dense reference and the sparse classic method. Their iterates match if
    /// max|Δx| ≤ `tolerance`·(1 + max|x|) throughout.
    pub fn compare(&self, options: &Options, tolerance: f64) -> Result<Comparison, Error> {
        Ok(self.inner.compare(options, tolerance, self.ranks)?)
    }

    /// Writes a result file, atomically, on rank 0. `options` are those that gave `solution`.
    pub fn write(
        &self,
        path: impl AsRef<Path>,
        solution: &Solution,
        options: &Options,
    ) -> Result<(), Error> {
        let fit = Fit::new(&self.inner, solution.clone(), options, self.ranks);
        Ok(self.inner.write(&fit, path, self.ranks)?)
    }

    /// Says which residual or constraint has no finite value at `x`, or else no finite derivative.
    /// It explains [`Status::NotComputable`](crate::Status::NotComputable).
    ///
    /// # Panics
    /// If `x` is not as long as the [`start`](Self::start).
    pub fn culprit(&self, x: &[f64]) -> Option<String> {
        self.inner.culprit(x, self.ranks)
    }

    /// Names what keeps a point of least violation from being feasible, as
    /// [`fit::Calibration::conflicts`] does.
    ///
    /// # Panics
    /// If `solution` is not one of this model.
    pub fn conflicts(&self, solution: &Solution) -> Vec<String> {
        self.inner.conflicts(solution)
    }
}

impl fmt::Debug for Calibration<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}
