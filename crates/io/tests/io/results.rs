//! Result files.

use enlsip_core::{Certificate, ParameterState};
use enlsip_io::ErrorKind;
use enlsip_io::result::{
    self, Column, ConstraintBlock, ConstraintKind, Entries, Fit, Indices, Parameter, Record,
};
use tempfile::tempdir;

use crate::data::put;
use crate::{fixture, output, whole, written};

fn made<T: Default>(fill: impl FnOnce(&mut T)) -> T {
    let mut value = T::default();
    fill(&mut value);
    value
}

/// What the fixture of format version 1 holds.
pub fn sample() -> Record {
    made(|record: &mut Record| {
        record.title = "Québec <b>".into();
        record.model = "title = \"Québec <b>\"\n".into();
        record.overrides = vec!["N=2".into()];
        (record.status, record.solver, record.method) =
            ("converged".into(), "sparse".into(), "classic".into());
        (
            record.sum_of_squares,
            record.objective,
            record.max_violation,
        ) = (0.1, Some(0.09), 1e-12);
        (record.iterations, record.rows, record.rows_skipped) = (1, 40, 2);
        (
            record.evaluations.residuals,
            record.evaluations.jacobians,
            record.evaluations.passes,
        ) = (3, 2, 4);
        (record.degrees_of_freedom, record.exit_code) = (Some(38), Some(-10_000));
        record.certificate = Some(made(|c: &mut Certificate| {
            (
                c.feasibility,
                c.stationarity,
                c.multiplier_signs,
                c.complementarity,
            ) = (1e-12, 2e-9, 3e-9, 4e-9);
            c.zero_residual = true;
        }));
        record.parameters = parameters();
        record.constraints = constraints();
        record.history = vec![
            Column::new("sum_of_squares", Entries::Numbers(vec![5.0, 0.1])),
            Column::new("iteration", Entries::Counts(vec![0, 1])),
            Column::new(
                "step",
                Entries::Labels(vec!["start".into(), "newton".into()]),
            ),
        ];
        record.fits = vec![made(|fit: &mut Fit| {
            (fit.name, fit.rows, fit.rmse, fit.mae, fit.bias) =
                ("fit".into(), 40, 0.05, 0.04, -0.01);
            (fit.observed, fit.predicted) = (vec![1.0, 2.0], vec![1.1, 1.9]);
            (fit.histogram_edges, fit.histogram_counts) = (vec![-0.1, 0.0, 0.1], vec![22, 18]);
        })];
    })
}

fn parameters() -> Vec<Parameter> {
    let array = made(|p: &mut Parameter| {
        (p.name, p.shape, p.values) = ("été".into(), vec![2, 1], vec![0.0, 1.5]);
        (p.lower, p.upper) = (vec![0.0, f64::NEG_INFINITY], vec![f64::INFINITY, 2.0]);
        (p.bound_multipliers, p.standard_errors) = (vec![0.25, 0.0], vec![f64::NAN, 0.125]);
        p.states = vec![ParameterState::AtLower, ParameterState::Free];
    });
    let scalar = made(|p: &mut Parameter| (p.name, p.values) = ("balance".into(), vec![15.0]));
    vec![array, scalar]
}

fn constraints() -> Vec<ConstraintBlock> {
    let block = |name: &str, kind, shape: &[usize], names: &[&str], indices| {
        made(|block: &mut ConstraintBlock| {
            let elements = 0..shape.iter().product::<usize>();
            (block.name, block.kind, block.shape, block.indices) =
                (name.into(), kind, shape.into(), indices);
            block.index_names = names.iter().map(|&name| name.into()).collect();
            block.values = elements.clone().map(|n| n as f64).collect();
            block.active = elements.map(|n| n == 0).collect();
            block.multipliers = block
                .active
                .iter()
                .map(|&active| f64::from(active))
                .collect();
        })
    };
    vec![
        block(
            "mean",
            ConstraintKind::Equality,
            &[],
            &[],
            Indices::default(),
        ),
        block(
            "band é",
            ConstraintKind::TwoSided,
            &[2, 3, 2],
            &["d", "h"],
            Indices::Ranges(vec![1, -1]),
        ),
        block(
            "flat",
            ConstraintKind::Inequality,
            &[2],
            &["i", "j"],
            Indices::Listed(vec![1, 0, 4, 2]),
        ),
        block(
            "empty",
            ConstraintKind::Inequality,
            &[0],
            &[],
            Indices::Listed(Vec::new()),
        ),
    ]
}

/// Compared as text, in which NaN equals NaN.
fn assert_reads_as(path: &std::path::Path, expected: &Record) {
    let mut found = result::read(path).unwrap();
    assert!(!std::mem::take(&mut found.program_version).is_empty());
    assert_eq!(format!("{found:?}"), format!("{expected:?}"));
}

#[test]
fn a_record_reads_back_and_has_the_documented_paths() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("fit.h5");
    for record in [Record::default(), sample()] {
        result::write(&output(&path), &record).unwrap();
        assert_reads_as(&path, &record);
    }
    assert_eq!(whole(&path, "/parameters/balance").unwrap(), [15.0]);
    assert_eq!(whole(&path, "/bound_multipliers/été").unwrap(), [0.25, 0.0]);
    assert_eq!(whole(&path, "/standard_errors/été").unwrap()[1], 0.125);
    assert_eq!(whole(&path, "/parameter_state/été").unwrap(), [1.0, 0.0]);
    assert_eq!(whole(&path, "/constraints/flat/value").unwrap(), [0.0, 1.0]);
    assert_eq!(
        whole(&path, "/constraints/flat/multiplier").unwrap(),
        [1.0, 0.0]
    );
}

#[test]
fn format_version_1_opens_whole() {
    assert_reads_as(&fixture("result-v1.h5"), &sample());
}

#[test]
fn elements_know_their_loop_indices() {
    let blocks = constraints();
    assert!(blocks[0].indices_of(0).is_empty());
    assert_eq!(blocks[1].indices_of(11), [2, 1]);
    assert_eq!(blocks[2].indices_of(1), [4, 2]);
}

#[test]
fn parameters_alone_are_enough_to_start_from() {
    let folder = tempdir().unwrap();
    let path = written(folder.path(), "own.h5", |file| {
        drop(put(file, "parameters/x", &[1_i32, 2]))
    });
    let [x] = &result::read_parameters(&path).unwrap()[..] else {
        panic!()
    };
    assert_eq!(
        (x.name.as_str(), &x.shape[..], &x.values[..]),
        ("x", &[2][..], &[1.0, 2.0][..])
    );
    assert!(
        result::read(&path)
            .unwrap_err()
            .to_string()
            .contains("no attribute status")
    );
}

#[test]
fn newer_and_foreign_files_are_refused() {
    let folder = tempdir().unwrap();
    let newer = written(folder.path(), "newer.h5", |file| {
        put(file, "parameters/x", &[1.0]);
        file.new_attr::<i32>()
            .create("format_version")
            .unwrap()
            .write_scalar(&3)
            .unwrap();
    });
    let data = written(folder.path(), "data.h5", |file| {
        drop(put(file, "load", &[1.0]))
    });
    let vast = written(folder.path(), "vast.h5", |file| {
        file.new_dataset::<f64>()
            .shape(1 << 40)
            .chunk(8)
            .create("parameters/x")
            .unwrap();
    });
    for (path, cause) in [
        (newer, "format version 3, newer"),
        (data, "/parameters"),
        (vast, "limit"),
    ] {
        let error = result::read_parameters(&path).unwrap_err();
        assert!(
            error.kind() == ErrorKind::Input && error.to_string().contains(cause),
            "{error}"
        );
    }
}

#[test]
fn arrays_that_do_not_fit_are_not_written() {
    let folder = tempdir().unwrap();
    let (path, mut record) = (folder.path().join("fit.h5"), sample());
    record.constraints[2].multipliers.pop();
    assert!(
        result::write(&output(&path), &record)
            .unwrap_err()
            .to_string()
            .contains("`flat`")
    );
    assert!(!path.exists());
}
