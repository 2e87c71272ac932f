//! `enlsip generate`.

use std::fs;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::PossibleValuesParser;
use enlsip_io::Output;
use enlsip_workload::{HOMES, METERS, METERS_BOUNDS, Recipe, Town, Workload};
use indicatif::{ProgressBar, ProgressFinish};

use crate::error::Error;
use crate::format::counted;
use crate::terminal;

const AFTER_HELP: &str = "\
Sizes:
          meters  hours  slots  classes  stations  per feeder    file
  tiny         8    720     24        1         1           4   44 kB
  small       60   1008     24        2         2          10  277 kB
  medium     500   2184    168        3         4          25  4.5 MB
  large     1000   8736    168        3         8          25   36 MB
  huge     10000   8736    168        3        20          25  351 MB

The data file also holds the true parameters, under /truth.

Examples:
  enlsip generate medium --output year.h5
  enlsip solve year.toml --data year.h5

  enlsip generate small --tables town --days 120
  enlsip solve town/homes.toml";

#[derive(Debug, Args)]
#[command(after_help = AFTER_HELP)]
pub struct Arguments {
    /// The size to start from
    #[arg(default_value = "medium", value_parser = PossibleValuesParser::new(Recipe::NAMES))]
    size: String,
    /// The data file to write
    #[arg(
        short,
        long,
        value_name = "DATA.h5",
        required_unless_present = "tables"
    )]
    output: Option<PathBuf>,
    /// Instead, write a utility's three CSV tables and their model to this folder
    #[arg(long, value_name = "FOLDER")]
    #[arg(conflicts_with_all = ["output", "model", "bounds_only", "slots", "classes"])]
    tables: Option<PathBuf>,
    /// The model file to write [default: the data file's name with .toml, unless that exists]
    #[arg(long, value_name = "MODEL.toml")]
    model: Option<PathBuf>,
    /// Write the model that has bounds and no other constraints
    #[arg(long)]
    bounds_only: bool,
    /// The seed of the random numbers [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// The share of homes without electric heating, from 0 to 1 [default: 0]
    #[arg(long, value_name = "FRACTION", allow_negative_numbers = true)]
    gas_share: Option<f64>,
    #[command(flatten)]
    sizes: Sizes,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Instead of the named size's")]
struct Sizes {
    /// Homes, each with four parameters
    #[arg(long, value_name = "N")]
    meters: Option<usize>,
    /// Readings of each meter; in a data file they always span one cycle of the seasons
    #[arg(long, value_name = "N")]
    hours: Option<usize>,
    /// The same in days of 24 hours
    #[arg(long, value_name = "N", conflicts_with = "hours")]
    days: Option<usize>,
    /// Hours in a profile: 24 for a day, 168 for a week
    #[arg(long, value_name = "N")]
    slots: Option<usize>,
    /// Profiles
    #[arg(long, value_name = "N")]
    classes: Option<usize>,
    /// Weather stations
    #[arg(long, value_name = "N")]
    stations: Option<usize>,
    /// Homes that share one limit of capacity
    #[arg(long, value_name = "N")]
    meters_per_feeder: Option<usize>,
}

impl Arguments {
    fn recipe(&self) -> Recipe {
        let mut recipe = Recipe::named(&self.size).expect("clap lets only the names through");
        recipe.seed = self.seed.unwrap_or(recipe.seed);
        recipe.gas_share = self.gas_share.unwrap_or(recipe.gas_share);
        let days = self.sizes.days.map(|days| days.saturating_mul(24));
        for (size, given) in [
            (&mut recipe.meters, self.sizes.meters),
            (&mut recipe.hours, self.sizes.hours.or(days)),
            (&mut recipe.slots, self.sizes.slots),
            (&mut recipe.classes, self.sizes.classes),
            (&mut recipe.stations, self.sizes.stations),
            (&mut recipe.meters_per_feeder, self.sizes.meters_per_feeder),
        ] {
            *size = given.unwrap_or(*size);
        }
        recipe
    }
}

pub fn run(arguments: &Arguments) -> Result<(), Error> {
    match (&arguments.tables, &arguments.output) {
        (Some(folder), _) => write_tables(arguments.recipe(), folder),
        (None, Some(path)) => write_data(arguments, path),
        (None, None) => unreachable!("clap asks for one of the two"),
    }
}

fn write_tables(recipe: Recipe, folder: &Path) -> Result<(), Error> {
    let town = Town::new(recipe).map_err(Error::input)?;
    let bar = ProgressBar::new(recipe.meters as u64).with_finish(ProgressFinish::AndClear);
    type Contents<'a> = &'a dyn Fn(&mut dyn Write) -> io::Result<()>;
    let files: [(&str, Contents<'_>); 4] = [
        ("readings.csv", &|to| town.write_readings(to, || bar.inc(1))),
        ("weather.csv", &|to| town.write_weather(to)),
        ("meters.csv", &|to| town.write_meters(to)),
        ("homes.toml", &|to| to.write_all(HOMES.as_bytes())),
    ];
    // The user has not named these files, and may have real ones of the same names.
    if let Some(path) = files
        .iter()
        .map(|it| folder.join(it.0))
        .find(|it| it.exists())
    {
        let path = path.display();
        return Err(Error::input(format_args!(
            "{path} exists; choose another folder, or remove it"
        )));
    }
    let name = folder.display();
    fs::create_dir_all(folder)
        .map_err(|cause| Error::input(format_args!("{name}: cannot make the folder: {cause}")))?;
    for (file, contents) in files {
        let path = folder.join(file);
        let output = Output::new(&path, None::<&Path>)?;
        output.write_with(|file| {
            let mut text = BufWriter::new(file);
            let written = contents(&mut text).and_then(|()| text.flush());
            written.map_err(|cause| output.failed(cause))
        })?;
    }
    bar.finish_and_clear();
    let (meters, hours) = (
        counted(recipe.meters, "meter"),
        counted(recipe.hours, "hour"),
    );
    terminal::print(terminal::plain(&format!(
        "{name}: readings.csv of {meters} over {hours}, weather.csv, meters.csv, and their model homes.toml\n"
    )))
}

fn write_data(arguments: &Arguments, data_path: &PathBuf) -> Result<(), Error> {
    let recipe = arguments.recipe();
    let workload = Workload::new(recipe).map_err(Error::input)?;
    let text = if arguments.bounds_only {
        METERS_BOUNDS
    } else {
        METERS
    };
    let model_path = (arguments.model.clone()).unwrap_or_else(|| data_path.with_extension("toml"));
    let data = Output::new(data_path, [&model_path])?;
    // A file that the user did not name may hold the user's own work.
    let is_kept = arguments.model.is_none() && model_path.exists();
    let model = (!is_kept)
        .then(|| Output::new(&model_path, [data_path]))
        .transpose()?;

    let bar = ProgressBar::new(recipe.meters as u64).with_finish(ProgressFinish::AndClear);
    workload.write(&data, move |meters| bar.inc(meters as u64))?;
    let (data_name, model_name) = (data_path.display(), model_path.display());
    let (meters, hours) = (
        counted(recipe.meters, "meter"),
        counted(recipe.hours, "hour"),
    );
    let mut report = format!("{data_name}: readings of {meters} over {hours}\n");
    if let Some(model) = model {
        model.write(text.as_bytes())?;
    }
    if is_kept && !fs::read(&model_path).is_ok_and(|found| found == text.as_bytes()) {
        terminal::note(format_args!(
            "warning: {model_name} holds another model and is left as it is; name it with --model to replace it"
        ));
    } else {
        report += &format!(
            "{model_name}: their model, of {}\n",
            counted(recipe.parameters(), "parameter")
        );
    }
    terminal::print(terminal::plain(&report))
}
