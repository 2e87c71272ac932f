//! Every kind of error for one independent part, before the factor that all parts share.

use enlsip_core::{Errors, ParameterState};

use super::classic::{UNWEIGHTED, reduce};
use super::clusters::{Clusters, Scores, single_residuals};
use super::freedom::Freedom;
use super::reduced::{Reduced, Variances};
use crate::kkt::Systems;
use crate::linearise::{Pass, Reduction, RowWeights};
use crate::parallel::team::Message;
use crate::problem::vector::dot;
use crate::{Gradients, LANES, Lanes, Problem, Shard};

/// The scores of one pass have at most this many entries. More clusters take more passes.
const MOST_SCORES: usize = 1 << 26;
/// The least weight of a wide row. The augmented matrix can only hold multiples of such a row.
const LEAST_WIDE_WEIGHT: f64 = 1e-20;
/// A clustered variance below this share of the classic one is the rounding of a sum that vanishes.
const VANISHES: f64 = 1e-14;

/// What is asked of a part, with its parameters numbered from 0.
#[derive(Default)]
pub(super) struct Task {
    pub x: Vec<f64>,
    pub states: Vec<ParameterState>,
    pub active: Vec<usize>,
    pub has_converged: bool,
    /// What it has of some functions' gradients.
    pub gradients: Gradients,
    /// For each of them, its number among all functions, and whether other parts have the rest.
    pub functions: Vec<(usize, bool)>,
    /// The parameters whose covariances are wanted.
    pub wanted: Vec<usize>,
    /// The parameters whose [`Piece::influences`] are needed.
    pub followed: Vec<usize>,
}

/// What is asked of all parts.
#[derive(Clone, Copy)]
pub(super) struct Manner<'a> {
    pub errors: Errors,
    pub clusters: Option<&'a dyn Clusters>,
    pub is_patient: bool,
}

/// Why a free parameter has no variance.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Lack {
    None,
    Unconverged,
    Undetermined,
    WithinOneCluster,
    Unreliable,
}

/// The answer to a [`Task`].
pub(super) struct Piece {
    pub sum_of_squares: f64,
    pub rows: f64,
    pub rank: f64,
    /// The rows that are clusters of their own.
    pub singles: f64,
    pub lacks: Vec<Lack>,
    pub variances: Vec<f64>,
    /// Those of the functions: NaN if one is not determined, and infinite if it cannot be computed
    /// reliably. A function that other parts share lacks the clusters' terms.
    pub functions: Vec<f64>,
    /// The matrix of the wanted parameters without the clusters' terms; empty if there are no others.
    pub covariances: Vec<f64>,
    /// The clusters that have residuals here, ascending.
    pub clusters: Vec<f64>,
    /// Those that have a score here, and for each followed parameter its element of C times that score.
    pub influences: (Vec<f64>, Vec<Vec<f64>>),
}

impl Piece {
    pub fn new(problem: &Problem<'_>, task: &Task, manner: Manner<'_>) -> Self {
        let first = if problem.has_cheap_qr() {
            Reduction::Triangle
        } else {
            Reduction::Products
        };
        if !task.has_converged {
            return Self::without_errors(problem, task, Lack::Unconverged);
        }
        let by_qr = || {
            (first == Reduction::Products && problem.triangular().is_ok())
                .then_some(Reduction::Triangle)
        };
        (Self::attempt(problem, task, manner, first))
            .or_else(|| Self::attempt(problem, task, manner, by_qr()?))
            .unwrap_or_else(|| Self::without_errors(problem, task, Lack::Unreliable))
    }

    /// The rank is then not known, and is taken to be full.
    fn without_errors(problem: &Problem<'_>, task: &Task, lack: Lack) -> Self {
        let free = task
            .states
            .iter()
            .filter(|&&it| it == ParameterState::Free)
            .count();
        let unknown = if lack == Lack::Unreliable {
            f64::INFINITY
        } else {
            f64::NAN
        };
        let function = |k: usize| {
            let mut states = task.gradients.row(k).map(|(j, _)| task.states[j]);
            if states.any(|it| it == ParameterState::Free) {
                unknown
            } else {
                0.0
            }
        };
        Self {
            sum_of_squares: problem.sum_of_squares(&task.x),
            rows: problem.counted_rows() as f64,
            rank: free.saturating_sub(task.active.len()) as f64,
            singles: 0.0,
            lacks: vec![lack; task.x.len()],
            variances: vec![f64::NAN; task.x.len()],
            functions: (0..task.gradients.len()).map(function).collect(),
            covariances: Vec::new(),
            clusters: Vec::new(),
            influences: (Vec::new(), vec![Vec::new(); task.followed.len()]),
        }
    }

    fn attempt(
        problem: &Problem<'_>,
        task: &Task,
        manner: Manner<'_>,
        reduction: Reduction,
    ) -> Option<Self> {
        let is_sandwich = matches!(manner.errors, Errors::Robust | Errors::Clustered);
        let wide_width = problem.wide_width();
        let curvatures = |sign: f64| {
            move |shard: &dyn Shard, batch: usize, residuals: &[Lanes], factors: &mut [Lanes]| {
                loss_factors(sign, wide_width, (shard, batch), residuals, factors)
            }
        };
        let (positive, negative) = (curvatures(1.0), curvatures(-1.0));
        let has_loss = is_sandwich && problem.has_loss;
        let weights: RowWeights<'_> = if has_loss { &positive } else { UNWEIGHTED };
        let mut point = problem.linearise_weighted(&task.x, reduction, weights);
        point.is_computable().then_some(())?;
        let mut subtrahend = has_loss.then(|| problem.weighted_pass(&task.x, reduction, &negative));
        subtrahend.take_if(|it| it.norms.iter().all(|&norm| norm == 0.0));
        if let Some(summed) = subtrahend.take_if(|it| it.is_summed()) {
            point.fit.subtract(&summed);
        }

        let freedom = Freedom::new(&point, &task.states, &task.active);
        let (gradients, none) = (freedom.restrict(&task.gradients), Gradients::default());
        let (systems, selected) = (
            &mut Systems::default(),
            if is_sandwich { &none } else { &gradients },
        );
        let mut reduced = reduce(problem, (&point, weights), &freedom, selected, systems)?;
        reduced.subtrahend = subtrahend.as_ref();

        let residuals = |shard: &dyn Shard,
                         batch: usize,
                         residuals: &[Lanes],
                         factors: &mut [Lanes]| {
            match manner.clusters {
                Some(clusters) => single_residuals(clusters, (shard, batch), residuals, factors),
                None => factors.copy_from_slice(residuals),
            }
            true
        };
        let has_singles = is_sandwich && !manner.clusters.is_some_and(Clusters::cover_all);
        let singles = has_singles.then(|| problem.weighted_pass(&task.x, reduction, &residuals));
        let Variances {
            parameters,
            functions,
        } = match &singles {
            Some(meat) => reduced.sandwich(meat, &gradients, manner.is_patient),
            None if is_sandwich => Variances {
                parameters: vec![0.0; task.x.len()],
                functions: vec![0.0; gradients.len()],
            },
            None => reduced.classic(&gradients, manner.is_patient),
        };
        let meat = if is_sandwich {
            singles.as_ref()
        } else {
            Some(&point.fit)
        };
        let mut piece = Self {
            sum_of_squares: point.fit.sum_of_squares,
            rows: problem.counted_rows() as f64,
            rank: reduced.found.rank as f64,
            singles: 0.0,
            lacks: vec![Lack::None; task.x.len()],
            variances: parameters,
            functions,
            covariances: meat
                .map_or_else(Vec::new, |it| covariances(&mut reduced, it, &task.wanted)),
            clusters: Vec::new(),
            influences: (Vec::new(), vec![Vec::new(); task.followed.len()]),
        };
        if let Some(clusters) = manner.clusters {
            let counts = piece.add_clusters(&mut reduced, task, &gradients, clusters);
            piece.mark_within_one_cluster(&reduced, &counts, singles.as_ref());
        }
        piece.mark_lacks(&reduced, task);
        Some(piece)
    }

    /// Adds the clusters' terms. Returns the number of clusters in whose score each parameter is.
    fn add_clusters(
        &mut self,
        reduced: &mut Reduced<'_>,
        task: &Task,
        gradients: &Gradients,
        clusters: &dyn Clusters,
    ) -> Vec<u32> {
        let (mut counts, step) = (
            vec![0; task.x.len()],
            (MOST_SCORES / task.x.len()).max(LANES),
        );
        for first in (0..clusters.count().max(1)).step_by(step) {
            let range = first..clusters.count().min(first + step);
            let scores = Scores::at(reduced.problem, &task.x, clusters, &range);
            self.clusters.extend(scores.clusters);
            self.singles = scores.singles;
            let by_cluster = Vec::from_iter(scores.entries.chunk_by(|a, b| a.cluster == b.cluster));
            for some in by_cluster.chunks(LANES) {
                let mut block = vec![Lanes::ZERO; task.x.len()];
                for (lane, entries) in some.iter().enumerate() {
                    self.influences.0.push(entries[0].cluster.into());
                    for entry in *entries {
                        block[entry.parameter as usize].0[lane] = entry.value;
                        counts[entry.parameter as usize] += 1;
                    }
                }
                let images = reduced.times(&block);
                (self.variances.iter_mut().zip(&images))
                    .for_each(|(sum, it)| *sum += dot(&it.0, &it.0));
                for (k, _) in task.functions.iter().enumerate().filter(|(_, it)| !it.1) {
                    let influences = gradients.times(k, &images).0;
                    self.functions[k] += dot(&influences, &influences);
                }
                for (influences, &j) in self.influences.1.iter_mut().zip(&task.followed) {
                    influences.extend(&images[j].0[..some.len()]);
                }
            }
        }
        counts
    }

    /// The score of a parameter that lies within one cluster is its element of the gradient, which
    /// vanishes at a minimum. So the formula lacks that parameter's own noise, as it does for one that
    /// only constraints tie to such parameters.
    fn mark_within_one_cluster(
        &mut self,
        reduced: &Reduced<'_>,
        counts: &[u32],
        singles: Option<&Pass>,
    ) {
        let (norms, found) = (&reduced.point.fit.norms, &reduced.found);
        let free = (0..counts.len()).filter(|&j| !found.freedom.held[j]);
        let is_within = |&j: &usize| {
            norms[j] > 0.0 && counts[j] <= 1 && singles.is_none_or(|it| it.norms[j] == 0.0)
        };
        let within: Vec<usize> = free.clone().filter(is_within).collect();
        let noise = self.sum_of_squares / self.rows;
        let vanishes = |&j: &usize| {
            !within.is_empty()
                && norms[j] == 0.0
                && self.variances[j] <= VANISHES * noise * found.selection.diagonal[j]
        };
        for j in within.iter().copied().chain(free.filter(vanishes)) {
            self.lacks[j] = Lack::WithinOneCluster;
        }
    }

    fn mark_lacks(&mut self, reduced: &Reduced<'_>, task: &Task) {
        for (k, variance) in self.functions.iter_mut().enumerate() {
            let is_within = |(j, _): (usize, f64)| self.lacks[j] == Lack::WithinOneCluster;
            if !reduced.is_determined(task.gradients.row(k)) || task.gradients.row(k).any(is_within)
            {
                *variance = f64::NAN;
            } else if variance.is_nan() {
                *variance = f64::INFINITY;
            }
        }
        for (j, lack) in self.lacks.iter_mut().enumerate() {
            if reduced.found.freedom.states[j] == ParameterState::Undetermined {
                *lack = Lack::Undetermined;
            } else if *lack == Lack::None && self.variances[j].is_nan() {
                *lack = Lack::Unreliable;
            }
        }
    }
}

/// The [`RowWeights`] whose JᵀJ is the part of a loss's Hessian that has this `sign`.
fn loss_factors(
    sign: f64,
    wide_width: usize,
    (shard, batch): (&dyn Shard, usize),
    residuals: &[Lanes],
    factors: &mut [Lanes],
) -> bool {
    if !shard.loss_curvatures(batch, residuals, factors) {
        factors.fill(Lanes::ZERO);
        return sign < 0.0;
    }
    let mut operands = Vec::new();
    if wide_width < usize::MAX {
        shard.columns(batch, &mut operands);
    }
    let (least, most) = match operands.len() >= wide_width {
        false => (0.0, f64::INFINITY),
        true if sign > 0.0 => (LEAST_WIDE_WEIGHT, f64::INFINITY),
        true => (0.0, 0.0),
    };
    factors
        .iter_mut()
        .for_each(|it| it.0 = it.0.map(|weight| (sign * weight).clamp(least, most).sqrt()));
    true
}

/// The rows and columns `wanted` of C·M·C, where M is the JᵀJ of `meat`.
fn covariances(reduced: &mut Reduced<'_>, meat: &Pass, wanted: &[usize]) -> Vec<f64> {
    let mut matrix = Vec::with_capacity(wanted.len() * wanted.len());
    for some in wanted.chunks(LANES) {
        let mut block = vec![Lanes::ZERO; reduced.point.x.len()];
        (some.iter().enumerate()).for_each(|(lane, &j)| block[j].0[lane] = 1.0);
        let images = reduced.sandwich_times(meat, &block);
        (0..some.len()).for_each(|lane| matrix.extend(wanted.iter().map(|&j| images[j].0[lane])));
    }
    matrix
}

impl Message for Lack {
    fn write(&self, to: &mut Vec<f64>) {
        to.push(f64::from(*self as u8));
    }

    fn read(from: &mut &[f64]) -> Self {
        let all = [
            Self::None,
            Self::Unconverged,
            Self::Undetermined,
            Self::WithinOneCluster,
            Self::Unreliable,
        ];
        all[f64::read(from) as usize]
    }
}

impl Message for Piece {
    fn write(&self, to: &mut Vec<f64>) {
        to.extend([self.sum_of_squares, self.rows, self.rank, self.singles]);
        self.lacks.write(to);
        for list in [
            &self.variances,
            &self.functions,
            &self.covariances,
            &self.clusters,
        ] {
            list.write(to);
        }
        self.influences.write(to);
    }

    fn read(from: &mut &[f64]) -> Self {
        Self {
            sum_of_squares: f64::read(from),
            rows: f64::read(from),
            rank: f64::read(from),
            singles: f64::read(from),
            lacks: Vec::read(from),
            variances: Vec::read(from),
            functions: Vec::read(from),
            covariances: Vec::read(from),
            clusters: Vec::read(from),
            influences: Message::read(from),
        }
    }
}
