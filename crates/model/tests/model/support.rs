//! Loads a whole model, and gathers what its shards and constraints give.

use enlsip_model::{Document, Error, LoadedShard, Model};
use enlsip_sparse::{LANES, NO_ROW, Order, Shard};

use crate::memory::Memory;

pub fn document(text: &str) -> Document {
    Document::parse("test.toml", text.as_bytes()).unwrap_or_else(|error| panic!("{error}"))
}

/// A model of `x[0..count]` from 0.5 with one residual block.
pub fn residual(count: usize, block: &str) -> String {
    format!("[parameters]\nx = {{ shape = [{count}], start = 0.5 }}\n[[residuals]]\n{block}\n")
}

/// The groups of a model, dealt out in turn.
pub fn deal(model: &Model, shards: usize) -> Vec<Vec<u32>> {
    let groups = model.groups().rows.len() as u32;
    (0..shards as u32)
        .map(|first| (first..groups).step_by(shards).collect())
        .collect()
}

pub struct Loaded {
    pub model: Model,
    pub shards: Vec<LoadedShard>,
}

/// Values, and their first and second derivatives along a direction.
#[derive(Debug, Default, PartialEq)]
pub struct Along {
    pub values: Vec<f64>,
    pub slopes: Vec<f64>,
    /// The second derivatives, weighted and summed.
    pub bend: f64,
}

pub fn try_load(text: &str, data: &Memory) -> Result<Loaded, Error> {
    let model = Model::compile(&document(text), Some(data))?;
    let shards = model.load(Some(data), &deal(&model, 3), |_, _| {})?;
    Ok(Loaded { model, shards })
}

pub fn load(text: &str, data: &Memory) -> Loaded {
    try_load(text, data).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

/// Checks that a model is refused with a message that has a place and all of `words`.
pub fn assert_refused(text: &str, data: &Memory, words: &[&str]) {
    let error = try_load(text, data)
        .err()
        .unwrap_or_else(|| panic!("accepted: {text}"));
    let fits = words.iter().all(|word| error.message().contains(word));
    assert!(
        fits && error.position().is_some(),
        "wanted {words:?} in: {error}"
    );
}

pub fn assert_close(ours: &[f64], theirs: &[f64], tolerance: f64, what: &str) {
    assert_eq!(ours.len(), theirs.len(), "{what}");
    for (at, (a, b)) in ours.iter().zip(theirs).enumerate() {
        assert!(
            (a - b).abs() <= tolerance * (1.0 + b.abs()),
            "{a} for {b} at {at} in {what}"
        );
    }
}

impl Loaded {
    pub fn rows_skipped(&self) -> u64 {
        self.shards.iter().map(LoadedShard::rows_skipped).sum()
    }

    /// The residuals in file order, with their own values as the weights.
    pub fn residuals(&self, x: &[f64], direction: &[f64]) -> Along {
        let (mut rows, mut bend) = (Vec::new(), 0.0);
        let (mut columns, mut numbers) = (Vec::new(), Vec::new());
        for shard in &self.shards {
            let mut evaluator = shard.evaluator(x, Order::Curvature);
            for batch in 0..shard.batches() {
                shard.columns(batch, &mut columns);
                shard.row_numbers(batch, &mut numbers);
                let found = evaluator.evaluate(batch);
                for lane in 0..LANES {
                    let step = |operand: usize| direction[columns[operand][lane] as usize];
                    for (row, number) in numbers.iter().enumerate() {
                        let slopes = found.jacobian[..].iter().skip(row).step_by(numbers.len());
                        let slope: f64 =
                            slopes.enumerate().map(|(at, s)| s.0[lane] * step(at)).sum();
                        let value = found.residuals[row].0[lane];
                        match number[lane] {
                            NO_ROW => assert_eq!((value, slope), (0.0, 0.0)),
                            number => rows.push((number, value, slope)),
                        }
                    }
                    for (&(a, b), sum) in found.pairs.iter().zip(found.curvature) {
                        let copies = if a == b { 1.0 } else { 2.0 };
                        bend += copies * sum.0[lane] * step(a as usize) * step(b as usize);
                    }
                }
            }
        }
        assert_eq!(rows.len() as u64, self.shards.iter().map(Shard::rows).sum());
        rows.sort_by_key(|row| row.0);
        let (values, slopes) = rows.iter().map(|row| (row.1, row.2)).unzip();
        Along {
            values,
            slopes,
            bend,
        }
    }

    /// The constraints, with the weights 1, 2, 3 and so on.
    pub fn constraints(&self, x: &[f64], direction: &[f64]) -> Along {
        let constraints = self.model.constraints();
        let pattern = constraints.pattern();
        let (mut values, mut jacobian) =
            (vec![9.0; pattern.len()], vec![9.0; pattern.columns().len()]);
        constraints.evaluate(x, &mut values, Some(&mut jacobian));
        let step = |column: u32| direction[column as usize];
        let slope = |row| {
            pattern
                .range(row)
                .map(|at| jacobian[at] * step(pattern.columns()[at]))
                .sum()
        };
        let weights: Vec<f64> = (1..=pattern.len()).map(|weight| weight as f64).collect();
        let entries = constraints.curvature(x, &weights).unwrap().into_iter();
        let terms =
            entries.map(|(i, j, value)| value * step(i) * step(j) * if i == j { 1.0 } else { 2.0 });
        Along {
            slopes: (0..pattern.len()).map(slope).collect(),
            bend: terms.sum(),
            values,
        }
    }

    /// Checks first derivatives against differences of values, and second against those of first.
    pub fn assert_derivatives(&self, x: &[f64], what: &str) {
        const STEP: f64 = 1e-6;
        let direction: Vec<f64> = (0..x.len())
            .map(|at| (1.3 * at as f64 + 0.5).sin())
            .collect();
        let moved = |step: f64| -> Vec<f64> {
            x.iter()
                .zip(&direction)
                .map(|(x, d)| x + step * d)
                .collect()
        };
        for of_constraints in [false, true] {
            let evaluate = if of_constraints {
                Self::constraints
            } else {
                Self::residuals
            };
            let [here, ahead, behind] =
                [0.0, STEP, -STEP].map(|step| evaluate(self, &moved(step), &direction));
            let difference = |a: &[f64], b: &[f64]| -> Vec<f64> {
                a.iter()
                    .zip(b)
                    .map(|(a, b)| (a - b) / (2.0 * STEP))
                    .collect()
            };
            assert_close(
                &here.slopes,
                &difference(&ahead.values, &behind.values),
                1e-6,
                what,
            );
            let weight = |at: usize| {
                if of_constraints {
                    (at + 1) as f64
                } else {
                    here.values[at]
                }
            };
            let seconds = difference(&ahead.slopes, &behind.slopes);
            let terms = seconds
                .iter()
                .enumerate()
                .map(|(at, second)| weight(at) * second);
            let (sum, size) = terms.fold((0.0, 1.0), |(sum, size), term| {
                (sum + term, size + term.abs())
            });
            assert_close(&[here.bend / size], &[sum / size], 1e-6, what);
        }
    }
}
