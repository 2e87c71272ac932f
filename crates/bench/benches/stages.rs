//! The two costs of an iteration on the smart-meter workload: the pass and the factorisation.

use anyhow::Result;
use criterion::measurement::{Measurement, ValueFormatter, WallTime};
use criterion::{BenchmarkId, Criterion, Throughput};
use enlsip_bench::{Files, is_measuring, with_problem};
use enlsip_sparse::modern::Factorisation;
use enlsip_sparse::stages::Linearisation;
use enlsip_sparse::{Order, Problem, Team};
use rayon::ThreadPoolBuilder;

/// J is singular, as `base` and `profile` share a scale. With this damping JᵀJ has a condition of
/// about a thousand once scaled, so Cholesky keeps twelve digits.
const DAMPING: f64 = 1e-3;
const AGREEMENT: f64 = 1e-9;
/// Of each bench: a pass over `large` is too long for criterion's hundred.
const SAMPLES: usize = 20;

fn main() -> Result<()> {
    ThreadPoolBuilder::new()
        .num_threads(1)
        .use_current_thread()
        .build_global()?;
    let sizes: &[&str] = if is_measuring() {
        &["medium", "large"]
    } else {
        &["small"]
    };
    for size in sizes {
        let files = Files::generate(size)?;
        with_problem(
            &files.model(),
            Some(&files.data()),
            &Team::alone(),
            |problem, _, start| {
                factorisations(size, problem, start);
                passes(size, problem, start);
                Ok(())
            },
        )?;
    }
    Ok(())
}

fn factorisations(size: &str, problem: &Problem<'_>, x: &[f64]) {
    let [mut cholesky, mut qr] = [Factorisation::Cholesky, Factorisation::Qr].map(|route| {
        let mut linearisation = Linearisation::new(problem, x, route, Order::Jacobian);
        linearisation.factorise(DAMPING);
        linearisation
    });
    for (first, second) in cholesky.pivots().into_iter().zip(qr.pivots()) {
        let agree = (first / second.abs() - 1.0).abs() <= AGREEMENT;
        assert!(agree, "a pivot is {first} by Cholesky and {second} by QR");
    }

    let mut criterion = Criterion::default()
        .sample_size(SAMPLES)
        .configure_from_args();
    let mut group = criterion.benchmark_group("factorisation");
    for (name, linearisation) in [("cholesky", &mut cholesky), ("qr", &mut qr)] {
        group.bench_function(BenchmarkId::new(name, size), |bencher| {
            bencher.iter(|| linearisation.factorise(DAMPING));
        });
    }
}

fn passes(size: &str, problem: &Problem<'_>, x: &[f64]) {
    let criterion = Criterion::default().with_measurement(PerRow(problem.rows() as f64));
    let mut criterion = criterion.sample_size(SAMPLES).configure_from_args();
    let mut group = criterion.benchmark_group("pass");
    for (name, route, order) in [
        ("products", Factorisation::Cholesky, Order::Jacobian),
        ("curvature", Factorisation::Cholesky, Order::Curvature),
        ("qr", Factorisation::Qr, Order::Jacobian),
    ] {
        group.bench_function(BenchmarkId::new(name, size), |bencher| {
            bencher.iter(|| Linearisation::new(problem, x, route, order));
        });
    }
}

/// Wall time, shown for each of this many rows.
struct PerRow(f64);

impl Measurement for PerRow {
    type Intermediate = <WallTime as Measurement>::Intermediate;
    type Value = f64;

    fn start(&self) -> Self::Intermediate {
        WallTime.start()
    }

    fn end(&self, start: Self::Intermediate) -> f64 {
        WallTime.to_f64(&WallTime.end(start))
    }

    fn add(&self, first: &f64, second: &f64) -> f64 {
        first + second
    }

    fn zero(&self) -> f64 {
        0.0
    }

    fn to_f64(&self, nanoseconds: &f64) -> f64 {
        *nanoseconds
    }

    fn formatter(&self) -> &dyn ValueFormatter {
        self
    }
}

impl ValueFormatter for PerRow {
    fn scale_values(&self, _typical: f64, values: &mut [f64]) -> &'static str {
        self.scale_for_machines(values)
    }

    fn scale_throughputs(&self, _typical: f64, _: &Throughput, values: &mut [f64]) -> &'static str {
        self.scale_for_machines(values)
    }

    fn scale_for_machines(&self, values: &mut [f64]) -> &'static str {
        values.iter_mut().for_each(|value| *value /= self.0);
        "ns/row"
    }
}
