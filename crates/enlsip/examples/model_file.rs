//! Solves a model file: `cargo run --example model_file --features hdf5 -- MODEL.toml [DATA.h5]`.

use std::env;

use enlsip::model::Model;
use enlsip::{Error, Options};

fn main() -> Result<(), Error> {
    let mut arguments = env::args_os().skip(1);
    let usage = || Error::Invalid("usage: model_file MODEL.toml [DATA.h5]".to_owned());
    let mut files = Model::builder(arguments.next().ok_or_else(usage)?);
    if let Some(data) = arguments.next() {
        files = files.data(data);
    }
    let (model, options) = (files.open()?, Options::default());

    let calibration = model.load(&options)?;
    let solution = calibration.solve(&options)?;

    println!(
        "{}: sum of squares {}",
        solution.status, solution.sum_of_squares
    );
    for &position in &solution.active {
        let name = calibration.constraint_name(position).unwrap_or_default();
        println!(
            "{name} is active, with multiplier {}",
            solution.multipliers[position]
        );
    }
    Ok(())
}
