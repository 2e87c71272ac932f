//! Simulated refits: 95% intervals must cover the truth about that often, for each kind of error
//! under the noise that it is meant for.

use enlsip::data::Arrays;
use enlsip::fit::{Data, Model, Ranks, Run};
use enlsip::{Errors, Options};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

const REFITS: usize = 400;
const ROWS: usize = 600;
/// The rows that share an error in the clustered case.
const CLUSTER_ROWS: usize = 6;

/// A decay whose two parts must add up to 3. The truth is size = 2, rate = 1.5 and floor = 1.
const MODEL: &str = r#"
data = { t = "/t", y = "/y", sigma = "/sigma" }
parameters = { size = { start = 2 }, rate = { start = 1.5 }, floor = { start = 1 } }
constraints = [{ expr = "size + floor == 3" }]
outputs = [{ name = "half_life", predicted = "log(2) / rate" }]
[[residuals]]
for = "i in 0..600"
observed = "y[i]"
predicted = "floor + size * exp(-rate * t[i])"
"#;

fn normal(random: &mut SmallRng) -> f64 {
    let (radius, turn): (f64, f64) = (1.0 - random.random::<f64>(), random.random());
    (-2.0 * radius.ln()).sqrt() * (std::f64::consts::TAU * turn).cos()
}

/// The σ of a row where they differ: the early rows, which tell the rate, are the noisiest.
fn sigma(row: usize) -> f64 {
    0.005 + 0.1 * (-(row as f64) / 120.0).exp()
}

/// The share of refits whose intervals cover the size, the rate and the half-life. `keys` are added
/// to the block, and `noise` gives the errors of all rows.
fn coverage(keys: &str, errors: Option<Errors>, noise: fn(&mut SmallRng) -> Vec<f64>) -> [f64; 3] {
    let model = Model::parse("decay", &format!("{MODEL}{keys}")).unwrap();
    let (mut options, random) = (Options::default(), &mut SmallRng::seed_from_u64(1));
    options.errors = errors;
    let times = Vec::from_iter((0..ROWS).map(|i| 3.0 * i as f64 / ROWS as f64));
    let mut covered = [0; 3];
    for _ in 0..REFITS {
        let readings = times.iter().zip(noise(random));
        let readings =
            Vec::from_iter(readings.map(|(t, error)| 1.0 + 2.0 * (-1.5 * t).exp() + error));
        let mut arrays = Arrays::new();
        arrays.insert("t", &[ROWS], times.clone()).unwrap();
        arrays.insert("y", &[ROWS], readings).unwrap();
        arrays
            .insert("sigma", &[ROWS], Vec::from_iter((0..ROWS).map(sigma)))
            .unwrap();
        let calibration = model
            .load(&Data::new(arrays), &options, &Ranks::alone())
            .unwrap();
        let fit = calibration.solve(&options, Run::new()).unwrap();
        let of = |name| {
            (
                fit.parameter(name).unwrap()[0],
                fit.standard_errors(name).unwrap()[0],
            )
        };
        let output = fit.output("half_life").unwrap();
        let found = [
            of("size"),
            of("rate"),
            (output.predicted[0], output.standard_errors[0]),
        ];
        for (k, truth) in [2.0, 1.5, 2f64.ln() / 1.5].into_iter().enumerate() {
            covered[k] += usize::from((found[k].0 - truth).abs() <= 1.96 * found[k].1);
        }
    }
    let shares = covered.map(|count| count as f64 / REFITS as f64);
    println!("{errors:?} {keys:?}: {shares:?}");
    shares
}

#[track_caller]
fn assert_covers(shares: [f64; 3]) {
    assert!(
        shares.iter().all(|it| (0.92..=0.98).contains(it)),
        "{shares:?}"
    );
}

fn unequal(random: &mut SmallRng) -> Vec<f64> {
    (0..ROWS).map(|row| sigma(row) * normal(random)).collect()
}

fn lasting(random: &mut SmallRng) -> Vec<f64> {
    let shared = Vec::from_iter((0..ROWS / CLUSTER_ROWS).map(|_| normal(random)));
    (0..ROWS)
        .map(|row| 0.03 * shared[row / CLUSTER_ROWS] + 0.01 * normal(random))
        .collect()
}

fn wild(random: &mut SmallRng) -> Vec<f64> {
    let size = |random: &mut SmallRng| if random.random_bool(0.05) { 30.0 } else { 0.03 };
    (0..ROWS).map(|_| size(random) * normal(random)).collect()
}

#[test]
fn classic_errors_cover_equal_noise() {
    assert_covers(coverage("", None, |random| {
        (0..ROWS).map(|_| 0.03 * normal(random)).collect()
    }));
}

#[test]
fn absolute_errors_cover_known_noise() {
    assert_covers(coverage(
        "weight = '1 / sigma[i]'",
        Some(Errors::Absolute),
        unequal,
    ));
}

#[test]
fn robust_errors_cover_unequal_noise_and_classic_ones_do_not() {
    assert_covers(coverage("", Some(Errors::Robust), unequal));
    assert!(coverage("", None, unequal)[0] > 0.98);
}

#[test]
fn robust_errors_cover_wild_readings_with_each_loss() {
    for loss in ["huber", "soft_l1", "cauchy"] {
        assert_covers(coverage(
            &format!("loss = '{loss}'\nloss_scale = 0.04"),
            None,
            wild,
        ));
    }
}

#[test]
fn clustered_errors_cover_lasting_noise_and_robust_ones_do_not() {
    assert_covers(coverage(
        &format!("cluster = 'i // {CLUSTER_ROWS}'"),
        None,
        lasting,
    ));
    assert!(coverage("", Some(Errors::Robust), lasting)[1] < 0.8);
}
