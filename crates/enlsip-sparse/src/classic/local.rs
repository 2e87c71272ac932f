//! One linearisation of the classic method. It is sparse while the ranks are full and the direction
//! is whole; otherwise the reference's algebra repeats it on the compressed problem, and takes over.

use enlsip_core::classic::Options;
use enlsip_core::classic::backend::{
    ConstraintRank, Direction, DirectionSizes, Estimate, Leftovers, Newton,
};
use enlsip_dense::Matrix;

use super::DENSE_STEP_LIMIT;
use super::compressed::Compressed;
use super::constrained::{Constrained, Context};
use super::curvature::Hessian;
use super::members::Gradients;
use super::rank::{self, Rank};
use crate::kkt::NegativeCurvature;
use crate::linearise::Point;
use crate::problem::vector::{arbitrary, combine, dot, norm, norm_of};
use crate::{Error, Problem};

/// What stays the same through one linearisation, and its working set.
pub(super) struct Setting<'a> {
    pub problem: &'a Problem<'a>,
    pub options: &'a Options,
    pub bounds: &'a [(usize, f64)],
    pub point: Point,
    pub members: Vec<usize>,
}

impl Setting<'_> {
    pub fn context(&self) -> Context<'_> {
        let gradients = Gradients {
            general: &self.point.jacobian,
            bounds: self.bounds,
        };
        Context {
            problem: self.problem,
            point: &self.point,
            gradients,
            members: &self.members,
        }
    }
}

pub(super) struct Local<'a> {
    setting: Setting<'a>,
    /// c, by position in the working set.
    values: Vec<f64>,
    /// The position, number and value of the constraint deleted since the factorisation.
    deleted: Option<(usize, usize, f64)>,
    projection: Option<Constrained>,
    least_squares: Option<Constrained>,
    /// −A⁺c, the shortest step onto the linearised constraints.
    range_step: Vec<f64>,
    /// The multipliers of the sparse Gauss-Newton direction.
    multipliers: Vec<f64>,
    compressed: Option<Compressed>,
    has_gone_dense: bool,
    hessian: Option<Hessian>,
}

impl<'a> Local<'a> {
    pub fn new(setting: Setting<'a>) -> Self {
        Self {
            setting,
            values: Vec::new(),
            deleted: None,
            projection: None,
            least_squares: None,
            range_step: Vec::new(),
            multipliers: Vec::new(),
            compressed: None,
            has_gone_dense: false,
            hessian: None,
        }
    }

    pub fn context(&self) -> Context<'_> {
        self.setting.context()
    }

    pub fn factorise(
        &mut self,
        working: &[usize],
        constraints: &[f64],
        leftovers: &mut Leftovers,
    ) -> Result<Estimate, Error> {
        self.setting
            .problem
            .ledger
            .work
            .borrow_mut()
            .refactorisations += 1;
        self.setting.members = working.to_vec();
        self.values = working.iter().map(|&i| constraints[i]).collect();
        (
            self.deleted,
            self.projection,
            self.least_squares,
            self.compressed,
        ) = (None, None, None, None);
        let context = self.setting.context();
        let mut is_held = vec![false; context.point.x.len()];
        let mut bounds = working.iter().filter_map(|&i| context.gradients.bound(i));
        let rank = if bounds.any(|(j, _)| std::mem::replace(&mut is_held[j], true)) {
            Rank::Deficient
        } else {
            let divisors = self.divisors();
            let projection = self.projection.insert(Constrained::projection(context));
            rank::of_constraints(context, projection, &divisors, self.setting.options)
        };
        if self.needs_dense(rank) {
            return self.compress(leftovers);
        }
        let (constraints, multipliers) = self.project();
        let context = self.setting.context();
        let mut right_side = vec![0.0; is_held.len()];
        for (&member, value) in working.iter().zip(&self.values) {
            context
                .gradients
                .entries(member)
                .for_each(|(j, entry)| right_side[j] += entry * value);
        }
        let scaling = self.setting.options.row_scaling;
        Ok(Estimate {
            constraints,
            multipliers,
            row_lengths: if scaling {
                self.divisors()
            } else {
                self.row_lengths()
            },
            gradient_norm: norm(&context.point.fit.gradient),
            violation_gradient_norm: norm(&right_side),
        })
    }

    /// A doubtful rank is left to the dense algebra if the problem is small enough for it. A larger
    /// problem has no reference run to follow, so the sparse direction is used.
    fn needs_dense(&self, rank: Rank) -> bool {
        rank == Rank::Deficient
            || (rank == Rank::Doubtful && self.setting.point.x.len() <= DENSE_STEP_LIMIT)
    }

    fn row_lengths(&self) -> Vec<f64> {
        let Context {
            gradients, members, ..
        } = self.context();
        members
            .iter()
            .map(|&i| norm_of(gradients.entries(i).map(|(_, entry)| entry)))
            .collect()
    }

    /// What row scaling divides each member by.
    fn divisors(&self) -> Vec<f64> {
        let scaling = self.setting.options.row_scaling;
        self.row_lengths()
            .into_iter()
            .map(|length| if scaling && length > 0.0 { length } else { 1.0 })
            .collect()
    }

    fn targets(&self) -> Vec<f64> {
        self.values.iter().map(|value| -value).collect()
    }

    /// The stationarity residual and the first estimate (AAᵀ)⁻¹(Ag − c); also sets the range step.
    fn project(&mut self) -> (ConstraintRank, Vec<f64>) {
        let (context, targets) = (self.setting.context(), self.targets());
        let projection = self
            .projection
            .get_or_insert_with(|| Constrained::projection(context));
        let downhill = |step: &[f64]| combine(step, &context.point.fit.gradient, |p, g| p + g);
        let along = projection.solve(context, downhill, &vec![0.0; targets.len()]);
        let across = projection.solve(context, <[f64]>::to_vec, &targets);
        self.range_step = across.step;
        let has_room = targets.len() < self.range_step.len();
        let rank = ConstraintRank {
            rank: targets.len(),
            stationarity: if has_room { norm(&along.step) } else { 0.0 },
        };
        (
            rank,
            combine(&along.multipliers, &across.multipliers, |first, second| {
                first + second
            }),
        )
    }

    pub fn delete(&mut self, position: usize, leftovers: &mut Leftovers) -> ConstraintRank {
        self.setting.problem.ledger.work.borrow_mut().updates += 1;
        let member = self.setting.members.remove(position);
        self.deleted = Some((position, member, self.values.remove(position)));
        if let Some(compressed) = &mut self.compressed {
            return compressed.factors.delete(position, leftovers);
        }
        let context = self.setting.context();
        for factors in [&mut self.projection, &mut self.least_squares] {
            // An eviction can leave an equality where an inequality may be deleted (Q3).
            if member < context.problem.constraints.equalities() {
                *factors = None;
            }
            factors
                .iter_mut()
                .for_each(|factors| factors.update(context));
        }
        let (rank, _) = self.project();
        if self.values.is_empty() {
            ConstraintRank::default()
        } else {
            rank
        }
    }

    pub fn gauss_newton(
        &mut self,
        leftovers: &mut Leftovers,
    ) -> Result<(usize, Direction<Vec<f64>>), Error> {
        if self.compressed.is_none() {
            let (context, targets) = (self.setting.context(), self.targets());
            let least_squares = self
                .least_squares
                .get_or_insert_with(|| Constrained::least_squares(context));
            let rank = rank::of_residuals(context, least_squares, self.setting.options);
            let solved =
                least_squares.solve(context, |step| context.linearised_gradient(step), &targets);
            if !self.needs_dense(rank) {
                self.multipliers = solved.multipliers;
                return Ok((
                    solved.step.len() - targets.len(),
                    self.whole_direction(solved.step),
                ));
            }
        }
        let (rank, direction) = self.compressed(leftovers)?.gauss_newton(leftovers);
        Ok((rank, by_step(direction)))
    }

    /// The Gauss-Newton direction with its sizes in their intrinsic form (`direction.md` §6).
    fn whole_direction(&self, step: Vec<f64>) -> Direction<Vec<f64>> {
        let (context, range) = (self.context(), &self.range_step);
        let along = combine(&step, range, |p, range| p - range);
        let has_room = self.values.len() < step.len();
        let reducible = if has_room {
            dot(&along, &context.normal_times(&along)).max(0.0)
        } else {
            0.0
        };
        let change = dot(range, &context.linearised_gradient(range))
            + dot(range, &context.point.fit.gradient);
        Direction {
            sizes: DirectionSizes {
                constraints: norm(&combine(
                    &self.values,
                    &self.divisors(),
                    |value, divisor| value / divisor,
                )),
                reducible: reducible.sqrt(),
                residuals: (context.point.fit.sum_of_squares + change)
                    .max(reducible)
                    .sqrt(),
            },
            constraint_image: self.targets(),
            deleted_slope: self
                .deleted
                .map(|(_, member, _)| context.gradients.slope(member, &step)),
            image: step.clone(),
            step,
        }
    }

    pub fn second_estimate(&self) -> Vec<f64> {
        match &self.compressed {
            Some(dense) => dense
                .factors
                .second_estimate(&dense.residuals, &dense.image),
            None => self.multipliers.clone(),
        }
    }

    pub fn load_curvature(&mut self, multipliers: &[f64]) {
        let Setting {
            problem,
            point,
            members,
            ..
        } = &self.setting;
        let mut general = vec![0.0; problem.constraint_count()];
        for (&member, &multiplier) in members
            .iter()
            .zip(multipliers)
            .filter(|(i, _)| **i < problem.constraint_count())
        {
            general[member] = multiplier;
        }
        self.hessian = Some(Hessian::new(problem, &point.x, general));
    }

    pub fn newton(&mut self) -> Result<Newton, Error> {
        let hessian = self.hessian.take();
        if self.compressed.is_none() {
            let Some(hessian) = &hessian else {
                return Ok(Newton::Step(self.range_step.clone()));
            };
            match self.sparse_newton(hessian) {
                Ok(Some(step)) => return Ok(Newton::Step(step)),
                Ok(None) if self.needs_dense(Rank::Doubtful) => {}
                _ => return Ok(Newton::Indefinite(None)),
            }
        }
        let Setting { problem, point, .. } = &self.setting;
        let curvature =
            hessian.map_or_else(Matrix::default, |hessian| hessian.to_dense(problem, point));
        let dense = self.dense()?;
        Ok(dense.factors.newton(&dense.residuals, curvature))
    }

    fn sparse_newton(&mut self, hessian: &Hessian) -> Result<Option<Vec<f64>>, NegativeCurvature> {
        let (context, targets) = (self.setting.context(), self.targets());
        let least_squares = self
            .least_squares
            .get_or_insert_with(|| Constrained::least_squares(context));
        let curvature = |step: &[f64]| hessian.times(context.problem, context.point, step);
        // The gradient may lack the direction of negative curvature; an arbitrary right-hand side does not.
        let right_side = combine(
            &arbitrary(self.range_step.len()),
            &context.point.fit.norms,
            |a, norm| (a - 1.4) * norm,
        );
        let shifted = |step: &[f64]| {
            combine(
                &context.normal_times(step),
                &right_side,
                |image, right_side| image - right_side,
            )
        };
        least_squares.solve_curved(context, shifted, curvature, &vec![0.0; targets.len()])?;
        least_squares.solve_curved(
            context,
            |step| context.linearised_gradient(step),
            curvature,
            &targets,
        )
    }

    pub fn is_sparse(&self) -> bool {
        self.compressed.is_none()
    }

    /// Factorises the working set densely, as it stood before any deletion.
    fn compress(&mut self, leftovers: &mut Leftovers) -> Result<Estimate, Error> {
        let parameters = self.setting.point.x.len();
        if parameters > DENSE_STEP_LIMIT {
            return Err(Error::DenseStep {
                parameters,
                limit: DENSE_STEP_LIMIT,
            });
        }
        let is_first = !std::mem::replace(&mut self.has_gone_dense, true);
        self.setting.problem.ledger.work.borrow_mut().dense_steps += usize::from(is_first);
        let (mut members, mut values) = (self.setting.members.clone(), self.values.clone());
        if let Some((position, member, value)) = self.deleted {
            members.insert(position, member);
            values.insert(position, value);
        }
        let context = Context {
            members: &members,
            ..self.context()
        };
        let (mut compressed, estimate) =
            Compressed::new(context, &values, self.setting.options, leftovers);
        if let Some((position, ..)) = self.deleted {
            compressed.factors.delete(position, leftovers);
        }
        self.compressed = Some(compressed);
        Ok(estimate)
    }

    fn compressed(&mut self, leftovers: &mut Leftovers) -> Result<&mut Compressed, Error> {
        if self.compressed.is_none() {
            self.compress(leftovers)?;
        }
        Ok(self.compressed.as_mut().expect("compress has made it"))
    }

    /// The dense factors with their Gauss-Newton direction, for an operation that needs pivoting.
    pub fn dense(&mut self) -> Result<&mut Compressed, Error> {
        // The method has already read this linearisation's leftovers, so these are discarded.
        let mut leftovers = Leftovers {
            scratch: self.setting.point.x.clone(),
            ..Leftovers::default()
        };
        let is_new = self.is_sparse();
        let compressed = self.compressed(&mut leftovers)?;
        if is_new {
            compressed.gauss_newton(&mut leftovers);
        }
        Ok(compressed)
    }
}

/// A dense direction with p itself standing for Jp.
pub(super) fn by_step(direction: Direction<Vec<f64>>) -> Direction<Vec<f64>> {
    Direction {
        image: direction.step.clone(),
        ..direction
    }
}
