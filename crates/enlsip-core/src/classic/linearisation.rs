//! One linearisation: factors, multipliers, at most one deletion, and the Gauss-Newton direction
//! (`working-set.md` §2, `WRKSET`).

use super::arithmetic::{EPSILON, SQRT_EPSILON, all_finite, norm};
use super::backend::{Algebra, Answer, ConstraintRank, Direction, Estimate, Load};
use super::driver::Run;
use super::state::Method;
use super::working_set::Multipliers;

/// The rank of the working set that a constraint has been deleted from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DeletedFrom {
    FullRank,
    DeficientRank,
}

/// What is known at one point, and what its attempts hand to each other.
pub(super) struct Linearisation<Image> {
    /// κ_A.
    pub constraint_rank: usize,
    /// κ_J.
    pub residual_rank: usize,
    pub stationarity: f64,
    /// ‖g‖.
    pub gradient_norm: f64,
    /// ‖Aᵀc‖.
    pub violation_gradient_norm: f64,
    /// The latest estimate. It is stale, and never read, after a deletion.
    pub multipliers: Multipliers,
    /// The deletion that stands, if any.
    pub deleted: Option<DeletedFrom>,
    /// S_c.
    pub constraint_squares: f64,
    /// √ε/‖p‖ of the Gauss-Newton direction: large when p is lost in rounding.
    pub noise_ratio: f64,
    /// The latest direction of `direction.md` §2. Its sizes are the *current* ones.
    pub direction: Direction<Image>,
    /// The number of entries in the head norm h.
    pub head_length: isize,
    /// An attempt from this point has been thrown away.
    pub restarting: bool,
    /// A subspace attempt has stabilised the factors.
    pub stabilised: bool,
    /// The weights before the first line search from this point.
    pub saved_weights: Vec<f64>,
}

/// The Gauss-Newton direction for a working set, with that set's ranks.
struct Solved<Image> {
    constraints: ConstraintRank,
    residual_rank: usize,
    direction: Direction<Image>,
    deleted: Option<DeletedFrom>,
}

impl<B: Algebra> Run<'_, B> {
    pub(super) fn linearise(&mut self) -> Answer<Linearisation<B::Image>, B> {
        self.load(Load::New)?;
        let mut estimate = self.factorise()?;
        let violation_gradient_norm = estimate.violation_gradient_norm;
        let accepted = self.delete_early(&mut estimate)?;
        let mut multipliers = multipliers_of(&estimate);
        let solved = match accepted {
            Some(solved) => solved,
            None => {
                let solved = self.gauss_newton(estimate.constraints, None)?;
                self.delete_late(solved, &mut multipliers)?
            }
        };

        let state = &mut self.state;
        state.residual_size = solved.direction.sizes.residuals;
        Ok(Linearisation {
            constraint_rank: solved.constraints.rank,
            residual_rank: solved.residual_rank,
            stationarity: solved.constraints.stationarity,
            gradient_norm: estimate.gradient_norm,
            violation_gradient_norm,
            multipliers,
            deleted: solved.deleted,
            constraint_squares: state.working_set.sum_of_squares(&state.constraints),
            noise_ratio: SQRT_EPSILON / (norm(&solved.direction.step) + EPSILON),
            direction: solved.direction,
            head_length: state.last_dimensions.residuals - state.working_growth() - 1,
            restarting: false,
            stabilised: false,
            saved_weights: state.weights.values.clone(),
        })
    }

    /// Tries a deletion on the first estimate. It stands if the new direction leaves the constraint
    /// satisfied; otherwise `estimate` becomes that of the reordered working set.
    fn delete_early(&mut self, estimate: &mut Estimate) -> Answer<Option<Solved<B::Image>>, B> {
        let state = &mut self.state;
        if self.sizes.residuals + state.working_set.len() <= self.sizes.parameters {
            return Ok(None);
        }
        let Some(position) = state.working_set.nominate(
            &multipliers_of(estimate),
            estimate.constraints.stationarity,
            (state.previous.reducible_size, state.residual_size),
            state.iteration,
        ) else {
            return Ok(None);
        };
        let deleted = if estimate.constraints.rank == state.working_set.len() {
            DeletedFrom::FullRank
        } else {
            DeletedFrom::DeficientRank
        };
        let constraint = state.working_set.remove(position);
        let rank = self.backend.delete(position, &mut state.leftovers)?;
        let solved = self.gauss_newton(rank, Some(deleted))?;

        // At full rank this leftover has just been set to the true slope; otherwise it is stale (Q2).
        let slope = self.state.leftovers.slope;
        let leaves = slope >= -self.state.constraints[constraint] && slope > 0.0;
        if leaves && all_finite(&solved.direction.step) {
            return Ok(Some(solved));
        }
        self.state.working_set.reject_deletion();
        self.load(Load::Again)?;
        *estimate = self.factorise()?;
        Ok(None)
    }

    /// After a Gauss-Newton step and at full ranks, takes the second estimate and deletes on it, untested.
    fn delete_late(
        &mut self,
        solved: Solved<B::Image>,
        multipliers: &mut Multipliers,
    ) -> Answer<Solved<B::Image>, B> {
        let state = &mut self.state;
        let working = state.working_set.len();
        let full_ranks = solved.constraints.rank == working
            && solved.residual_rank == self.sizes.residuals.min(self.sizes.parameters - working);
        if state.previous.method != Method::GaussNewton || !full_ranks || working == 0 {
            return Ok(solved);
        }
        multipliers.values = self
            .backend
            .second_estimate(&self.residuals, &solved.direction)?;
        let sizes = solved.direction.sizes;
        let progress = (sizes.reducible, sizes.residuals);
        let working_set = &mut state.working_set;
        let Some(position) = working_set.nominate(multipliers, 0.0, progress, state.iteration)
        else {
            return Ok(solved);
        };
        working_set.remove(position);
        let rank = self.backend.delete(position, &mut state.leftovers)?;
        self.load(Load::ResidualsAgain)?;
        self.gauss_newton(rank, Some(DeletedFrom::FullRank))
    }

    fn load(&mut self, load: Load) -> Answer<(), B> {
        let state = &mut self.state;
        state.counters.functions +=
            self.backend
                .load(load, &state.x, &self.residuals, &state.constraints)?;
        state.counters.jacobians += 1;
        Ok(())
    }

    fn factorise(&mut self) -> Answer<Estimate, B> {
        let state = &mut self.state;
        self.backend.factorise(
            &state.working_set.members,
            &self.residuals,
            &state.constraints,
            &mut state.leftovers,
        )
    }

    fn gauss_newton(
        &mut self,
        constraints: ConstraintRank,
        deleted: Option<DeletedFrom>,
    ) -> Answer<Solved<B::Image>, B> {
        let (residual_rank, direction) = self
            .backend
            .gauss_newton(&self.residuals, &mut self.state.leftovers)?;
        self.leave_slope(&direction, deleted);
        Ok(Solved {
            constraints,
            residual_rank,
            direction,
            deleted,
        })
    }

    /// Writes the leftover s° as the computation of a direction does (Q2).
    pub(super) fn leave_slope(
        &mut self,
        direction: &Direction<B::Image>,
        deleted: Option<DeletedFrom>,
    ) {
        let slope = if deleted == Some(DeletedFrom::FullRank) {
            direction.deleted_slope
        } else if self.state.working_set.inactive.is_empty() {
            direction.constraint_image.last().copied()
        } else {
            None
        };
        if let Some(slope) = slope {
            self.state.leftovers.slope = slope;
        }
    }
}

fn multipliers_of(estimate: &Estimate) -> Multipliers {
    Multipliers {
        values: estimate.multipliers.clone(),
        row_lengths: estimate.row_lengths.clone(),
    }
}
