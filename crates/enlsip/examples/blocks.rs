//! A large sparse problem from blocks: 2,000 sensors, each with its own gain and offset, see a decay
//! with one common rate. Blocks are evaluated on all threads, and the Jacobian is never stored.

use enlsip::{Error, Function, Options, Problem};

const SENSORS: usize = 2000;
const READINGS: usize = 50;

fn main() -> Result<(), Error> {
    let reading = |sensor: usize, time: usize| {
        let noise = 0.01 * ((sensor * READINGS + time) as f64).powi(2).sin();
        (2.0 + (sensor as f64).sin()) * (-0.1 * time as f64).exp() + 0.5 + noise
    };
    let rate = 2 * SENSORS;
    let mut builder = Problem::builder(vec![1.0; rate + 1]);
    for sensor in 0..SENSORS {
        let (gain, offset) = (2 * sensor, 2 * sensor + 1);
        builder = builder
            .block(
                Function::Residuals,
                READINGS,
                [gain, offset, rate],
                move |x, r| {
                    for (time, r) in r.iter_mut().enumerate() {
                        *r = x[0] * (-x[2] * time as f64).exp() + x[1] - reading(sensor, time);
                    }
                },
            )
            .jacobian(|x, jacobian| {
                for (time, row) in jacobian.chunks_exact_mut(3).enumerate() {
                    let decay = (-x[2] * time as f64).exp();
                    row.copy_from_slice(&[decay, 1.0, -x[0] * time as f64 * decay]);
                }
            })
            .block(Function::Inequalities, 1, [gain, offset], |x, c| {
                c[0] = 3.45 - x[0] - x[1]
            });
    }
    let solution = builder.build()?.solve(&Options::default())?;
    println!(
        "{}: rate {:.4}, {} sensors at their limit",
        solution.status,
        solution.x[rate],
        solution.active.len()
    );
    Ok(())
}
