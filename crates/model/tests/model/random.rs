//! Seeded random models against the naive evaluator and against differences.

use enlsip_model::Forecast;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::memory::Memory;
use crate::naive::{Naive, PARAMETER_TEST};
use crate::support::{assert_close, document, load};

const PARAMETERS: [&str; 6] = [
    "g",
    "a[m]",
    "a[m]",
    "b[slot[t]]",
    "c[class[m], slot[t]]",
    "b[t % 6]",
];
const DATA: [&str; 9] = [
    "0.7",
    "y[m, t]",
    "(y[m, t] / scale[m])",
    "turned[t, m]",
    "weather[class[m], t]",
    "scale[m]",
    "sin(t + m)",
    "where(t > 1, y[m, t - 2], 1)",
    "where(missing(y[m, t]), 0, y[m, t])",
];
const CONDITIONS: [&str; 8] = [
    "class[m] == 1",
    "t % 5 != 0",
    "slot[t] < 4",
    "y[m, t] > -0.5",
    "not missing(weather[class[m], t])",
    "m < 3 or turned[t, m] > 0",
    "t > 0 and y[m, t - 1] < 0.5",
    "t >= m",
];
const SUMS: [&str; 8] = [
    "sum(b[k] * # for k in 0..3)",
    "sum(# for k in 0..t % 3)",
    "prod(b[k] + # for k in class[m]..3)",
    "sum(b[k] * # for k in 0..6 if k % 3 == class[m])",
    "sum(a[k] for k in 0..20 if class[k] == class[m]) * # / 9",
    "sum(a[k]^2 for k in 0..20 if k % 7 == 2) * #",
    "sum(sum(b[j] * scale[k] for j in k..4) for k in 0..2) * #",
    "a[(m + t) % 20] * #",
];

struct Generator {
    random: SmallRng,
    meters: usize,
    hours: usize,
}

impl Generator {
    fn pick(&mut self, choices: &[&'static str]) -> &'static str {
        choices[self.random.random_range(0..choices.len())]
    }

    fn formula(&mut self, depth: usize) -> String {
        if depth == 0 {
            let choices = if self.random.random() {
                &PARAMETERS[..]
            } else {
                &DATA[..]
            };
            return self.pick(choices).to_owned();
        }
        let (a, b) = (self.formula(depth - 1), self.formula(depth - 1));
        match self.random.random_range(0..12) {
            0..5 => format!("({a} {} {b})", self.pick(&["+", "-", "*", "*"])),
            5 => format!("({a} / (2 + ({b})^2))"),
            6 | 7 => format!("({}({a}) - {b})", self.pick(&["sin", "tanh", "softplus"])),
            8 | 9 => format!("where({}, {a}, {b})", self.pick(&CONDITIONS)),
            10 => format!("where({PARAMETER_TEST}, {a}, {b})"),
            _ => format!("({})", self.pick(&SUMS).replace('#', &a)),
        }
    }

    fn data(&mut self, gaps: f64) -> Memory {
        let (meters, hours, random) = (self.meters, self.hours, &mut self.random);
        let mut reading = |_| match f64::from(random.random_range(-1.0_f32..1.0)) {
            _ if random.random_bool(gaps) => f64::NAN,
            value => value,
        };
        let mut data = Memory::default()
            .with("y", &[meters, hours], &mut reading)
            .with("turned", &[hours, meters], &mut reading)
            .with("weather", &[3, hours], |at| reading(at) / 3.0)
            .with("class", &[meters], |m| {
                (m * m % 5 % 3) as f64 + f64::from(m % 7 == 3)
            })
            .with("scale", &[meters], |m| 1.0 + m as f64 / 50.0);
        if self.random.random() {
            data.array("y").chunk = Some(vec![7, 16]);
        }
        let gap = if gaps > 0.0 && self.random.random_bool(0.3) {
            9
        } else {
            hours
        };
        data.with("slot", &[hours], |t| {
            if t == gap {
                f64::NAN
            } else {
                (t / 2 % 6) as f64
            }
        })
    }

    fn header(&self) -> String {
        let names = ["y", "turned", "weather", "class", "scale", "slot"];
        let data = names.map(|name| format!("{name} = '/{name}'\n")).concat();
        format!(
            "[data]\n{data}[parameters]\ng = {{ start = 0.6 }}
             a = {{ shape = [{}], index = ['i'], start = 'sin(i)' }}
             b = {{ shape = [6], index = ['i'], start = 'cos(i)' }}
             c = {{ shape = [3, 6], index = ['i', 'j'], start = 'sin(i - 2 * j)' }}\n",
            self.meters
        )
    }

    fn rows(&mut self) -> String {
        let loops = self.pick(&[
            "m in 0..M, t in 0..T",
            "m in 1..M, t in 2..T",
            "t in 0..T, m in 0..M",
            "m in 0..M, t in m // 2..T",
            "m in 0..M, twice in 0..2, t in 0..T // 2",
        ]);
        let loops = loops
            .replace('M', &self.meters.to_string())
            .replace('T', &self.hours.to_string());
        match self.random.random_bool(0.4) {
            true => format!("for = '{loops}'\nif = '{}'\n", self.pick(&CONDITIONS)),
            false => format!("for = '{loops}'\n"),
        }
    }
}

fn check(text: &str, data: &Memory) {
    let (document, loaded) = (document(text), load(text, data));
    let (model, x) = (&loaded.model, loaded.model.start());
    let mut naive = Naive {
        document: &document,
        model,
        data,
        x,
        locals: Vec::new(),
        fitting: true,
    };
    let rows = naive.residuals();
    let present: Vec<f64> = rows.iter().flatten().copied().collect();
    assert_close(&loaded.residuals(x, x).values, &present, 1e-12, text);
    assert_eq!(
        loaded.rows_skipped() as usize,
        rows.len() - present.len(),
        "{text}"
    );
    assert_close(
        &loaded.constraints(x, x).values,
        &naive.constraints(),
        1e-11,
        text,
    );
    loaded.assert_derivatives(x, text);

    let mut forecast = Forecast::compile(&document, Some(data)).unwrap();
    let pieces: Vec<_> = forecast.pieces().collect();
    let predictions = forecast.predict(x, &pieces).unwrap();
    let pairs = predictions
        .iter()
        .flat_map(|piece| piece.observed.iter().zip(&piece.predicted));
    let errors: Vec<f64> = pairs
        .map(|(a, b)| 2.0 * (a - b))
        .filter(|error| !error.is_nan())
        .collect();
    naive.fitting = false;
    let present: Vec<f64> = naive.residuals().into_iter().flatten().collect();
    assert_close(&errors, &present, 1e-12, text);
}

fn check_residuals(seeds: std::ops::Range<u64>, meters: usize, hours: usize) {
    for seed in seeds {
        let random = SmallRng::seed_from_u64(seed);
        let mut generator = Generator {
            random,
            meters,
            hours,
        };
        let (header, rows, predicted) =
            (generator.header(), generator.rows(), generator.formula(3));
        let observed = generator.pick(&DATA);
        let block = format!("observed = '{observed}'\npredicted = '{predicted}'\nweight = 2\n");
        check(
            &format!("{header}[[residuals]]\n{rows}{block}"),
            &generator.data(0.02),
        );
    }
}

#[test]
fn small_blocks_whose_rows_are_listed() {
    check_residuals(0..150, 20, 12);
}

#[test]
fn blocks_that_are_split_into_units() {
    check_residuals(1000..1100, 21, 110);
}

#[test]
fn large_blocks_whose_conditions_are_left_until_loading() {
    check_residuals(2000..2030, 40, 850);
}

#[test]
fn constraints_with_sums_at_any_depth() {
    for seed in 3000..3150 {
        let random = SmallRng::seed_from_u64(seed);
        let mut generator = Generator {
            random,
            meters: 20,
            hours: 6,
        };
        let (header, rows) = (generator.header(), generator.rows());
        let [a, b] = [2, 2].map(|depth| generator.formula(depth));
        let condition = generator.pick(&CONDITIONS);
        let text = format!(
            "{header}[[residuals]]\nobserved = 1\npredicted = 'g'\nweight = 2
             [[constraints]]\n{rows}expr = '{a} >= {b} / 3'
             [[constraints]]\nfor = 't in 0..6'\nif = 't != 2'
             expr = '1 - scale[t] * sum({a} for m in 0..20 if {condition}) >= sum({b} for m in t..9)'"
        );
        check(&text, &generator.data(0.0));
    }
}
