//! Gauss-Newton directions, full and truncated (`direction.md` §1, §2).

use enlsip_core::classic::Options;
use enlsip_core::classic::arithmetic::{dot, head_norm, norm, unless};
use enlsip_core::classic::backend::{
    ConstraintRank, Direction, DirectionSizes, Estimate, Leftovers, Profile,
};

use super::constraints::ConstraintFactors;
use super::qr::Qr;
use crate::Matrix;
use crate::matrix::{add_multiple, padded};

/// The factors of: minimise ‖r + Jp‖ subject to Ap = −c.
///
/// The methods are those of `enlsip_core::classic::backend::Algebra`, and must be called in the
/// order that it describes.
#[derive(Clone, Debug, Default)]
pub struct Factors {
    pub(super) constraints: ConstraintFactors,
    /// J₁: J on the range of Aᵀ.
    pub(super) range_jacobian: Matrix,
    /// Q₃ᵀ J₂ P₃ = (U; 0), for J on the null space of A.
    pub(super) reduced: Qr,
    /// κ_J.
    reduced_rank: usize,
    rank_tolerance: f64,
    /// d of the Gauss-Newton direction.
    gauss_newton_side: Vec<f64>,
}

/// The move onto the constraints, and the residuals after it (§2, steps 2–4).
struct RangeStep {
    /// y₁, before P₂.
    coordinates: Vec<f64>,
    /// J₁y₁.
    image: Vec<f64>,
    /// ‖d‖, taken before the reflections.
    residual_norm: f64,
    /// d.
    right_side: Vec<f64>,
}

impl Factors {
    /// Factorises the working set. `normals` is Aᵀ, n×t with t ≤ n; `values` is c by position in
    /// the working set; `gradient` is Jᵀr.
    pub fn new(
        normals: Matrix,
        values: &[f64],
        gradient: Vec<f64>,
        options: &Options,
        leftovers: &mut Leftovers,
    ) -> (Self, Estimate) {
        let (constraints, estimate) =
            ConstraintFactors::new(normals, values, gradient, options, leftovers);
        let factors = Self {
            constraints,
            rank_tolerance: options.rank_tolerance,
            ..Self::default()
        };
        (factors, estimate)
    }

    /// Deletes one position of the working set by Givens rotations, at most once. It frees the
    /// factors of J, which no longer apply.
    pub fn delete(&mut self, position: usize, leftovers: &mut Leftovers) -> ConstraintRank {
        self.range_jacobian = Matrix::default();
        self.reduced = Qr::default();
        self.constraints.delete(position, leftovers)
    }

    /// Factorises J in its own storage, and returns κ_J with the Gauss-Newton direction (`GNSRCH`).
    pub fn gauss_newton(
        &mut self,
        mut jacobian: Matrix,
        residuals: &[f64],
        leftovers: &mut Leftovers,
    ) -> (usize, Direction<Vec<f64>>) {
        let constraints = &mut self.constraints;
        let rank = constraints.rank;
        if rank < constraints.count() {
            constraints.stabilise();
        }
        // Without a reflection in Q, the original also leaves out G and P₂ (Q2).
        if constraints.q.steps() > 0 {
            constraints.q.reflect_rows(&mut jacobian);
            if let Some(deletion) = &constraints.deletion {
                deletion.rotate_columns(&mut jacobian);
            }
            if let Some(qr) = &constraints.stabilised {
                qr.permute(&mut jacobian.columns);
            }
        }
        let null_columns = jacobian.columns.split_off(rank);
        let nullity = null_columns.len() as f64;
        self.reduced = Qr::new(Matrix::from_columns(residuals.len(), null_columns), None);
        self.range_jacobian = jacobian;

        let diagonal = self.reduced.diagonal();
        let largest = diagonal.first().map_or(0.0, |entry| entry.abs());
        let negligible = nullity.sqrt() * self.rank_tolerance * largest;
        self.reduced_rank = (diagonal.iter())
            .take_while(|entry| unless(entry.abs() <= negligible))
            .count();

        let range = self.range_step(residuals, rank);
        self.gauss_newton_side.clone_from(&range.right_side);
        let direction = self.direction(range, [rank, self.reduced_rank], leftovers);
        (self.reduced_rank, direction)
    }

    /// Solves Aᵀλ = Jᵀ(r + Jp), given Jp of the Gauss-Newton direction (`LEAEST`).
    pub fn second_estimate(&self, residuals: &[f64], image: &[f64]) -> Vec<f64> {
        let linearised: Vec<f64> = residuals.iter().zip(image).map(|(r, jp)| r + jp).collect();
        let gradient = self.range_jacobian.transpose_times(&linearised);
        let constraints = &self.constraints;
        constraints.multipliers(&constraints.solve_transposed(&gradient))
    }

    /// ‖d[1..count]‖ of the Gauss-Newton direction.
    pub fn head_norm(&self, count: usize) -> f64 {
        head_norm(&self.gauss_newton_side, count)
    }

    /// Stabilises a working set of full rank, and returns the balance pair (§4.1).
    pub fn stabilise(&mut self, residuals: &[f64]) -> [f64; 2] {
        let qr = self.constraints.stabilise();
        qr.permute(&mut self.range_jacobian.columns);
        let mut side: Vec<f64> = residuals.iter().map(|r| -r).collect();
        self.reduced.reflect(self.reduced_rank, &mut side);
        let gradient = self.reduced.upper_transpose_times(self.reduced_rank, &side);
        [self.constraints.balance(), dot(&gradient, &gradient).sqrt()]
    }

    /// The diagonal of R, and b.
    pub fn constraint_profile(&self) -> Profile {
        let stabilised = self.constraints.stabilised.as_ref();
        Profile {
            diagonal: stabilised.map(Qr::diagonal).unwrap_or_default(),
            right_side: self.constraints.right_side.clone(),
        }
    }

    /// The diagonal of U, and d for ω_A = `dimension`.
    pub fn residual_profile(&self, residuals: &[f64], dimension: usize) -> Profile {
        Profile {
            diagonal: self.reduced.diagonal(),
            right_side: self.range_step(residuals, dimension).right_side,
        }
    }

    /// The direction for the dimensions [ω_A, ω_J] (`SUBDIR`).
    pub fn truncated(
        &self,
        residuals: &[f64],
        dimensions: [usize; 2],
        leftovers: &mut Leftovers,
    ) -> Direction<Vec<f64>> {
        let range = self.range_step(residuals, dimensions[0]);
        self.direction(range, dimensions, leftovers)
    }

    fn range_step(&self, residuals: &[f64], dimension: usize) -> RangeStep {
        let coordinates = self.constraints.range_step(dimension);
        let image = self.range_jacobian.times(&coordinates[..dimension]);
        let mut right_side: Vec<f64> = residuals.iter().zip(&image).map(|(r, s)| -r - s).collect();
        let residual_norm = norm(&right_side);
        self.reduced.reflect(self.reduced_rank, &mut right_side);
        RangeStep {
            coordinates,
            image,
            residual_norm,
            right_side,
        }
    }

    fn direction(
        &self,
        range: RangeStep,
        [range_dimension, null_dimension]: [usize; 2],
        leftovers: &mut Leftovers,
    ) -> Direction<Vec<f64>> {
        let (constraints, reduced) = (&self.constraints, &self.reduced);
        let mut y = range.coordinates;
        if let Some(qr) = &constraints.stabilised {
            qr.permute_back(qr.steps(), &mut y);
        }
        let mut null_step = reduced.solve(null_dimension, &range.right_side);
        reduced.permute_back(reduced.steps(), &mut null_step);
        y.append(&mut null_step);
        if let Some(deletion) = &constraints.deletion {
            deletion.rotate_step(&mut y, leftovers);
        }
        let mut step = y.clone();
        constraints.q.reflect_back(constraints.q.steps(), &mut step);

        let mut image = padded(&range.right_side, null_dimension, range.image.len());
        reduced.reflect_back(self.reduced_rank, &mut image);
        add_multiple(&mut image, 1.0, &range.image);
        Direction {
            deleted_slope: constraints.deleted_slope(&y, &step),
            step,
            image,
            constraint_image: constraints.image(range_dimension),
            sizes: DirectionSizes {
                constraints: head_norm(&constraints.right_side, range_dimension),
                reducible: head_norm(&range.right_side, null_dimension),
                residuals: range.residual_norm,
            },
        }
    }
}
