//! Standard errors and covariances of any kind, for a whole problem. σ², the degrees of freedom and
//! the number of clusters are pooled over its parts.

use enlsip_core::{Errors, ParameterState, Solution, Uncertainty};
use sprs::{CsMat, TriMat};

use super::parts::{Division, Request};
use super::piece::{Lack, Piece};
use crate::Problem;
use crate::problem::vector::dot;

/// The answer to a [`Request`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Assessment {
    /// The standard errors of the parameters.
    pub uncertainty: Uncertainty,
    /// Those of the functions, by the delta method. A parameter that a bound holds counts as a
    /// constant. NaN for a function that the fit does not determine.
    pub functions: Vec<f64>,
    /// The functions that have NaN because their errors cannot be computed reliably in reasonable time.
    pub unreliable_functions: Vec<usize>,
    /// The covariances, with NaN throughout the row and the column of a parameter that has no
    /// standard error. Parameters of parts that nothing links have no entry.
    pub covariance: CsMat<f64>,
}

impl Problem<'_> {
    /// The numbers of parameters and of constraints, which a solution must have to be assessed.
    pub fn sizes(&self) -> (usize, usize) {
        (self.parameters(), self.constraint_count())
    }

    /// Assesses a `solution` of this problem, unless no part of it has converged. It takes a pass
    /// over the data, and for a sandwich one or two more.
    pub fn assess(&self, solution: &Solution, request: Request<'_>) -> Option<Assessment> {
        let division = Division::new(self, solution, request);
        division.tasks.iter().find(|it| it.has_converged)?;
        let pieces = division.answer(self, request);
        let mut sum = Sum {
            division: &division,
            pieces: &pieces,
            request,
            factor: f64::NAN,
        };
        let mut uncertainty = sum.pool();
        sum.fill(&mut uncertainty, solution.parameter_states(self.bounds));
        let mut functions = sum.functions(&uncertainty.states);
        let unreliable =
            Vec::from_iter((0..functions.len()).filter(|&k| functions[k].is_infinite()));
        unreliable.iter().for_each(|&k| functions[k] = f64::NAN);
        Some(Assessment {
            functions: functions
                .iter()
                .map(|it| sum.factor.sqrt() * it.sqrt())
                .collect(),
            unreliable_functions: unreliable,
            covariance: sum.covariance(&uncertainty.standard_errors),
            uncertainty,
        })
    }
}

struct Sum<'a> {
    division: &'a Division,
    pieces: &'a [Piece],
    request: Request<'a>,
    /// What multiplies the parts' variances.
    factor: f64,
}

impl Sum<'_> {
    /// Finds the factor and the counts, over the parts whose residuals have values.
    fn pool(&mut self) -> Uncertainty {
        let pool = self
            .pieces
            .iter()
            .filter(|it| it.sum_of_squares.is_finite());
        let total = |term: fn(&Piece) -> f64| pool.clone().map(term).sum::<f64>();
        let (rows, freedom) = (
            total(|it| it.rows),
            total(|it| (it.rows - it.rank).max(0.0)),
        );
        let mut clusters: Vec<u32> = pool
            .clone()
            .flat_map(|it| &it.clusters)
            .map(|&it| it as u32)
            .collect();
        clusters.sort_unstable();
        clusters.dedup();
        let count = clusters.len() as f64 + total(|it| it.singles);
        let factor = match self.request.errors {
            Errors::Absolute => 1.0,
            Errors::Robust => rows / freedom,
            Errors::Clustered => count / (count - 1.0) * (rows - 1.0) / freedom,
            _ => total(|it| it.sum_of_squares) / freedom,
        };
        self.factor = if factor.is_finite() { factor } else { f64::NAN };
        let mut uncertainty = Uncertainty::default();
        uncertainty.errors = self.request.errors;
        (uncertainty.degrees_of_freedom, uncertainty.clusters) = (freedom as usize, count as usize);
        uncertainty
    }

    /// Fills in all that is by parameter, given the `states` that the solver has found.
    fn fill(&self, uncertainty: &mut Uncertainty, mut states: Vec<ParameterState>) {
        uncertainty.standard_errors = vec![f64::NAN; states.len()];
        for (j, state) in states.iter_mut().enumerate() {
            if !matches!(state, ParameterState::Free | ParameterState::Undetermined) {
                continue;
            }
            let place = self.division.places[j].map(|(part, k)| (&self.pieces[part], k));
            *state = ParameterState::Free;
            match place.map_or((Lack::Undetermined, 0.0), |(it, k)| {
                (it.lacks[k], it.variances[k])
            }) {
                (Lack::None, variance) => {
                    uncertainty.standard_errors[j] = self.factor.sqrt() * variance.sqrt()
                }
                (Lack::Unconverged, _) => {}
                (Lack::Undetermined, _) => *state = ParameterState::Undetermined,
                (Lack::WithinOneCluster, _) => uncertainty.within_one_cluster.push(j),
                (Lack::Unreliable, _) => uncertainty.unreliable.push(j),
            }
        }
        uncertainty.states = states;
    }

    /// The clusters that move a followed parameter, each with its influence.
    fn influences(&self, j: usize) -> impl Iterator<Item = (usize, f64)> {
        self.division.places[j].into_iter().flat_map(|(part, k)| {
            let (clusters, all) = &self.pieces[part].influences;
            let own = self.division.tasks[part]
                .followed
                .binary_search(&k)
                .map_or(&[][..], |at| &all[at]);
            clusters
                .iter()
                .map(|&it| it as usize)
                .zip(own.iter().copied())
        })
    }

    /// A zero for each cluster.
    fn by_cluster(&self) -> Vec<f64> {
        let clusters = self
            .request
            .clusters
            .filter(|_| self.request.errors == Errors::Clustered);
        vec![0.0; clusters.map_or(0, |it| it.count())]
    }

    /// The variances of the functions, without the factor.
    fn functions(&self, states: &[ParameterState]) -> Vec<f64> {
        let gradients = self.request.functions;
        let (mut variances, mut is_shared) =
            (vec![0.0; gradients.len()], vec![false; gradients.len()]);
        for (task, piece) in self.division.tasks.iter().zip(self.pieces) {
            for (&(function, shared), term) in task.functions.iter().zip(&piece.functions) {
                (variances[function], is_shared[function]) = (variances[function] + term, shared);
            }
        }
        let mut sums = self.by_cluster();
        for (function, variance) in variances.iter_mut().enumerate() {
            if is_shared[function] && !sums.is_empty() {
                for (j, slope) in gradients.row(function) {
                    self.influences(j)
                        .for_each(|(cluster, it)| sums[cluster] += slope * it);
                }
                *variance += dot(&sums, &sums);
                sums.fill(0.0);
            }
            let is_unknown = |(j, slope): (usize, f64)| {
                let is_unused =
                    self.division.places[j].is_none() && states[j] == ParameterState::Undetermined;
                is_unused || !slope.is_finite()
            };
            if gradients.row(function).any(is_unknown) {
                *variance = f64::NAN;
            }
        }
        variances
    }

    fn covariance(&self, standard_errors: &[f64]) -> CsMat<f64> {
        let (wanted, mut taken) = (self.request.covariance, vec![0; self.pieces.len()]);
        // The part of each wanted parameter, and its place among those wanted there.
        let place = |&j: &usize| {
            let (part, _) = self.division.places[j]?;
            taken[part] += 1;
            Some((part, taken[part] - 1))
        };
        let places: Vec<_> = wanted.iter().map(place).collect();
        let within_part = |a: usize, b: usize| {
            let ((part, row), (other, column)) = (places[a]?, places[b]?);
            let matrix = &self.pieces[part].covariances;
            (part == other).then(|| matrix.get(row * taken[part] + column).copied())?
        };
        let (mut triplets, mut influences) =
            (TriMat::new((wanted.len(), wanted.len())), self.by_cluster());
        for (a, &first) in wanted.iter().enumerate() {
            self.influences(first)
                .for_each(|(cluster, it)| influences[cluster] = it);
            triplets.add_triplet(a, a, standard_errors[first] * standard_errors[first]);
            for (b, &second) in wanted.iter().enumerate().take(a) {
                let shared: f64 = self
                    .influences(second)
                    .map(|(cluster, it)| influences[cluster] * it)
                    .sum();
                let own = within_part(a, b)
                    .zip(within_part(b, a))
                    .map_or(0.0, |(a, b)| 0.5 * (a + b));
                let value = match (standard_errors[first] * standard_errors[second]).is_nan() {
                    true => f64::NAN,
                    false => self.factor * (own + shared),
                };
                if value != 0.0 {
                    triplets.add_triplet(a, b, value);
                    triplets.add_triplet(b, a, value);
                }
            }
            self.influences(first)
                .for_each(|(cluster, _)| influences[cluster] = 0.0);
        }
        triplets.to_csr()
    }
}
