//! Several starts: the given one, and more that are spread evenly between the parameters' bounds.

use enlsip_core::{Bounds, SnapshotError, Status};

use super::entries::{Reader, Writer};
use super::options::Options;
use super::termination::{Termination, choose};
use crate::Problem;
use crate::problem::vector::noise;

/// How far the search has come through its starts.
#[derive(Clone, Debug, Default)]
pub(super) struct Starts {
    /// That of the current start; 0 is the given one.
    number: usize,
    first_iteration: usize,
    /// The best termination from the earlier starts.
    best: Option<Termination>,
}

impl Starts {
    /// How many of all `iterations` the current start has taken.
    pub fn taken(&self, iterations: usize) -> usize {
        iterations.saturating_sub(self.first_iteration)
    }

    /// The current start. The further ones form a Latin hypercube: each parameter with two finite
    /// bounds takes the middle of each of `starts` − 1 equal intervals once, in an order of its own.
    pub fn point(&self, given: &[f64], bounds: &Bounds, options: &Options) -> Vec<f64> {
        let (mut x, count) = (given.to_vec(), options.starts.max(1) - 1);
        if let Some(own) = self.number.checked_sub(1) {
            for j in spread_parameters(bounds) {
                let key = |start: usize| noise(j.wrapping_mul(count).wrapping_add(start));
                let interval = (0..count).filter(|&other| key(other) < key(own)).count();
                let share = (interval as f64 + 0.5) / count as f64;
                x[j] = (1.0 - share) * bounds.lower()[j] + share * bounds.upper()[j];
            }
        }
        x
    }

    /// The better of the earlier starts' best termination and `end`.
    pub fn best_with(
        &mut self,
        problem: &Problem<'_>,
        given: &[f64],
        end: Termination,
    ) -> Termination {
        match self.best.take() {
            Some(earlier) => choose(problem, given, earlier, end),
            None => end,
        }
    }

    /// Whether another start follows, given the `best` termination so far.
    pub fn has_next(&self, best: &Termination, bounds: &Bounds, options: &Options) -> bool {
        let is_over = match best.status {
            Status::Interrupted | Status::TimeLimit => true,
            Status::Converged => !best.leaves_residuals(),
            _ => false,
        };
        !is_over && self.number + 1 < options.starts && spread_parameters(bounds).next().is_some()
    }

    /// The start after this one, which begins at `iteration`.
    pub fn next(&self, best: Termination, iteration: usize) -> Self {
        Self {
            number: self.number + 1,
            first_iteration: iteration,
            best: Some(best),
        }
    }

    pub fn save(&self, to: &mut Writer<'_>) {
        if let Some(best) = &self.best {
            best.save(to, "starts");
            to.count("starts.number", self.number);
            to.count("starts.first_iteration", self.first_iteration);
        }
    }

    pub fn restore(from: &Reader<'_>) -> Result<Self, SnapshotError> {
        let Some(best) = Termination::restore(from, "starts")? else {
            return Ok(Self::default());
        };
        Ok(Self {
            number: from.count("starts.number")?,
            first_iteration: from.count("starts.first_iteration")?,
            best: Some(best),
        })
    }
}

/// The parameters in which the starts differ.
pub(super) fn spread_parameters(bounds: &Bounds) -> impl Iterator<Item = usize> {
    let has_range = |&j: &usize| {
        bounds.lower()[j].is_finite() && bounds.upper()[j].is_finite() && !bounds.is_fixed(j)
    };
    (0..bounds.lower().len()).filter(has_range)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_bounded_parameter_visits_each_interval_once_in_an_order_of_its_own() {
        let bounds = Bounds::new(vec![0.0; 3], vec![8.0, f64::INFINITY, 8.0]).unwrap();
        let options = Options {
            starts: 5,
            ..Options::default()
        };
        let point = |number| {
            let starts = Starts {
                number,
                ..Starts::default()
            };
            starts.point(&[2.0; 3], &bounds, &options)
        };
        assert_eq!(point(0), [2.0; 3]);
        let mut visits = [0, 1, 2].map(|j| (1..5).map(|k| point(k)[j]).collect::<Vec<_>>());
        assert_ne!(visits[0], visits[2]);
        visits.iter_mut().for_each(|it| it.sort_by(f64::total_cmp));
        assert_eq!(
            visits,
            [[1.0, 3.0, 5.0, 7.0], [2.0; 4], [1.0, 3.0, 5.0, 7.0]]
        );
    }
}
