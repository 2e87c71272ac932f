//! Model files from Rust, which must give what the command gives.

use enlsip::model::Model;
use enlsip::{Error, Options, Status};

use crate::support::{Folder, number};

#[test]
fn the_library_and_the_command_agree() {
    let folder = Folder::with_meters("tiny");
    let line = "solve model.toml --data data.h5 --set design_temperature=-35 --json";
    let summary = folder.run(line).exits(0).json();

    let files = Model::builder(folder.path("model.toml")).data(folder.path("data.h5"));
    let model = files.set("design_temperature", -35.0).open().unwrap();
    let options = Options::default();
    let calibration = model.load(&options).unwrap();
    let solution = calibration.solve(&options).unwrap();
    assert_eq!(solution.status, Status::Converged);
    let heat = calibration.parameter("heat", &solution.x).unwrap();
    assert_eq!(heat[3], number(&summary["parameters"]["heat"][3]));
    assert_eq!(calibration.parameter_name(11).unwrap(), "heat[3]");
    assert_eq!(
        calibration.constraint_name(2).unwrap(),
        "feeder_capacity[f=1]"
    );

    let refusal = calibration.write(folder.path("data.h5"), &solution, &options);
    assert!(matches!(refusal, Err(Error::Invalid(_))));
    calibration
        .write(folder.path("fit.h5"), &solution, &options)
        .unwrap();
    let scores = model
        .predict(folder.path("fit.h5"), folder.path("forecast.h5"))
        .unwrap();
    assert_eq!(scores[0].rows_scored as f64, number(&summary["rows"]));
}
