//! The scale of a plot's axis, and its ticks.

use super::markup::{extent, number};

/// About how many intervals the ticks make.
const INTERVALS: f64 = 5.0;
/// The room beyond the outermost values, as a share of their range.
const MARGIN: f64 = 0.05;
/// Values closer than this share of their size are drawn as equal, or ticks would get too long.
const RESOLUTION: f64 = 1e-9;
/// Ranges are kept within this and its inverse, so that their arithmetic cannot overflow.
const LARGEST: f64 = 1e300;
/// Sizes that span more than this ratio get a logarithmic axis.
const WIDE: f64 = 100.0;

/// Maps values to places from 0 to 1.
#[derive(Clone, Debug)]
pub struct Axis {
    /// The ends; on a logarithmic axis, their exponents.
    low: f64,
    high: f64,
    scale: Scale,
    /// The place and the label of each tick.
    pub ticks: Vec<(f64, String)>,
}

#[derive(Clone, Copy, Debug)]
enum Scale {
    Linear,
    /// Zero stands at this exponent, one tick below all else.
    Logarithmic {
        zero: f64,
    },
}

impl Axis {
    /// An axis for the finite ones of `values`.
    pub fn linear(values: impl IntoIterator<Item = f64>) -> Self {
        let (low, high) = extent(values).unwrap_or_default();
        let (low, high) = (low.clamp(-LARGEST, LARGEST), high.clamp(-LARGEST, LARGEST));
        let size = low.abs().max(high.abs());
        let margin = match high - low {
            _ if size < LARGEST.recip() => 1.0,
            range if range <= RESOLUTION * size => MARGIN * size,
            range => MARGIN * range,
        };
        Self::between(low - margin, high + margin, 0.0)
    }

    /// An axis for whole numbers from `first` to `last`.
    pub fn whole(first: usize, last: usize) -> Self {
        let margin = (0.5 * MARGIN * (last - first) as f64).max(0.5);
        Self::between(first as f64 - margin, last as f64 + margin, 1.0)
    }

    /// The same axis with ticks at these values.
    pub fn with_ticks(mut self, ticks: impl Iterator<Item = (f64, String)>) -> Self {
        let placed = ticks.filter_map(|(value, label)| Some((self.place(value)?, label)));
        self.ticks = placed.collect();
        self
    }

    /// An axis for counts, which starts at 0.
    pub fn counts(values: impl IntoIterator<Item = f64>) -> Self {
        let largest = extent(values).map_or(1.0, |(_, high)| high.clamp(1.0, LARGEST));
        Self::between(0.0, largest * (1.0 + MARGIN), 1.0)
    }

    /// An axis for values that are not negative: logarithmic if they differ widely.
    pub fn sizes(values: impl Iterator<Item = f64> + Clone) -> Self {
        match extent(values.clone().filter(|&value| value > 0.0)) {
            Some((low, high)) if high > WIDE * low => {
                let has_zero = values.into_iter().any(|value| value <= 0.0);
                Self::logarithmic(low.log10().floor(), high.log10().ceil(), has_zero)
            }
            _ => Self::linear(values),
        }
    }

    fn between(low: f64, high: f64, least_step: f64) -> Self {
        let step = round_step((high - low) / INTERVALS).max(least_step);
        let exponent = |value: f64| value.log10().floor();
        let digits = exponent(low.abs().max(high.abs())) - exponent(step) + 2.0;
        let digits = (digits as usize).max(1);
        let multiples = (low / step).ceil() as i64..=(high / step).floor() as i64;
        let tick = |value: f64| ((value - low) / (high - low), number(value, digits));
        Self {
            low,
            high,
            scale: Scale::Linear,
            ticks: multiples.map(|it| tick(it as f64 * step)).collect(),
        }
    }

    fn logarithmic(least: f64, greatest: f64, has_zero: bool) -> Self {
        let step = ((greatest - least) / INTERVALS).ceil();
        let zero = least - step;
        let first = if has_zero { zero } else { least };
        let margin = MARGIN * (greatest - first);
        let (low, high) = (first - margin, greatest + margin);
        let tick = |exponent: f64| {
            let label = match exponent {
                _ if exponent == zero => "0".to_owned(),
                -2.0..=3.0 => number(10_f64.powf(exponent), 1),
                _ => format!("1e{}", number(exponent, 3)),
            };
            ((exponent - low) / (high - low), label)
        };
        let exponents = (first as i32..=greatest as i32).step_by(step as usize);
        Self {
            low,
            high,
            scale: Scale::Logarithmic { zero },
            ticks: exponents.map(|exponent| tick(exponent.into())).collect(),
        }
    }

    pub fn is_logarithmic(&self) -> bool {
        matches!(self.scale, Scale::Logarithmic { .. })
    }

    /// The place of a value, at the nearer end if it lies outside. NaN has none.
    pub fn place(&self, value: f64) -> Option<f64> {
        let value = match self.scale {
            Scale::Linear => value,
            Scale::Logarithmic { zero } if value <= 0.0 => zero,
            Scale::Logarithmic { .. } => value.log10(),
        };
        let place = (value - self.low) / (self.high - self.low);
        (!place.is_nan()).then(|| place.clamp(0.0, 1.0))
    }
}

/// The number near `step` that is 1, 2 or 5 times a power of ten.
fn round_step(step: f64) -> f64 {
    let power = 10_f64.powf(step.log10().floor());
    match step / power {
        ..1.5 => power,
        ..3.0 => 2.0 * power,
        ..7.0 => 5.0 * power,
        _ => 10.0 * power,
    }
}

#[cfg(test)]
mod tests {
    use super::Axis;

    fn labels(axis: &Axis) -> Vec<&str> {
        axis.ticks.iter().map(|(_, label)| &label[..]).collect()
    }

    #[test]
    fn ticks_are_round_and_stand_at_their_values() {
        let axis = Axis::linear([-0.21, 0.62]);
        assert_eq!(labels(&axis), ["−0.2", "0", "0.2", "0.4", "0.6"]);
        assert_eq!(axis.place(0.0), Some(axis.ticks[1].0));
        assert_eq!(labels(&Axis::whole(0, 1)), ["0", "1"]);
        assert_eq!(labels(&Axis::whole(0, 0)), ["0"]);
    }

    #[test]
    fn zero_has_its_own_tick_on_a_logarithmic_axis() {
        let axis = Axis::sizes([0.0, 1e-6, 50.0].into_iter());
        assert_eq!(labels(&axis), ["0", "1e−6", "1e−4", "0.01", "1", "100"]);
        assert_eq!(axis.place(0.0), Some(axis.ticks[0].0));
        assert_eq!(axis.place(1.0), Some(axis.ticks[4].0));
    }

    #[test]
    fn any_two_values_get_a_few_distinct_ticks() {
        let sizes = [
            0.0,
            5e-324,
            2e-300,
            1e-9,
            1.0,
            1.0 + 1e-15,
            1.0 + 3e-9,
            7e15,
            f64::MAX,
        ];
        let odd = [f64::NAN, f64::INFINITY];
        let values = sizes.into_iter().chain(odd).flat_map(|it| [it, -it]);
        for pair in values
            .clone()
            .flat_map(|a| values.clone().map(move |b| [a, b]))
        {
            for axis in [
                Axis::linear(pair),
                Axis::sizes(pair.into_iter()),
                Axis::counts(pair),
            ] {
                let labels = labels(&axis);
                assert!((2..=9).contains(&labels.len()), "{pair:?}: {labels:?}");
                assert!(labels.windows(2).all(|it| it[0] != it[1]), "{labels:?}");
                assert_eq!(axis.place(pair[0]).is_none(), pair[0].is_nan());
            }
        }
    }
}
