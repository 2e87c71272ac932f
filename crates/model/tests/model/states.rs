//! States against plain loops, whose derivatives are taken by differences.

use enlsip_model::{Forecast, Stretch};
use enlsip_sparse::{Order, Shard};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::memory::Memory;
use crate::support::{assert_close, assert_refused, deal, document, load};

/// Random readings `y[m, t]` and weather `u[s, t]`, both with gaps, and a point.
struct World {
    meters: usize,
    steps: usize,
    y: Vec<f64>,
    u: Vec<f64>,
    x: Vec<f64>,
}

/// The parameters of a world, by name.
#[derive(Clone, Copy)]
struct Point<'a> {
    k: f64,
    c: f64,
    a: &'a [f64],
    p: &'a [f64],
}

const STATIONS: usize = 2;
const HOURS: usize = 3;

impl World {
    fn new(seed: u64, meters: usize, steps: usize, gaps: f64) -> Self {
        let mut random = SmallRng::seed_from_u64(seed);
        let mut draw = |count: usize, gaps: f64| -> Vec<f64> {
            let value = |_| match random.random_bool(gaps) {
                true => f64::NAN,
                false => random.random_range(0.2..0.8),
            };
            (0..count).map(value).collect()
        };
        Self {
            meters,
            steps,
            y: draw(meters * steps, 3.0 * gaps),
            u: draw(STATIONS * steps, gaps),
            x: draw(2 + meters + meters * HOURS, 0.0),
        }
    }

    fn data(&self) -> Memory {
        Memory::default()
            .with("y", &[self.meters, self.steps], |at| self.y[at])
            .with("u", &[STATIONS, self.steps], |at| self.u[at])
            .with("station", &[self.meters], |m| (m % STATIONS) as f64)
    }

    fn model(&self, rest: &str) -> String {
        format!(
            "[data]\ny = '/y'\nu = '/u'\nstation = '/station'\n[sizes]\nM = {}\nT = {}\n[parameters]\n\
             k = {{}}\nc = {{}}\na = {{ shape = ['M'] }}\np = {{ shape = ['M', 3] }}\n{rest}",
            self.meters, self.steps
        )
    }

    fn fit(&self, states: &str, predicted: &str) -> String {
        let block = "[[residuals]]\nfor = 'm in 0..M, t in 0..T'\nobserved = 'y[m, t]'";
        self.model(&format!("{states}\n{block}\npredicted = '{predicted}'\n"))
    }

    fn point(&self) -> Point<'_> {
        let (a, p) = self.x[2..].split_at(self.meters);
        let (k, c) = (self.x[0], self.x[1]);
        Point { k, c, a, p }
    }

    fn y(&self, m: usize, t: usize) -> f64 {
        self.y[m * self.steps + t]
    }

    /// The weather of a meter.
    fn u(&self, m: usize, t: usize) -> f64 {
        self.u[m % STATIONS * self.steps + t]
    }

    /// A state by its definition, in which NaN is a missing value.
    fn run(&self, first: impl Fn(usize) -> f64, next: impl Fn(usize, &[f64]) -> f64) -> Vec<f64> {
        let mut values: Vec<f64> = Vec::new();
        for t in 0..self.steps {
            let restarts = values.last().is_none_or(|last| last.is_nan());
            values.push(if restarts { first(t) } else { next(t, &values) });
        }
        values
    }

    fn felt(&self, m: usize, keep: f64) -> Vec<f64> {
        self.run(
            |t| self.u(m, t),
            |t, s| keep * s[t - 1] + (1.0 - keep) * self.u(m, t),
        )
    }
}

/// Its states, its `predicted`, and the predictions of one meter by plain loops.
type Case = (
    String,
    &'static str,
    fn(&World, Point<'_>, usize) -> Vec<f64>,
);

fn state(name: &str, ranges: &str, first: &str, next: &str) -> String {
    format!("[states.{name}]\nfor = '{ranges}'\nfirst = '{first}'\nnext = '{next}'\n")
}

fn of_meters(name: &str, first: &str, next: &str) -> String {
    state(name, "m in 0..M, t in 0..T", first, next)
}

fn felt(keep: &str) -> String {
    let next = format!("{keep} * felt[s, t - 1] + (1 - {keep}) * u[s, t]");
    state("felt", "s in 0..2, t in 0..T", "u[s, t]", &next)
}

fn cases() -> Vec<Case> {
    let home = "(p[m, t % 3] + a[m]^2 * felt[station[m], t])";
    let error = |rest: &str| format!("where(missing(y[m, t]), {rest}, y[m, t] - {home})");
    vec![
        (
            felt("k"),
            "a[m] * exp(c * felt[station[m], t])",
            |w, x, m| {
                w.felt(m, x.k)
                    .iter()
                    .map(|felt| x.a[m] * (x.c * felt).exp())
                    .collect()
            },
        ),
        // A state of data alone may decide conditions.
        (
            felt("0.75"),
            "where(missing(felt[station[m], t]), c, a[m] * felt[station[m], t])",
            |w, x, m| {
                let predict = |felt: &f64| if felt.is_nan() { x.c } else { x.a[m] * felt };
                w.felt(m, 0.75).iter().map(predict).collect()
            },
        ),
        // A fading error reads another state, and a parameter that changes with the step.
        (
            felt("k") + &of_meters("e", &error("0"), &error("c * e[m, t - 1]")),
            "p[m, t % 3] + where(t > 0, c * e[m, t - 1], 0)",
            |w, x, m| {
                let felt = w.felt(m, x.k);
                let known = |t: usize| {
                    let home = x.p[3 * m + t % 3] + x.a[m] * x.a[m] * felt[t];
                    Some(w.y(m, t)).filter(|y| !y.is_nan()).map(|y| y - home)
                };
                let e = w.run(
                    |t| known(t).unwrap_or(0.0),
                    |t, e| known(t).unwrap_or(x.c * e[t - 1]),
                );
                let carried = |t: usize| if t > 0 { x.c * e[t - 1] } else { 0.0 };
                (0..w.steps)
                    .map(|t| x.p[3 * m + t % 3] + carried(t))
                    .collect()
            },
        ),
        // Euler's steps for two coupled nodes, which start again together.
        (
            of_meters(
                "air",
                "a[m]",
                "air[m, t - 1] + k * (u[station[m], t] - air[m, t - 1] * wall[m, t - 1])",
            ) + &of_meters(
                "wall",
                "c",
                "wall[m, t - 1] + c * sin(air[m, t] - wall[m, t - 1])",
            ),
            "air[m, t] * wall[m, t]",
            |w, x, m| {
                let mut nodes = [f64::NAN; 2];
                let step = |t: usize| {
                    let [air, wall] = nodes;
                    let next = air + x.k * (w.u(m, t) - air * wall);
                    nodes = if air.is_nan() {
                        [x.a[m], x.c]
                    } else {
                        [next, wall + x.c * (next - wall).sin()]
                    };
                    nodes[0] * nodes[1]
                };
                (0..w.steps).map(step).collect()
            },
        ),
        // One series, with a sum over lags.
        (
            state(
                "s",
                "t in 0..T",
                "c",
                "k + sum(p[0, j] * s[t - 1 - j] for j in 0..3 if j < t) / 3",
            ),
            "a[m] * s[t] + s[T - 1]",
            |w, x, m| {
                let lags =
                    |t: usize, s: &[f64]| (0..t.min(3)).map(|j| x.p[j] * s[t - 1 - j]).sum::<f64>();
                let s = w.run(|_| x.c, |t, s| x.k + lags(t, s) / 3.0);
                s.iter().map(|own| x.a[m] * own + s[w.steps - 1]).collect()
            },
        ),
        // Neighbours along an axis before that of the series.
        (
            state(
                "h",
                "n in 0..3, m in 0..M, t in 0..T",
                "p[m, n]",
                "k * h[n, m, t - 1] + (1 - k) * where(n > 0, h[n - 1, m, t - 1], a[m])",
            ),
            "sum(h[n, m, t]^2 for n in 1..3)",
            |w, x, m| {
                let mut h = [0, 1, 2].map(|n| x.p[3 * m + n]);
                let step = |_| {
                    let (sum, left) = (h[1] * h[1] + h[2] * h[2], [x.a[m], h[0], h[1]]);
                    h = [0, 1, 2].map(|n| x.k * h[n] + (1.0 - x.k) * left[n]);
                    sum
                };
                (0..w.steps).map(step).collect()
            },
        ),
        // A condition on the state reads both branches.
        (
            of_meters(
                "s",
                "a[m]",
                "where(s[m, t - 1] > 0.5, k * s[m, t - 1], s[m, t - 1] + u[station[m], t])",
            ),
            "s[m, t]",
            |w, x, m| {
                let next = |t: usize, s: &[f64]| match s[t - 1] > 0.5 {
                    true => x.k * s[t - 1] + 0.0 * w.u(m, t),
                    false => s[t - 1] + w.u(m, t),
                };
                w.run(|_| x.a[m], next)
            },
        ),
        // Without parameters, it reads only the one that it takes.
        (
            of_meters(
                "s",
                "1",
                "where(s[m, t - 1] > 0.5, 0.7 * s[m, t - 1], s[m, t - 1] + u[station[m], t])",
            ),
            "k * s[m, t]",
            |w, x, m| {
                let next = |t: usize, s: &[f64]| {
                    if s[t - 1] > 0.5 {
                        0.7 * s[t - 1]
                    } else {
                        s[t - 1] + w.u(m, t)
                    }
                };
                w.run(|_| 1.0, next).iter().map(|s| x.k * s).collect()
            },
        ),
    ]
}

#[test]
fn states_agree_with_plain_loops_in_fits_and_forecasts() {
    // The sizes reach rows listed one by one, whole units, and conditions left until loading.
    let sizes = [(1, 1), (2, 9), (3, 300), (40, 30), (5, 530), (9, 3700)];
    for (seed, (meters, steps)) in (1..).zip(sizes) {
        let world = World::new(seed, meters, steps, if steps > 1 { 0.04 } else { 0.0 });
        let (data, x) = (world.data(), &world.x);
        for (states, predicted, naive) in cases() {
            let text = world.fit(&states, predicted);
            let expected: Vec<f64> = (0..meters)
                .flat_map(|m| naive(&world, world.point(), m))
                .collect();
            let residuals = world
                .y
                .iter()
                .zip(&expected)
                .map(|(y, predicted)| y - predicted);
            let residuals: Vec<f64> = residuals.filter(|it| !it.is_nan()).collect();
            let loaded = load(&text, &data);
            assert_close(&loaded.residuals(x, x).values, &residuals, 1e-12, &text);
            assert_eq!(
                loaded.rows_skipped() as usize,
                expected.len() - residuals.len()
            );
            loaded.assert_derivatives(x, &text);

            let mut forecast = Forecast::compile(&document(&text), Some(&data)).unwrap();
            let all = [Stretch {
                block: 0,
                rows: 0..expected.len() as u64,
            }];
            forecast.predict(&vec![0.5; x.len()], &all).unwrap();
            let found = forecast.predict(x, &all).unwrap().remove(0).predicted;
            let marked = |all: &[f64]| {
                Vec::from_iter(all.iter().map(|it| if it.is_nan() { -9.0 } else { *it }))
            };
            assert_close(&marked(&found), &marked(&expected), 1e-12, &text);
        }
    }
}

#[test]
fn the_bits_depend_neither_on_the_shards_nor_on_the_order() {
    let world = World::new(7, 12, 400, 0.02);
    let (data, x) = (world.data(), &world.x);
    for (states, predicted, _) in cases() {
        let mut loaded = load(&world.fit(&states, predicted), &data);
        let (three, model) = (loaded.residuals(x, x), &loaded.model);
        loaded.shards = model
            .load(Some(&data), &deal(model, 12), |_, _| {})
            .unwrap();
        let twelve = loaded.residuals(x, x);
        assert!(
            three.values == twelve.values && three.slopes == twelve.slopes,
            "{states}"
        );
        let first_rows = |order| {
            loaded.shards[0]
                .evaluator(x, order)
                .evaluate(0)
                .residuals
                .to_vec()
        };
        assert_eq!(first_rows(Order::Values), first_rows(Order::Curvature));
    }
}

#[test]
fn constraints_and_losses_read_states() {
    let world = World::new(8, 4, 50, 0.0);
    let rest = "loss = 'soft_l1'\n[[constraints]]\nfor = 's in 0..2'\nexpr = 'sum(felt[s, t]^2 for t in 0..T) == a[s] * felt[s, T - 1]'";
    let text = world.fit(&felt("k"), "a[m] * felt[station[m], t]") + rest;
    let (loaded, x) = (load(&text, &world.data()), world.point());
    let expected = [0, 1].map(|s| {
        let felt = world.felt(s, x.k);
        felt.iter().map(|it| it * it).sum::<f64>() - x.a[s] * felt[49]
    });
    assert_close(
        &loaded.constraints(&world.x, &world.x).values,
        &expected,
        1e-13,
        &text,
    );
    loaded.assert_derivatives(&world.x, &text);
}

#[test]
fn a_meter_touches_only_its_own_parameters() {
    let world = World::new(9, 20, 100, 0.0);
    let (states, predicted, _) = cases().remove(2);
    let loaded = load(&world.fit(&states, predicted), &world.data());
    for group in loaded.model.groups().pattern.rows() {
        let meter = |&at: &u32| if at < 22 { at - 2 } else { (at - 22) / 3 };
        let meters: Vec<u32> = group.iter().filter(|&&at| at >= 2).map(meter).collect();
        assert!(meters.iter().all(|&meter| meter == meters[0]), "{group:?}");
    }
}

#[test]
fn a_state_that_starts_on_an_infinite_slope_has_derivatives() {
    let world = World::new(10, 1, 6, 0.0);
    let tank = state(
        "h",
        "t in 0..T",
        "0",
        "h[t - 1] + c - k * c * sqrt(h[t - 1])",
    );
    load(&world.fit(&tank, "h[t]"), &world.data()).assert_derivatives(&world.x, &tank);
}

#[test]
fn a_change_in_what_only_a_state_reads_changes_the_checksum() {
    let mut world = World::new(11, 2, 20, 0.0);
    let checksum = |world: &World| {
        let loaded = load(&world.fit(&felt("k"), "felt[station[m], t]"), &world.data());
        loaded
            .shards
            .iter()
            .fold(0, |sum: u64, it| sum.wrapping_add(it.checksum()))
    };
    let before = checksum(&world);
    world.u[5] += 1.0;
    assert_ne!(checksum(&world), before);
}

#[test]
fn bad_recurrences_are_refused() {
    let mut world = World::new(12, 2, 8, 0.0);
    let single = |first: &str, next: &str| state("s", "t in 0..T", first, next);
    let below = state("r", "t in 0..T", "k", "k");
    for (states, words) in [
        (single("k", "s[t] + 1"), "`s[t]` is not known yet"),
        (
            single("r[t]", "s[t - 1]") + &below,
            "only the states above it",
        ),
        (
            single("k", "s[min(t + 1, T - 1)]"),
            "`s[t=1]` reads `s[min(t + 1, T - 1)]`, which is not known yet",
        ),
        (
            single("k", "s[t - 2]"),
            "in `s[t=1]` the index `t - 2` is -1",
        ),
        (
            single("s[t - 1]", "k"),
            "in `s[t=0]` the index `t - 1` is -1",
        ),
        (
            single("k", "s[t - 1] + u[2, t]"),
            "out of range 0..2 for axis 0 of `u`",
        ),
        (single("k", "s[0, t - 1]"), "takes 1 index, not 2"),
        (single("k", "sum(s[j] for j in 0..t)"), "constant ends"),
        (
            single("0", "u[0, s[t - 1]]"),
            "the states that are being computed",
        ),
        (state("s", "t in 1..T", "k", "k"), "must start at 0"),
        (
            single("k", "r[t - 1]") + &state("r", "t in 0..9", "k", "s[t - 1]"),
            "as many steps",
        ),
    ] {
        assert_refused(&world.fit(&states, "s[t]"), &world.data(), &[words]);
    }
    world.u[3] = f64::NAN;
    let direct = felt("k") + "[[residuals]]\nfor = 't in 0..T'\nexpr = 'felt[0, t]'";
    assert_refused(
        &world.model(&direct),
        &world.data(),
        &["[t=3]` reads `felt[0, t]`, which is missing"],
    );
    world.u[3] = f64::INFINITY;
    assert_refused(
        &world.model(&direct),
        &world.data(),
        &["`u[0, 3]` is infinite", "felt[s=0, t=3]"],
    );
}
