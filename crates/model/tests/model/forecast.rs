//! Predictions where readings or inputs are absent.

use enlsip_model::{Forecast, Predictions, Stretch};

use crate::loading::{HOURS, METERS, MODEL, data};
use crate::memory::Memory;
use crate::support::document;

fn predict(
    text: &str,
    data: &Memory,
    rows: std::ops::Range<u64>,
) -> (Option<Vec<usize>>, Predictions) {
    let mut forecast = Forecast::compile(&document(text), Some(data)).unwrap();
    let mut pieces = forecast
        .predict(&[3.0; 72], &[Stretch { block: 0, rows }])
        .unwrap();
    (forecast.blocks()[0].shape.clone(), pieces.remove(0))
}

#[test]
fn a_prediction_is_nan_only_where_an_input_is_missing() {
    let mut data = data();
    data.array("temperature").values[1] = f64::NAN;
    let (shape, found) = predict(&format!("{MODEL}weight = 5"), &data, 0..3);
    assert_eq!(shape, Some(vec![METERS, HOURS]));
    assert_eq!(format!("{:?}", found.predicted), "[9.0, NaN, 9.2]");
    assert_eq!(format!("{:?}", found.observed), "[NaN, 1.0, 2.0]");
}

#[test]
fn the_observed_dataset_may_be_absent_unless_something_else_uses_it() {
    let mut data = data();
    data.0.remove("/load");
    let (_, found) = predict(MODEL, &data, 0..2);
    assert!(found.predicted == [9.0, 9.1] && found.observed.iter().all(|value| value.is_nan()));
    let sized = document(&MODEL.replace("0..48", "0..size(load, 0)"));
    let error = Forecast::compile(&sized, Some(&data)).err().unwrap();
    assert!(error.message().contains("no dataset /load"), "{error}");
}

#[test]
fn a_block_with_a_condition_is_flat() {
    let (shape, found) = predict(
        &format!("{MODEL}if = 't == 2 * m'"),
        &data(),
        0..3 * HOURS as u64,
    );
    assert_eq!((shape, found.indices), (None, vec![0, 0, 1, 2, 2, 4]));
    assert_eq!(found.observed[1..], [1002.0, 2004.0]);
}
