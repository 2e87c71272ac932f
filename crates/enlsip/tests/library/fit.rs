//! Models from strings, on arrays in memory.

use std::sync::atomic::AtomicBool;

use enlsip::data::Arrays;
use enlsip::fit::{Calibration, Data, Error, ErrorKind, Fit, Journal, Model, Ranks, Run};
use enlsip::{Control, Iterate, Options, Status};

const DECAY: &str = r#"
[data]
t = "/t"
y = "/y"

[parameters]
level = { start = 1 }
rate = { start = 3 }

[[residuals]]
for = "i in 0..size(t, 0)"
observed = "y[i]"
predicted = "level * exp(-rate * t[i])"
"#;

/// Readings of `size`·exp(−t/2).
fn readings(size: f64) -> Data {
    let t: Vec<f64> = (0..20).map(|i| f64::from(i) / 4.0).collect();
    let y: Vec<f64> = t.iter().map(|t| size * (-0.5 * t).exp()).collect();
    let mut arrays = Arrays::new();
    arrays.insert("t", &[20], t).unwrap();
    arrays.insert("y", &[20], y).unwrap();
    Data::new(arrays)
}

fn load(text: &str, data: &Data) -> Result<Calibration, Error> {
    Model::parse("decay", text)?.load(data, &Options::default(), &Ranks::alone())
}

fn solve(calibration: &Calibration, run: Run<'_>) -> Fit {
    calibration.solve(&Options::default(), run).unwrap()
}

#[test]
fn a_calibration_outlives_its_inputs_and_moves_between_threads() {
    let calibration = load(DECAY, &readings(5.0)).unwrap();
    let fit = std::thread::spawn(move || solve(&calibration, Run::new()));
    let fit = fit.join().unwrap();
    assert_eq!(fit.status(), Status::Converged);
    assert!((fit.parameter("rate").unwrap()[0] - 0.5).abs() < 1e-9);

    let mut later = Arrays::new();
    later.insert("t", &[2], [10.0, f64::NAN]).unwrap();
    let blocks = fit
        .predict(&Data::new(later), &Ranks::alone())
        .unwrap()
        .blocks;
    assert!((blocks[0].predicted[0] - 5.0 * (-5.0_f64).exp()).abs() < 1e-9);
    assert!(blocks[0].predicted[1].is_nan());

    let mut next = load(DECAY, &readings(6.0)).unwrap();
    assert!(next.start_from(&fit).unwrap().is_empty());
    assert_eq!(next.start(), fit.solution().x);
}

#[test]
fn an_error_has_a_kind_a_location_and_a_cause() {
    let error = load(&DECAY.replace("-rate", "-rte"), &readings(1.0)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Model);
    let location = error.location().unwrap();
    assert_eq!(
        (&*location.file, location.position),
        ("decay", Some((13, 27)))
    );
    assert!(error.cause().ends_with("did you mean `rate`?"), "{error}");
    let text = error.to_string();
    assert!(matches!(error.into(), enlsip::Error::Invalid(it) if it == text));

    let mut options = Options::default();
    options.memory_limit = 1;
    let model = Model::parse("decay", DECAY).unwrap();
    let error = model.load(&readings(1.0), &options, &Ranks::alone());
    assert_eq!(error.unwrap_err().kind(), ErrorKind::Refused);
}

#[test]
fn a_stopped_run_resumes_from_its_checkpoint_to_the_same_bits() {
    let (options, ranks) = (Options::default(), Ranks::alone());
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("state");
    let open = |calibration| Journal::with_checkpoint(&path, calibration, &options, &ranks);
    let calibration = load(DECAY, &readings(5.0)).unwrap();

    let mut observer = |iterate: &Iterate<'_>| match iterate.iteration {
        2 => Control::Stop,
        _ => Control::Continue,
    };
    let run = Run::new().journal(&open(&calibration).unwrap());
    let stopped = solve(&calibration, run.observer(&mut observer));
    assert_eq!(stopped.status(), Status::Interrupted);

    let journal = open(&calibration).unwrap();
    assert_eq!(journal.iteration(), Some(2));
    let [resumed, straight] = [Run::new().journal(&journal), Run::new()].map(|run| {
        let fit = solve(&calibration, run);
        calibration.record(&fit, true, &ranks).unwrap()
    });
    assert_eq!(resumed.status, "converged");
    assert_eq!(resumed, straight);
    let again = calibration.solve(&options, Run::new().journal(&journal));
    assert_eq!(again.unwrap_err().kind(), ErrorKind::Input);

    let other = load(DECAY, &readings(6.0)).unwrap();
    assert!(open(&other).unwrap_err().cause().contains("other data"));
}

#[test]
fn a_raised_flag_stops_the_run() {
    let calibration = load(DECAY, &readings(5.0)).unwrap();
    let fit = solve(&calibration, Run::new().stop_flag(&AtomicBool::new(true)));
    assert_eq!(
        (fit.status(), fit.solution().iterations),
        (Status::Interrupted, 0)
    );
}
