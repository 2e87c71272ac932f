//! The classic method, dense against sparse, and a deletion by Givens rotations against a new
//! factorisation. Each bench first asserts that its two sides agree.

use std::path::Path;

use anyhow::Result;
use criterion::{BenchmarkId, Criterion, SamplingMode};
use enlsip::model::{Model, ModelBuilder};
use enlsip::{ClassicOptions, Method, Options, Solver};
use enlsip_bench::{Files, is_measuring, with_problem};
use enlsip_sparse::Team;
use enlsip_sparse::classic::Deletion;

/// That of `enlsip compare`.
const MATCH: f64 = 1e-7;
/// Criterion's least: a dense solve takes seconds.
const SAMPLES: usize = 10;

fn main() -> Result<()> {
    let mut criterion = Criterion::default()
        .sample_size(SAMPLES)
        .configure_from_args();
    let (lengths, counts, sizes): (&[u32], &[usize], &[&str]) = match is_measuring() {
        true => (
            &[25, 75, 150, 300],
            &[4, 8, 16],
            &["small", "medium", "large"],
        ),
        false => (&[10, 25], &[4], &["small"]),
    };
    let chain = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../../datasets/problems/large/chained_rosenbrock.toml");
    for &length in lengths {
        solvers(
            &mut criterion,
            "chained_rosenbrock",
            Model::builder(&chain).set("N", length.into()),
        )?;
    }
    for &meters in counts {
        let files = Files::of_meters(meters)?;
        solvers(
            &mut criterion,
            "meters",
            Model::builder(files.model()).data(files.data()),
        )?;
    }
    sizes
        .iter()
        .try_for_each(|size| deletion(&mut criterion, size))
}

fn solvers(criterion: &mut Criterion, name: &str, model: ModelBuilder) -> Result<()> {
    let (model, mut options) = (model.open()?, Options::default());
    (options.method, options.standard_errors) = (Method::Classic, false);
    let calibration = model.load(&options)?;
    let parameters = calibration.start().len();
    assert_eq!(
        calibration.compare(&options, MATCH)?.parting,
        None,
        "{name}, n = {parameters}"
    );

    let mut group = criterion.benchmark_group(name);
    group.sampling_mode(SamplingMode::Flat);
    for (label, solver) in [("dense", Solver::Dense), ("sparse", Solver::Sparse)] {
        options.solver = solver;
        group.bench_function(BenchmarkId::new(label, parameters), |bencher| {
            bencher.iter(|| calibration.solve(&options))
        });
    }
    Ok(())
}

fn deletion(criterion: &mut Criterion, size: &str) -> Result<()> {
    let files = Files::generate(size)?;
    with_problem(
        &files.model(),
        Some(&files.data()),
        &Team::alone(),
        |problem, _, start| {
            // As at the solution, about one parameter in twenty is on a bound.
            let (bounds, options) = (
                Vec::from_iter((0..start.len()).step_by(20).map(|j| (j, 1.0))),
                ClassicOptions::default(),
            );
            let mut deletion = Deletion::new(problem, &options, &bounds, start);
            let ways = [
                ("givens", Deletion::update as fn(&mut _)),
                ("refactorise", Deletion::refactorise),
            ];
            let [updated, fresh] = ways.map(|(_, follow)| {
                follow(&mut deletion);
                deletion.step()
            });
            for (updated, fresh) in updated.iter().zip(&fresh) {
                assert!(
                    (updated - fresh).abs() <= 1e-9 * (1.0 + fresh.abs()),
                    "{updated} against {fresh}"
                );
            }

            let mut group = criterion.benchmark_group("deletion");
            for (label, follow) in ways {
                group.bench_function(BenchmarkId::new(label, size), |bencher| {
                    bencher.iter(|| follow(&mut deletion))
                });
            }
            Ok(())
        },
    )
}
