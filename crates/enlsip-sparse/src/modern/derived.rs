//! Derived parameters: those that no residual has, and that an equality defines from the others, as
//! in `width == 2*g`. They are solved for at every point and have no part in the trust region, so
//! the fit takes the steps that it would take without them. Once a definition cannot be met, as at
//! its parameter's bound, it restricts the fit. All then become ordinary constraints.

use enlsip_core::Bounds;

use crate::Problem;
use crate::linearise::Point;
use crate::problem::jacobian::Jacobian;
use crate::problem::vector::norm_of;

/// A longer chain of definitions is a recurrence, which the steps themselves solve at less cost.
const MOST_LEVELS: usize = 8;
/// The most evaluations of the constraints for one level. Newton's method needs many only where a
/// definition is far from linear and its parameter starts orders of magnitude off.
const MOST_EVALUATIONS: usize = 200;
/// Newton's method ends at a step below this share of the parameter: a few roundings.
const SETTLED: f64 = 1e-15;
/// A definition holds if its error is below this share of its terms.
const SOLVED: f64 = 1e-10;
/// A derived parameter's scaled change is at most this share of that of the others in its definition.
const SHARE_OF_STEP: f64 = 0.1;

#[derive(Clone, Copy, Debug)]
struct Definition {
    parameter: usize,
    row: usize,
}

/// The definitions in levels. Each uses only the derived parameters of earlier levels.
#[derive(Clone, Debug, Default)]
pub(super) struct Derived(Vec<Vec<Definition>>);

impl Derived {
    /// A parameter that is in one equality alone is defined by it. Without those equalities, others
    /// may be so too.
    pub fn find(problem: &Problem<'_>) -> Self {
        let pattern = problem.constraints.pattern();
        let is_hidden = |j: usize| !problem.fitted_parameters()[j] && !problem.bounds.is_fixed(j);
        let hidden = |row: usize| {
            let parameters = pattern.row(row).iter().map(|&j| j as usize);
            parameters.filter(|&j| is_hidden(j))
        };
        let equalities = 0..problem.constraints.equalities();
        let mut rows: Vec<usize> =
            (equalities.filter(|&row| hidden(row).next().is_some())).collect();
        let mut levels = Vec::new();
        while !rows.is_empty() && levels.len() <= MOST_LEVELS {
            let mut counts = vec![0_usize; problem.parameters()];
            (rows.iter().flat_map(|&row| hidden(row))).for_each(|j| counts[j] += 1);
            let mut level = Vec::new();
            rows.retain(|&row| {
                let own = hidden(row).find(|&j| counts[j] == 1);
                level.extend(own.map(|parameter| Definition { parameter, row }));
                own.is_none()
            });
            if level.is_empty() {
                break;
            }
            levels.insert(0, level);
        }
        if levels.len() > MOST_LEVELS {
            levels.clear();
        }
        Self(levels)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn parameters(&self) -> impl Iterator<Item = usize> {
        self.0.iter().flatten().map(|it| it.parameter)
    }

    /// Solves the definitions at `x` within the `bounds`, starting from the values in `near`. Returns
    /// whether all hold. The parameter of one that has no root keeps its value.
    pub fn solve(
        &self,
        problem: &Problem<'_>,
        bounds: &Bounds,
        x: &mut [f64],
        near: &[f64],
    ) -> bool {
        let mut all_hold = true;
        for level in &self.0 {
            let begin = |&definition: &Definition| Newton::begin(definition, x, near);
            let mut searches: Vec<Newton> = level.iter().map(begin).collect();
            for _ in 0..MOST_EVALUATIONS {
                let (values, jacobian) = problem.linearise_constraints(x);
                for search in searches.iter_mut().filter(|it| !it.is_done) {
                    search.advance(&values, &jacobian, bounds, x);
                }
                if searches.iter().all(|it| it.is_done) {
                    break;
                }
            }
            for search in searches {
                let j = search.definition.parameter;
                let is_on_bound = [bounds.lower()[j], bounds.upper()[j]].contains(&search.best);
                x[j] = if search.holds || is_on_bound {
                    search.best
                } else {
                    search.given
                };
                all_hold &= search.holds;
            }
        }
        all_hold
    }

    /// Gives each derived parameter its scale, from those of the others in its definition.
    pub fn scale(&self, point: &Point, bounds: &Bounds, scales: &mut [f64]) {
        for &Definition { parameter, row } in self.0.iter().flatten() {
            let entries = point
                .jacobian
                .row(row)
                .filter(|&(j, _)| !bounds.is_fixed(j));
            let others = entries.clone().filter(|&(j, _)| j != parameter);
            let length = norm_of(others.map(|(j, slope)| slope / scales[j]));
            let own = norm_of(entries.filter(|&(j, _)| j == parameter).map(|it| it.1));
            let scale = SHARE_OF_STEP * own / length;
            if scale.is_normal() {
                scales[parameter] = scale;
            }
        }
    }
}

/// Newton's method on one definition. A step that does not reduce its error is halved.
struct Newton {
    definition: Definition,
    given: f64,
    best: f64,
    least_error: f64,
    holds: bool,
    is_done: bool,
}

impl Newton {
    fn begin(definition: Definition, x: &mut [f64], near: &[f64]) -> Self {
        let best = near[definition.parameter];
        Self {
            definition,
            given: std::mem::replace(&mut x[definition.parameter], best),
            best,
            least_error: f64::INFINITY,
            holds: false,
            is_done: false,
        }
    }

    /// Takes in the constraints' `values` and `jacobian` at `x`, and moves on.
    fn advance(&mut self, values: &[f64], jacobian: &Jacobian, bounds: &Bounds, x: &mut [f64]) {
        let Definition { parameter: j, row } = self.definition;
        let (value, entries) = (values[row], jacobian.row(row));
        let next = if value.abs() < self.least_error {
            let terms: f64 = entries.clone().map(|(k, slope)| (slope * x[k]).abs()).sum();
            (self.best, self.least_error) = (x[j], value.abs());
            self.holds = value.abs() <= SOLVED * terms;
            let slope: f64 = entries.filter(|it| it.0 == j).map(|it| it.1).sum();
            (x[j] - value / slope).clamp(bounds.lower()[j], bounds.upper()[j])
        } else if self.holds {
            self.best
        } else {
            0.5 * (x[j] + self.best)
        };
        self.is_done = !next.is_finite() || (next - self.best).abs() <= SETTLED * self.best.abs();
        x[j] = if self.is_done { self.best } else { next };
    }
}
