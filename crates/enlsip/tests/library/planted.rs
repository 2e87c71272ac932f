//! Random strictly convex problems with a planted solution, degenerate there and in random units.

use enlsip::{Factorisation, Function, Options, Problem, Status};
use rand::rngs::SmallRng;
use rand::seq::index::sample;
use rand::{Rng, SeedableRng};

/// offset + slopes·e − bend·‖e‖², where e is the distance of some parameters from the solution.
#[derive(Clone)]
struct Row {
    function: Function,
    parameters: Vec<usize>,
    slopes: Vec<f64>,
    offset: f64,
    bend: f64,
}

struct Planted {
    solution: Vec<f64>,
    /// As distances from the solution.
    bounds: Vec<(f64, f64)>,
    rows: Vec<Row>,
}

fn random_row(random: &mut SmallRng, function: Function, parameters: usize) -> Row {
    let width = random.random_range(1..=parameters.min(4));
    let slopes = (0..width)
        .map(|_| random.random_range(0.2..1.0) * if random.random() { 1.0 } else { -1.0 });
    let slopes = slopes.collect();
    Row {
        function,
        parameters: sample(random, parameters, width).into_vec(),
        slopes,
        offset: 0.0,
        bend: 0.0,
    }
}

fn plant(random: &mut SmallRng) -> Planted {
    let n = random.random_range(1..25);
    // What the gradient of the Lagrangian still lacks of being zero.
    let mut lacking = vec![0.0; n];
    let mut rows = Vec::new();
    let mut add = |row: Row, weight: f64| {
        row.parameters
            .iter()
            .zip(&row.slopes)
            .for_each(|(&j, slope)| lacking[j] += weight * slope);
        rows.push(row);
    };
    for _ in 0..random.random_range(0..2 * n) {
        let offset = random.random_range(-1.0..1.0);
        add(
            Row {
                offset,
                ..random_row(random, Function::Residuals, n)
            },
            -offset,
        );
    }
    for _ in 0..random.random_range(0..=n) {
        let row = random_row(random, Function::Inequalities, n);
        let (multiplier, bend) = (random.random_range(0.1..2.0), random.random_range(0.0..0.5));
        match random.random_range(0..7) {
            0 => add(
                Row {
                    function: Function::Equalities,
                    ..row
                },
                multiplier - 1.0,
            ),
            1 => (0..2).for_each(|_| {
                add(
                    Row {
                        function: Function::Equalities,
                        ..row.clone()
                    },
                    0.3,
                )
            }),
            2 => {
                add(
                    Row {
                        slopes: row.slopes.iter().map(|slope| -slope).collect(),
                        ..row.clone()
                    },
                    0.0,
                );
                add(row, multiplier);
            }
            3 => add(Row { bend, ..row }, multiplier),
            4 => add(row, 0.0),
            5 => add(row, multiplier),
            _ => add(
                Row {
                    bend,
                    offset: multiplier,
                    ..row
                },
                0.0,
            ),
        }
    }
    let mut bounds = Vec::new();
    for (j, lacking) in lacking.into_iter().enumerate() {
        let (range, multiplier) = match random.random_range(0..8) {
            0 => ((0.0, f64::INFINITY), 1.0),
            1 => ((-2.0, 0.0), -0.5),
            2 => ((0.0, 1.0), 0.0),
            3 => ((-1e-9, 1.0), 0.0),
            _ => ((f64::NEG_INFINITY, f64::INFINITY), 0.0),
        };
        bounds.push(range);
        let (function, offset) = (Function::Residuals, lacking + multiplier);
        rows.push(Row {
            function,
            parameters: vec![j],
            slopes: vec![1.0],
            offset,
            bend: 0.0,
        });
    }
    Planted {
        solution: (0..n).map(|_| random.random_range(-2.0..2.0)).collect(),
        bounds,
        rows,
    }
}

/// Solves the problem of a seed. Returns the status and the largest error in x.
fn solve(seed: u64, factorisation: Factorisation) -> (Status, f64) {
    let mut random = SmallRng::seed_from_u64(seed);
    let Planted {
        solution,
        bounds,
        rows,
    } = plant(&mut random);
    let mut unit = |decades: f64| 10f64.powf(random.random_range(-decades..decades));
    let units: Vec<f64> = solution.iter().map(|_| unit(6.0)).collect();
    let residual_unit = unit(10.0);
    let weights: Vec<f64> = rows
        .iter()
        .map(|row| {
            if row.function == Function::Residuals {
                residual_unit
            } else {
                unit(4.0)
            }
        })
        .collect();
    let start: Vec<f64> = units
        .iter()
        .map(|unit| random.random_range(-5.0..5.0) * unit)
        .collect();
    let (solution, units) = (&solution, &units);
    let range = |(j, (low, high)): (usize, &(f64, f64))| {
        (solution[j] + low) * units[j]..=(solution[j] + high) * units[j]
    };
    let mut builder = Problem::builder(start).bounds(bounds.iter().enumerate().map(range));
    for (row, weight) in rows.iter().zip(weights) {
        let distance = move |x: &[f64], a: usize| {
            x[a] / units[row.parameters[a]] - solution[row.parameters[a]]
        };
        builder = builder
            .block(
                row.function,
                1,
                row.parameters.iter().copied(),
                move |x, value| {
                    let terms = (0..x.len())
                        .map(|a| (row.slopes[a] - row.bend * distance(x, a)) * distance(x, a));
                    value[0] = weight * (row.offset + terms.sum::<f64>());
                },
            )
            .jacobian(move |x, slopes| {
                for (a, slope) in slopes.iter_mut().enumerate() {
                    *slope = weight * (row.slopes[a] - 2.0 * row.bend * distance(x, a))
                        / units[row.parameters[a]];
                }
            });
    }
    let mut options = Options::default();
    options.factorisation = factorisation;
    let found = builder.build().unwrap().solve(&options).unwrap();
    let errors = found
        .x
        .iter()
        .zip(units)
        .zip(solution)
        .map(|((x, unit), planted)| (x / unit - planted).abs());
    (found.status, errors.fold(0.0, f64::max))
}

#[test]
fn the_planted_solution_is_found_or_the_status_is_honest() {
    const SEEDS: u64 = 2000;
    for factorisation in [Factorisation::Qr, Factorisation::Cholesky] {
        let mut misses = Vec::new();
        for seed in 0..SEEDS {
            match solve(seed, factorisation) {
                (Status::Converged, error) => {
                    assert!(error < 1e-3, "seed {seed}: false success, error {error:e}")
                }
                ending => misses.push((seed, ending)),
            }
        }
        assert!(
            misses.len() as u64 <= SEEDS / 200,
            "{factorisation:?}: {} {misses:?}",
            misses.len()
        );
    }
}
