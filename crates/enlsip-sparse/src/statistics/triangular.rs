//! C and the rank from the triangle of H + ρAᵀA, where A holds the active constraints.
//!
//! A finite ρ stands for noise in each constraint. That is negligible only beside the standard
//! deviations of the constraint's terms, which are not known in advance: a state of a differential
//! equation may be known far better than its own readings tell, or have none. So the variances of one
//! round give the scales of the next, until the constraints are hard in the right units.

use enlsip_core::ParameterState;

use super::freedom::Freedom;
use super::reduced::{ACCEPTED_ERROR, Findings, is_affordable, is_doubtful};
use crate::kkt::{Inverse, KktSolver, KktSystem, Operators, PENALTY, Selection, TriangularSystem};
use crate::linearise::{Point, RowWeights};
use crate::problem::jacobian::Jacobian;
use crate::problem::vector::{arbitrary, combine, dot, norm_of};
use crate::{Gradients, Problem};

/// Squared pivots, for columns of unit norm: the shift that keeps them above their rounding errors,
/// and the value below which one shows a direction in which J is rank-deficient. Cholesky's method has
/// half the digits of QR.
const QR_PIVOTS: (f64, f64) = (1e-27, 1e-23);
const CHOLESKY_PIVOTS: (f64, f64) = (1e-14, 1e-9);
/// A squared pivot above this is more than the shift and the rounding of a null direction.
const CHOLESKY_NOISE: f64 = 2e-11;
/// The shift may take this share from the variances. If it takes more, the pivots have hidden a
/// direction that is null or nearly so.
const MOST_SHIFTED: f64 = 2e-4;
/// A null direction that Cholesky's method has found is true if J maps it to this share of its length.
const NULL_SLOPE: f64 = 1e-11;
/// The weight that regularises a null direction. It changes no determined variance, but rounding
/// errors grow with its inverse; and a long constraint that closes the direction must outweigh it.
const REGULARISER: f64 = 1e-7;
/// A parameter that moves more than this along a null direction, whose pivot column moves by about 1, is
/// undetermined.
const MOVES: f64 = 1e-6;
/// A constraint is scaled anew if its terms vary by less than this share of their scales.
const OVERRATED: f64 = 1e-2;
/// Each new scaling can shrink a scale by a factor of √ρ. Variables that constraints alone decide
/// would shrink for ever.
const MOST_SCALINGS: usize = 5;
/// The factor by which the rows are lengthened if √ρ proves too small. Their rounding errors then
/// leave J six digits.
const STIFFENING: f64 = 1e3;
/// The rank of the constraints must come this near to a whole number.
const WHOLE: f64 = 1e-3;
const MOST_ROUNDS: usize = 12;

/// Factorises H, whose rows had these `weights`. Returns `None` if the factor cannot be trusted; one
/// by QR may still be, if H was summed.
pub(super) fn factorise(
    problem: &Problem<'_>,
    (point, weights): (&Point, RowWeights<'_>),
    freedom: &Freedom,
    gradients: &Gradients,
    system: &mut TriangularSystem,
) -> Option<Findings> {
    let (shift, null) = if point.fit.is_summed() {
        CHOLESKY_PIVOTS
    } else {
        QR_PIVOTS
    };
    let mut search = Search {
        problem,
        point,
        freedom,
        system,
        shift,
        null,
        scales: point.unit_scales(&freedom.rows),
        length: 1.0,
        hidden: Vec::new(),
    };
    let mut scalings = 0;
    for _ in 0..MOST_ROUNDS {
        let (rows, regularisers) = search.regularise()?;
        let at = Operators::new(problem, &point.fit.normal, &search.scales, &rows);
        let selection = search.system.select(at, gradients);
        if scalings < MOST_SCALINGS && search.rescale(&rows, &selection) {
            scalings += 1;
            continue;
        }
        let variances = combine(&selection.diagonal, &search.scales, |it, scale| {
            it * scale * scale
        });
        let (freedom, drift) = search.find_undetermined(&rows, &regularisers, &variances);
        if let Some(j) = search.most_shifted(&freedom, &variances) {
            search.hidden.push(j);
            (!point.fit.is_summed()).then_some(())?;
            continue;
        }
        let is_soft = search.length == 1.0 && search.has_many_doubts(&freedom, &rows, &selection);
        let (rank_of_rows, rows) = search.rank_of_rows(rows, &regularisers);
        if is_soft || (rank_of_rows - rank_of_rows.round()).abs() > WHOLE {
            (search.length == 1.0).then_some(())?;
            search.length = STIFFENING;
            continue;
        }
        if point.fit.is_summed() && !search.is_null(&drift, weights) {
            return None;
        }
        let nullity = dot(&regularisers, &variances).round();
        let rank = freedom.count() as f64 - rank_of_rows.round() - nullity;
        return rank.is_finite().then_some(Findings {
            freedom,
            scales: search.scales,
            rows,
            rank: rank as usize,
            drift,
            selection,
        });
    }
    None
}

struct Search<'a> {
    problem: &'a Problem<'a>,
    point: &'a Point,
    freedom: &'a Freedom,
    system: &'a mut TriangularSystem,
    shift: f64,
    null: f64,
    scales: Vec<f64>,
    /// The length of each constraint in the scaled variables.
    length: f64,
    /// Columns to regularise though their pivots are not small.
    hidden: Vec<usize>,
}

impl Search<'_> {
    fn rows(&self, length: f64) -> Jacobian {
        self.freedom.scaled_rows(self.point, &self.scales, length)
    }

    fn rebuild(&mut self, rows: &Jacobian, regularisers: &[f64]) {
        let at = Operators::new(self.problem, &self.point.fit.normal, &self.scales, rows);
        let diagonal = regularisers.iter().map(|it| it + self.shift).collect();
        KktSolver::new(at, self.system).rebuild(diagonal, &self.freedom.held, &self.freedom.rows);
    }

    fn at<'b>(&'b self, rows: &'b Jacobian) -> Operators<'b> {
        Operators::new(self.problem, &self.point.fit.normal, &self.scales, rows)
    }

    /// Factorises with a regulariser on each column that depends on earlier ones. Returns the scaled
    /// constraints and the regularisers, unless the pivots are inconclusive.
    fn regularise(&mut self) -> Option<(Jacobian, Vec<f64>)> {
        let (rows, mut regularisers) = (self.rows(self.length), vec![0.0; self.scales.len()]);
        // The rounding errors of heavy rows exceed the smallest pivots that QR can tell from zero.
        // The null space is the same at any ρ, so it is found at ρ = 1.
        let is_light = !self.point.fit.is_summed() && !self.freedom.rows.is_empty();
        let light = is_light.then(|| self.rows(PENALTY.sqrt().recip()));
        self.rebuild(light.as_ref().unwrap_or(&rows), &regularisers);
        for (j, pivot) in self.system.pivots(self.at(&rows)).into_iter().enumerate() {
            if !self.freedom.held[j] && pivot * pivot < self.null {
                (pivot * pivot < CHOLESKY_NOISE).then_some(())?;
                regularisers[j] = REGULARISER;
            }
        }
        self.hidden
            .iter()
            .for_each(|&j| regularisers[j] = REGULARISER);
        if is_light || regularisers.contains(&REGULARISER) {
            self.rebuild(&rows, &regularisers);
        }
        Some((rows, regularisers))
    }

    /// Measures each variable in its standard deviation, where that is less than its unit, if some
    /// constraint needs it. Returns whether one does.
    fn rescale(&mut self, rows: &Jacobian, selection: &Selection) -> bool {
        let deviation = |j: usize| (selection.diagonal[j].abs() + selection.errors[j]).sqrt();
        let share =
            |j: usize| Some(deviation(j) * self.scales[j]).filter(|it| *it > 0.0 && *it < 1.0);
        let is_overrated = |&row: &usize| {
            let free = rows.row(row).filter(|&(j, _)| !self.freedom.held[j]);
            norm_of(free.map(|(j, value)| value * share(j).unwrap_or(1.0)))
                < OVERRATED * self.length
        };
        let is_needed = self.freedom.rows.iter().any(is_overrated);
        if is_needed {
            self.scales = (0..self.scales.len())
                .map(|j| self.scales[j] / share(j).unwrap_or(1.0))
                .collect();
        }
        is_needed
    }

    /// Marks the parameters that move along an arbitrary combination of the null directions, and
    /// returns that too, unscaled. It takes two steps of inverse iteration: the first leaves a trace
    /// of the other directions, which the second removes.
    fn find_undetermined(
        &self,
        rows: &Jacobian,
        regularisers: &[f64],
        variances: &[f64],
    ) -> (Freedom, Vec<f64>) {
        let mut freedom = self.freedom.clone();
        if !regularisers.contains(&REGULARISER) {
            return (freedom, Vec::new());
        }
        let mut direction = arbitrary(regularisers.len());
        for _ in 0..2 {
            let pull = combine(regularisers, &direction, |a, d| a * d);
            direction = self.system.project(self.at(rows), pull).d;
        }
        let moves =
            |j: &usize| direction[*j].abs() > MOVES * variances[*j].abs().sqrt().clamp(MOVES, 1.0);
        let moving: Vec<usize> = (0..direction.len()).filter(moves).collect();
        moving
            .iter()
            .for_each(|&j| freedom.states[j] = ParameterState::Undetermined);
        match moving.is_empty() {
            true => (freedom, Vec::new()),
            false => (
                freedom,
                combine(&direction, &self.scales, |d, scale| d / scale),
            ),
        }
    }

    /// If the shift has taken too much from the scaled `variances`, the parameter with the largest.
    fn most_shifted(&self, freedom: &Freedom, variances: &[f64]) -> Option<usize> {
        // A regularised direction would count in the sum by Cholesky's method, whose shift is larger.
        let counts =
            |&j: &usize| !self.point.fit.is_summed() || freedom.states[j] == ParameterState::Free;
        let counted = (0..variances.len()).filter(counts);
        let share = self.shift * counted.clone().map(|j| variances[j].abs()).sum::<f64>();
        let largest = || counted.max_by(|&a, &b| variances[a].abs().total_cmp(&variances[b].abs()));
        (!(0.0..=MOST_SHIFTED).contains(&share)).then(largest)?
    }

    /// Whether there are constraints, and more variances in doubt than can get solves.
    fn has_many_doubts(&self, freedom: &Freedom, rows: &Jacobian, selection: &Selection) -> bool {
        let is_in_doubt = |&j: &usize| {
            freedom.states[j] == ParameterState::Free
                && is_doubtful(selection.diagonal[j], selection.errors[j], ACCEPTED_ERROR)
        };
        let count = (0..self.scales.len()).filter(is_in_doubt).count();
        !freedom.rows.is_empty()
            && !is_affordable(count, self.system.size(self.at(rows)), self.scales.len())
    }

    /// The rank of the constraints, with the rows that the system is now factorised at.
    ///
    /// Without pivoting no single pivot shows the rank. But doubling ρ doubles the determinant of
    /// H + ρAᵀA once for each independent row. A row that is neither hard nor dependent adds a fraction.
    fn rank_of_rows(&mut self, rows: Jacobian, regularisers: &[f64]) -> (f64, Jacobian) {
        if self.freedom.rows.is_empty() {
            return (0.0, rows);
        }
        let before = self.system.determinant_factors(self.at(&rows));
        let rows = self.rows(std::f64::consts::SQRT_2 * self.length);
        self.rebuild(&rows, regularisers);
        let after = self.system.determinant_factors(self.at(&rows));
        let grown = before.iter().zip(after).filter(|(old, _)| **old != 0.0);
        let growths: Vec<f64> = grown.map(|(old, new)| new / old).collect();
        let logarithm = |some: &[f64]| some.iter().product::<f64>().abs().log2();
        (2.0 * growths.chunks(16).map(logarithm).sum::<f64>(), rows)
    }

    /// Whether the rows themselves confirm a null direction. A summed H cannot tell one from a
    /// direction that is only poorly determined.
    fn is_null(&self, drift: &[f64], weights: RowWeights<'_>) -> bool {
        let length = norm_of(drift.iter().zip(&self.scales).map(|(d, scale)| d * scale));
        drift.is_empty()
            || self
                .problem
                .squared_slope(&self.point.x, drift, weights)
                .sqrt()
                <= NULL_SLOPE * length
    }
}
