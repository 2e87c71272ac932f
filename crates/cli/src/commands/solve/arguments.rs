//! The flags of `enlsip solve`.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::PossibleValuesParser;
use clap::{Args, ValueEnum};
use enlsip::{Errors, Factorisation, Method, Options, REMEDIES, SearchEffort, Solver};

use crate::commands::classic::Classic;
use crate::commands::input::Input;
use crate::error::Error;
use crate::job::Resources;

const EXAMPLES: &str = "\
Examples:
  enlsip solve model.toml --data year.h5 --output fit.h5
  mpirun -n 8 enlsip solve model.toml --data year.h5 --output fit.h5 --checkpoint fit.ckpt
  enlsip solve model.toml --solver dense --json";

#[derive(Debug, Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    pub input: Input,

    /// Start from the parameters of a result file that have the same name, by label or by shape
    #[arg(long, value_name = "RESULT.h5")]
    pub start_from: Option<PathBuf>,

    #[command(flatten)]
    pub outputs: Outputs,

    #[command(flatten)]
    pub settings: Settings,

    #[command(flatten)]
    pub resources: Resources,

    #[command(flatten)]
    pub classic: Classic,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Output")]
pub struct Outputs {
    /// Write the parameters, standard errors, multipliers and history to an HDF5 file
    #[arg(long, short, value_name = "RESULT.h5")]
    pub output: Option<PathBuf>,

    /// Save the solver's state in this file, and resume from it if it exists
    #[arg(long, value_name = "FILE")]
    pub checkpoint: Option<PathBuf>,

    /// Write each iterate as a line of JSON
    #[arg(long, value_name = "FILE.jsonl")]
    pub trace: Option<PathBuf>,

    /// Add the covariance matrix of these parameters to the result file and the JSON
    #[arg(
        long,
        value_name = "NAME,NAME",
        value_delimiter = ',',
        conflicts_with = "no_standard_errors"
    )]
    pub covariance: Vec<String>,

    /// Print the summary as one JSON object
    #[arg(long)]
    pub json: bool,

    /// Show in the summary where the time went
    #[arg(long)]
    pub timings: bool,

    /// Show no progress and no iteration table
    #[arg(long, short)]
    pub quiet: bool,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Solver")]
pub struct Settings {
    /// Which solver
    #[arg(long, value_enum, default_value_t = SolverName::Sparse)]
    solver: SolverName,

    /// Which method [default: modern for the sparse solver, classic for the dense one]
    #[arg(long, value_enum)]
    method: Option<MethodName>,

    /// Stop after so many steps from a start [default: 1000, or more if steps are cheap; for the
    /// classic method, 20 for each parameter]
    #[arg(long, value_name = "N")]
    max_iterations: Option<usize>,

    /// Try the model's start and N - 1 more, spread between the bounds, and keep the best
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    starts: Option<u32>,

    /// Stop so long after the command began, and report the best point
    #[arg(long, value_name = "SECONDS", value_parser = seconds, allow_negative_numbers = true)]
    pub time_limit: Option<Duration>,

    /// How the modern method factorises the Jacobian [default: auto]
    #[arg(long, alias = "factorization", value_enum)]
    factorisation: Option<FactorisationName>,

    /// How hard the modern method looks for a lower minimum once it has converged [default: auto]
    #[arg(long, value_enum, value_name = "EFFORT")]
    search_effort: Option<EffortName>,

    /// For diagnosis: do without one of the remedies that --json reports; may be repeated
    #[arg(long, value_name = "NAME", hide_possible_values = true)]
    #[arg(value_parser = PossibleValuesParser::new(REMEDIES))]
    disable_remedy: Vec<String>,

    /// Do not compute standard errors
    #[arg(long)]
    no_standard_errors: bool,

    /// What the standard errors assume [default: clustered with a `cluster`, robust with a `loss`, else classic]
    #[arg(
        long,
        value_enum,
        value_name = "KIND",
        conflicts_with = "no_standard_errors"
    )]
    errors: Option<ErrorsName>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum SolverName {
    /// On threads and ranks, without storing the Jacobian
    Sparse,
    /// The reference: the steps of the original ENLSIP, bit for bit
    Dense,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum MethodName {
    /// Trust-region steps, with second derivatives where they pay
    Modern,
    /// Lindström and Wedin's active-set Gauss-Newton method
    Classic,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum FactorisationName {
    /// Cholesky's method while it is safe and faster, else QR
    #[value(alias = "automatic")]
    Auto,
    /// Always QR
    Qr,
    /// Always Cholesky's method, which may stall on an ill-conditioned problem
    Cholesky,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum EffortName {
    /// Thorough on problems with few parameters, and quick on others
    #[value(alias = "automatic")]
    Auto,
    /// Only a short search for a saddle point, and a perturbation of parameters without effect
    Quick,
    /// Also probes for plateaus, a longer search for a saddle point, and a repeat of a long solve
    Thorough,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum ErrorsName {
    /// The residuals are independent and have one variance
    Classic,
    /// They are independent, and each weight is 1/σ
    Absolute,
    /// They are independent, and may differ in size
    Robust,
    /// Those of different clusters are independent; a block needs the key `cluster`
    Clustered,
}

fn seconds(text: &str) -> Result<Duration, String> {
    match text.parse::<f64>() {
        Ok(seconds) if seconds >= 0.0 => {
            Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
        }
        _ => Err("expected a number of seconds, zero or more".to_owned()),
    }
}

impl Arguments {
    /// The solver's options. A flag that the chosen method would ignore is refused.
    pub fn options(&self, memory_limit: u64) -> Result<Options, Error> {
        let settings = &self.settings;
        let mut options = Options::default();
        (options.solver, options.method) = match (settings.solver, settings.method) {
            (SolverName::Dense, Some(MethodName::Modern)) => {
                return Err(Error::input(
                    "the dense solver has only the classic method; leave out --method or --solver",
                ));
            }
            (SolverName::Dense, _) => (Solver::Dense, Method::Classic),
            (SolverName::Sparse, Some(MethodName::Classic)) => (Solver::Sparse, Method::Classic),
            (SolverName::Sparse, _) => (Solver::Sparse, Method::Modern),
        };
        if options.method == Method::Modern && self.classic != Classic::default() {
            return Err(Error::input(
                "the tolerances, weights and switches of the classic method need --method classic \
                 or --solver dense; the modern method has none",
            ));
        }
        if options.method == Method::Classic && settings.factorisation.is_some() {
            return Err(Error::input(
                "--factorisation belongs to the modern method; the classic one always uses QR",
            ));
        }
        if options.method == Method::Classic
            && (settings.search_effort.is_some()
                || settings.starts.is_some()
                || !settings.disable_remedy.is_empty())
        {
            return Err(Error::input(
                "--starts, --search-effort and --disable-remedy belong to the modern method",
            ));
        }
        if options.solver == Solver::Sparse && self.classic.differences.is_some() {
            return Err(Error::input(
                "--differences needs --solver dense; the sparse solver's derivatives are exact",
            ));
        }
        options.factorisation = match settings.factorisation {
            None | Some(FactorisationName::Auto) => Factorisation::Automatic,
            Some(FactorisationName::Qr) => Factorisation::Qr,
            Some(FactorisationName::Cholesky) => Factorisation::Cholesky,
        };
        options.search_effort = match settings.search_effort {
            None | Some(EffortName::Auto) => SearchEffort::Automatic,
            Some(EffortName::Quick) => SearchEffort::Quick,
            Some(EffortName::Thorough) => SearchEffort::Thorough,
        };
        options.disabled_remedies = settings.disable_remedy.clone();
        options.max_iterations = settings.max_iterations;
        options.starts = settings.starts.map_or(1, |starts| starts as usize);
        options.standard_errors = !settings.no_standard_errors;
        options.errors = settings.errors.map(|name| match name {
            ErrorsName::Classic => Errors::Classic,
            ErrorsName::Absolute => Errors::Absolute,
            ErrorsName::Robust => Errors::Robust,
            ErrorsName::Clustered => Errors::Clustered,
        });
        self.classic.apply(&mut options);
        options.memory_limit = memory_limit;
        Ok(options)
    }
}
