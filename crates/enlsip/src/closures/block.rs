//! One closure with its rows and its parameters, and its derivatives.

use enlsip_core::Bounds;

/// ε^⅓ balances truncation against rounding in a difference of second order.
const RELATIVE_STEP: f64 = 6e-6;
/// Tried where that step is lost in the values' rounding, as after a start far smaller than the answer.
const LONGER_STEPS: [f64; 4] = [1e-1, 1e3, 1e7, 1e11];
/// Slopes to the two sides that differ by this share show a step that is long for the function.
const BENT: f64 = 1e-3;

pub(super) type Callback<'a> = Box<dyn Fn(&[f64], &mut [f64]) + Send + Sync + 'a>;

pub(super) struct Block<'a> {
    pub rows: usize,
    /// The closures see these parameters, in this order.
    pub parameters: Vec<u32>,
    pub values: Callback<'a>,
    pub jacobian: Option<Callback<'a>>,
}

/// What differences need to know of the parameters.
#[derive(Clone, Copy)]
pub(super) struct Domain<'a> {
    pub bounds: &'a Bounds,
    pub start: &'a [f64],
}

/// One column of a Jacobian, by differences.
pub(super) struct Slopes {
    pub values: Vec<f64>,
    /// The largest difference between the slopes of the two chords.
    pub bend: f64,
    /// The largest error that rounding explains.
    pub noise: f64,
}

impl Slopes {
    fn is_straight(&self) -> bool {
        self.bend.is_finite() && self.bend <= BENT * largest(self.values.iter().copied())
    }

    /// Whether the step has changed the values by hardly more than their rounding.
    fn is_lost(&self) -> bool {
        self.bend.max(largest(self.values.iter().copied())) * BENT < self.noise
    }
}

impl Block<'_> {
    pub fn arguments(&self, x: &[f64]) -> Vec<f64> {
        self.parameters.iter().map(|&j| x[j as usize]).collect()
    }

    /// Fills `values`, and the zeroed row-major `jacobian` if it is given.
    pub fn evaluate(
        &self,
        domain: Domain<'_>,
        x: &[f64],
        values: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) {
        self.evaluate_at(domain, self.arguments(x), values, jacobian);
    }

    /// The same, given only its own parameters.
    pub fn evaluate_at(
        &self,
        domain: Domain<'_>,
        mut arguments: Vec<f64>,
        values: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) {
        (self.values)(&arguments, values);
        match (jacobian, &self.jacobian) {
            (None, _) => {}
            (Some(jacobian), Some(exact)) => exact(&arguments, jacobian),
            (Some(jacobian), None) => {
                let width = arguments.len();
                for a in 0..width {
                    let column = self.differences(domain, &mut arguments, a, values).values;
                    jacobian
                        .iter_mut()
                        .skip(a)
                        .step_by(width)
                        .zip(column)
                        .for_each(|(to, from)| *to = from);
                }
            }
        }
    }

    /// The derivatives by argument `a`, from evaluations within the bounds.
    ///
    /// The step follows the larger of the parameter and its start, so that it does not vanish with
    /// the parameter. If the function turns out to live on the smaller scale, that one is used.
    pub fn differences(
        &self,
        domain: Domain<'_>,
        arguments: &mut [f64],
        a: usize,
        base: &[f64],
    ) -> Slopes {
        let (j, x) = (self.parameters[a] as usize, arguments[a]);
        let room = (x - domain.bounds.lower()[j], domain.bounds.upper()[j] - x);
        let typical = if domain.start[j] == 0.0 {
            1.0
        } else {
            domain.start[j].abs()
        };
        let wide = self.chords(
            arguments,
            a,
            base,
            RELATIVE_STEP * typical.max(x.abs()),
            room,
        );
        if wide.is_lost() {
            let steps = LONGER_STEPS
                .into_iter()
                .map(|step| step * typical.max(x.abs()));
            let found = steps
                .map(|step| self.chords(arguments, a, base, step, room))
                .find(|it| !it.is_lost());
            if let Some(longer) = found.filter(Slopes::is_straight) {
                return longer;
            }
        }
        if wide.is_straight() || x == 0.0 || x.abs() >= typical {
            return wide;
        }
        let narrow = self.chords(arguments, a, base, RELATIVE_STEP * x.abs(), room);
        let gap = largest(
            wide.values
                .iter()
                .zip(&narrow.values)
                .map(|(wide, narrow)| wide - narrow),
        );
        if gap <= narrow.noise { wide } else { narrow }
    }

    /// The slope of the parabola through x and two neighbours: one to each side if there is room.
    fn chords(
        &self,
        arguments: &mut [f64],
        a: usize,
        base: &[f64],
        step: f64,
        room: (f64, f64),
    ) -> Slopes {
        let x = arguments[a];
        let offsets = match room {
            (below, above) if below.min(above) > 2.0 * step => [step, -step],
            (below, above) => {
                let step = if above >= below {
                    step.min(0.4 * above)
                } else {
                    -step.min(0.4 * below)
                };
                [step, 2.0 * step]
            }
        };
        let [near, far] = offsets.map(|offset| (x + offset) - x);
        if near == 0.0 || near == far {
            // The bounds fix the parameter, so that its derivatives have no effect.
            return Slopes {
                values: vec![0.0; base.len()],
                bend: 0.0,
                noise: f64::INFINITY,
            };
        }
        let [first, second] = [near, far].map(|offset| {
            let mut values = vec![0.0; base.len()];
            arguments[a] = x + offset;
            (self.values)(arguments, &mut values);
            values
                .iter_mut()
                .zip(base)
                .for_each(|(value, base)| *value = (*value - base) / offset);
            values
        });
        arguments[a] = x;
        let pairs = first.iter().zip(&second);
        Slopes {
            values: pairs
                .clone()
                .map(|(p, q)| (far * p - near * q) / (far - near))
                .collect(),
            bend: largest(pairs.map(|(p, q)| p - q)),
            noise: 16.0 * f64::EPSILON * largest(base.iter().copied()) / near.abs(),
        }
    }
}

/// The largest magnitude; infinite if one is NaN.
pub(super) fn largest(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, |largest, value| {
        if value.is_nan() {
            f64::INFINITY
        } else {
            largest.max(value.abs())
        }
    })
}
