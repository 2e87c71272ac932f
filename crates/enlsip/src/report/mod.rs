//! A result, a forecast or a backtest as one page of HTML.
//!
//! The page has no script and loads nothing. All markup is made by `maud`, which escapes what it is
//! given, and every list has a limit, so that the page does not grow with the problem. Each function
//! takes a `name` for the page's footer, which also serves as its title if the model has none.

mod accuracy;
mod axis;
mod backtest;
mod bands;
mod calendar;
mod constraints;
mod convergence;
mod fit;
mod forecast;
mod margins;
mod markup;
mod page;
mod parameters;
mod plot;
mod result;
mod verdict;

use self::forecast::{Block, Heading};
use crate::fit::{Backtest, Forecast, Record};

/// The report on a fit, from its [record](crate::fit::Calibration::record).
pub fn of_result(record: &Record, name: &str) -> String {
    result::page(record).finish(name)
}

/// The report on a forecast, with the bands of its quantiles.
pub fn of_forecast(forecast: &Forecast, name: &str) -> String {
    let blocks = forecast.blocks.iter().map(|it| {
        let mut block = Block::new(&it.layout);
        block.add(0, [&it.observed, &it.predicted], &it.quantiles, &it.indices);
        block
    });
    let heading = Heading {
        title: &forecast.title,
        version: env!("CARGO_PKG_VERSION"),
        levels: &forecast.levels,
        warnings: &forecast.warnings,
    };
    forecast::page(&heading, blocks.collect()).finish(name)
}

/// The report on a backtest.
pub fn of_backtest(backtest: &Backtest, name: &str) -> String {
    backtest::page(backtest).finish(name)
}

/// The report on a result file, a forecast file or a backtest file.
#[cfg(feature = "hdf5")]
pub fn of_file(path: impl AsRef<std::path::Path>) -> Result<String, crate::fit::Error> {
    use enlsip_io::forecast::{ForecastFile, Kind};

    let path = path.as_ref();
    let name = &path.file_name().unwrap_or_default().to_string_lossy();
    let file = match Kind::of(path)? {
        Kind::Forecast => ForecastFile::open(path)?,
        Kind::Backtest => return Ok(of_backtest(&Backtest::read(path)?, name)),
        _ => return Ok(of_result(&enlsip_io::result::read(path)?, name)),
    };
    let mut blocks = Vec::from_iter(file.blocks.iter().map(Block::new));
    for (number, block) in blocks.iter_mut().enumerate() {
        for batch in file.batches(number) {
            let it = batch?;
            block.add(
                it.rows.start,
                [&it.observed, &it.predicted],
                &it.quantiles,
                &it.indices,
            );
        }
    }
    let heading = Heading {
        title: &file.title,
        version: &file.program_version,
        levels: &file.levels,
        warnings: &file.warnings,
    };
    Ok(forecast::page(&heading, blocks).finish(name))
}
