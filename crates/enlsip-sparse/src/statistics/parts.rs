//! Divides a request among the independent parts, and gives every rank the answers of all.

use enlsip_core::{Bounds, Errors, Solution, Status};
use rayon::iter::{IntoParallelIterator, ParallelIterator};

use super::clusters::Clusters;
use super::piece::{Manner, Piece, Task};
use crate::linearise::{Embedding, Renumbered};
use crate::partition::Parts;
use crate::{Constraints, Gradients, Pattern, Problem, Shard, Team};

/// What is to be known about a solution, beside the standard errors of its parameters.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// The kind of errors.
    pub errors: Errors,
    /// The clusters, which [`Errors::Clustered`] needs and the other kinds ignore.
    pub clusters: Option<&'a dyn Clusters>,
    /// Functions of the parameters, whose standard errors are wanted.
    pub functions: &'a Gradients,
    /// Whether the functions get their errors however long that takes.
    pub is_patient: bool,
    /// The positions in x of the parameters whose covariances are wanted.
    pub covariance: &'a [usize],
}

/// The parts of a problem, or the problem as its only part.
pub(super) struct Division {
    /// For each parameter its part and its number there, unless no row and no constraint has it.
    pub places: Vec<Option<(usize, usize)>>,
    pub tasks: Vec<Task>,
}

impl Division {
    pub fn new(problem: &Problem<'_>, solution: &Solution, request: Request<'_>) -> Self {
        let whole = |count: usize| {
            let mut pattern = Pattern::new();
            pattern.push(0..count as u32);
            pattern
        };
        let (parameters, constraints) =
            match problem.analysis.parts().map(|it| &it.layout.components) {
                Some(parts) => (parts.parameters.clone(), parts.constraints.clone()),
                None => (whole(solution.x.len()), whole(solution.constraints.len())),
            };
        let (states, mut places) = (
            solution.parameter_states(problem.bounds),
            vec![None; solution.x.len()],
        );
        let mut is_active = vec![false; solution.constraints.len()];
        solution
            .active
            .iter()
            .for_each(|&row| is_active[row] = true);
        let task = |(part, (own, rows)): (usize, (&[u32], &[u32]))| {
            (own.iter().enumerate()).for_each(|(k, &j)| places[j as usize] = Some((part, k)));
            Task {
                x: own.iter().map(|&j| solution.x[j as usize]).collect(),
                states: own.iter().map(|&j| states[j as usize]).collect(),
                active: (0..rows.len())
                    .filter(|&k| is_active[rows[k] as usize])
                    .collect(),
                has_converged: solution.status == Status::Converged
                    || !solution.unconverged_parts.is_empty(),
                ..Task::default()
            }
        };
        let mut tasks: Vec<Task> = parameters
            .rows()
            .zip(constraints.rows())
            .enumerate()
            .map(task)
            .collect();
        for (part, _) in solution
            .unconverged_parts
            .iter()
            .filter_map(|it| places[it.parameter])
        {
            tasks[part].has_converged = false;
        }
        let mut division = Self { places, tasks };
        division.share_out(request);
        division
    }

    fn share_out(&mut self, request: Request<'_>) {
        for (part, k) in request.covariance.iter().filter_map(|&j| self.places[j]) {
            self.tasks[part].wanted.push(k);
        }
        let (mut entries, mut is_followed) = (Vec::new(), vec![false; self.places.len()]);
        for function in 0..request.functions.len() {
            let gradient = request.functions.row(function);
            entries.clear();
            entries.extend(
                gradient
                    .clone()
                    .filter_map(|(j, value)| Some((self.places[j]?, value))),
            );
            entries.sort_by_key(|&((part, _), _)| part);
            let is_shared = entries.first().map(|it| it.0.0) != entries.last().map(|it| it.0.0);
            for own in entries.chunk_by(|a, b| a.0.0 == b.0.0) {
                let task = &mut self.tasks[own[0].0.0];
                task.gradients
                    .push(own.iter().map(|&((_, k), value)| (k, value)));
                task.functions.push((function, is_shared));
            }
            gradient.for_each(|(j, _)| is_followed[j] |= is_shared);
        }
        request
            .covariance
            .iter()
            .for_each(|&j| is_followed[j] = true);
        // A cluster may reach into several parts, whose terms must be added before they are squared.
        if request.errors == Errors::Clustered {
            let followed = self
                .places
                .iter()
                .zip(is_followed)
                .filter_map(|(it, is)| it.filter(|_| is));
            followed.for_each(|(part, k)| self.tasks[part].followed.push(k));
        }
    }

    /// The answer of each part.
    pub fn answer(&self, problem: &Problem<'_>, request: Request<'_>) -> Vec<Piece> {
        let manner = Manner {
            errors: request.errors,
            clusters: request
                .clusters
                .filter(|_| request.errors == Errors::Clustered),
            is_patient: request.is_patient,
        };
        let Some(parts) = problem.analysis.parts() else {
            return vec![Piece::new(problem, &self.tasks[0], manner)];
        };
        let (mut alone, mut shared, mut shards) =
            (Vec::new(), Vec::new(), problem.shards.as_slice());
        for holding in parts.layout.own(problem.team) {
            let own = shards.split_off(..holding.shards.len()).unwrap_or_default();
            if holding.is_shared {
                &mut shared
            } else {
                &mut alone
            }
            .push((holding.part, own));
        }
        let whole = Whole {
            parts,
            constraints: problem.constraints,
            bounds: problem.bounds,
            tasks: &self.tasks,
            manner,
        };
        let room = || vec![0.0; whole.bounds.lower().len()];
        let answer = |room: &mut _, it| whole.answer(it, &Team::alone(), room);
        let own: Vec<_> = alone.into_par_iter().map_init(room, answer).collect();
        let mut all: Vec<_> = problem.team.collect(own).into_iter().flatten().collect();
        all.extend(
            shared
                .into_iter()
                .map(|it| whole.answer(it, problem.team, &mut room())),
        );
        all.sort_by(|a, b| a.0.total_cmp(&b.0));
        all.into_iter().map(|it| it.1).collect()
    }
}

/// What the threads need of the whole problem.
struct Whole<'a> {
    parts: Parts<'a>,
    constraints: &'a dyn Constraints,
    bounds: &'a Bounds,
    tasks: &'a [Task],
    manner: Manner<'a>,
}

impl Whole<'_> {
    /// The number and the answer of a part, of which this rank of `team` has these shards. `room` is
    /// a vector as long as all parameters.
    fn answer(
        &self,
        (part, shards): (usize, &[&dyn Shard]),
        team: &Team<'_>,
        room: &mut Vec<f64>,
    ) -> (f64, Piece) {
        let components = &self.parts.layout.components;
        let (parameters, places) = (components.parameters.row(part), &components.places);
        let [lower, upper] = [self.bounds.lower(), self.bounds.upper()]
            .map(|all| Vec::from_iter(parameters.iter().map(|&j| all[j as usize])));
        let bounds = Bounds::new(lower, upper).expect("the whole has these bounds");
        let constraints = components.constraints_of(part, self.constraints);
        let constraints = constraints.expect("the analysis has had these constraints");
        let views = Vec::from_iter(shards.iter().map(|&shard| Renumbered { shard, places }));
        let shards = Vec::from_iter(views.iter().map(|view| view as &dyn Shard));
        let problem = Problem::new(
            self.parts.analysis(part),
            team,
            &shards,
            &*constraints,
            &bounds,
        );
        let mut problem = problem.expect("the whole has been checked");
        problem.embedding = Some(Embedding::new(parameters, std::mem::take(room)));
        let piece = Piece::new(&problem, &self.tasks[part], self.manner);
        *room = problem
            .embedding
            .take()
            .map(Embedding::into_whole)
            .unwrap_or_default();
        (part as f64, piece)
    }
}
