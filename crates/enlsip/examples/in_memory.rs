//! Fits a model from a string to arrays in memory, and predicts. It needs no file and no HDF5.

use enlsip::Options;
use enlsip::data::Arrays;
use enlsip::fit::{Data, Error, Model, Ranks, Run};

const MODEL: &str = r#"
[data]
minutes = "/minutes"
celsius = "/celsius"

[parameters]
room = { start = 15 }
excess = { start = 50 }
rate = { start = 0.1, lower = 0 }

[[residuals]]
name = "cooling"
for = "i in 0..size(minutes, 0)"
observed = "celsius[i]"
predicted = "room + excess * exp(-rate * minutes[i])"
"#;

fn main() -> Result<(), Error> {
    let mut readings = Arrays::new();
    readings.insert("minutes", &[6], [0, 5, 10, 20, 30, 45])?;
    readings.insert("celsius", &[6], [90.1, 74.4, 62.5, 45.7, 35.7, 27.4])?;

    let (options, ranks) = (Options::default(), Ranks::alone());
    let model = Model::parse("cooling", MODEL)?;
    let calibration = model.load(&Data::new(readings), &options, &ranks)?;
    let fit = calibration.solve(&options, Run::new())?;

    println!("{}", fit.status());
    for name in fit.names() {
        if let (Some([value]), Some([error])) = (fit.parameter(name), fit.standard_errors(name)) {
            println!("{name} = {value:.3} ± {error:.3}");
        }
    }

    let mut later = Arrays::new();
    later.insert("minutes", &[1], [60])?;
    let forecast = fit.predict(&Data::new(later), &ranks)?;
    println!("after an hour: {:.1} °C", forecast.blocks[0].predicted[0]);
    Ok(())
}
