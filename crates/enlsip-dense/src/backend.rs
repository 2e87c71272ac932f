//! The two interfaces of the classic method, on stored vectors and matrices.

use std::convert::Infallible;
use std::mem::take;

use enlsip_core::classic::arithmetic::{
    all_finite, dot, joined_norm, norm, normalise, restore, square, sum,
};
use enlsip_core::classic::backend::{
    Algebra, Answer, ConstraintRank, Direction, Estimate, Leftovers, Line, Load, Moments, Newton,
    Occasion, Profile, Residuals,
};
use enlsip_core::classic::{Options, Sizes};
use enlsip_core::{Snapshot, SnapshotError};

use crate::Matrix;
use crate::algebra::Factors;
use crate::callbacks::{Callbacks, Function};
use crate::differences::Neighbourhood;
use crate::matrix::add_multiple;

/// The snapshot's entry for r.
const RESIDUALS: &str = "residuals";

/// The dense back end. Nothing in it outlives a linearisation.
pub(crate) struct Dense<'a> {
    callbacks: &'a mut dyn Callbacks,
    sizes: Sizes,
    options: &'a Options,
    /// J, until the factors take it over.
    jacobian: Matrix,
    /// The gradients of all constraints, l×n.
    constraint_jacobian: Matrix,
    /// Γ, until Newton's direction takes it over.
    curvature: Matrix,
    factors: Factors,
}

impl<'a> Dense<'a> {
    pub fn new(callbacks: &'a mut dyn Callbacks, sizes: Sizes, options: &'a Options) -> Self {
        Self {
            callbacks,
            sizes,
            options,
            jacobian: Matrix::default(),
            constraint_jacobian: Matrix::default(),
            curvature: Matrix::default(),
            factors: Factors::default(),
        }
    }

    fn near<'b>(&'b mut self, function: Function, x: &'b [f64]) -> Neighbourhood<'b> {
        Neighbourhood {
            callbacks: self.callbacks,
            function,
            x,
        }
    }
}

impl Residuals for Dense<'_> {
    type Error = Infallible;
    type Vector = Vec<f64>;
    type Image = Vec<f64>;
    type Bend = Vec<f64>;

    fn evaluate(
        &mut self,
        x: &[f64],
        occasion: Occasion,
        constraints: &mut [f64],
    ) -> Answer<Option<Vec<f64>>, Self> {
        let mut residuals = vec![0.0; self.sizes.residuals];
        let computable = (self.callbacks).pair(x, occasion, &mut residuals, constraints)?;
        let usable = computable && all_finite(&residuals) && all_finite(constraints);
        Ok(usable.then_some(residuals))
    }

    fn norm(&self, residuals: &Vec<f64>) -> f64 {
        norm(residuals)
    }

    fn products(
        &mut self,
        residuals: &mut Vec<f64>,
        image: &mut Vec<f64>,
        sum_of_squares: f64,
    ) -> Answer<(f64, f64), Self> {
        let (image_norm, residual_norm) = (norm(image), sum_of_squares.sqrt());
        normalise(image, image_norm);
        normalise(residuals, residual_norm);
        let slope = image_norm * residual_norm * dot(image, residuals);
        restore(image, image_norm);
        restore(residuals, residual_norm);
        Ok((square(image_norm), slope))
    }

    fn fit(
        &mut self,
        line: &mut Line<'_, Self>,
        trial: &Vec<f64>,
        step_length: f64,
    ) -> Answer<(Vec<f64>, Moments), Self> {
        let entries = trial
            .iter()
            .zip(line.residuals.iter())
            .zip(line.image.iter());
        let mut bend: Vec<f64> = entries
            .map(|((trial, value), slope)| ((trial - value) / step_length - slope) / step_length)
            .collect();
        let [values, slopes, bends] = &mut line.constraints;
        let moments = moments([
            [line.residuals, values],
            [line.image, slopes],
            [&mut bend, bends],
        ]);
        Ok((bend, moments))
    }

    fn model_value(
        &mut self,
        line: &Line<'_, Self>,
        bend: &Vec<f64>,
        step_length: f64,
    ) -> Answer<f64, Self> {
        let [values, slopes, bends] = &line.constraints;
        let entries = (line.residuals.iter().chain(values))
            .zip(line.image.iter().chain(slopes))
            .zip(bend.iter().chain(bends));
        let model = entries.map(|((v0, v1), v2)| v0 + step_length * (v1 + v2 * step_length));
        Ok(sum(model.map(square)) * 0.5)
    }

    fn save(&self, residuals: &Vec<f64>, snapshot: &mut Snapshot) {
        snapshot.put(RESIDUALS, residuals.iter().copied());
    }

    fn resume(&mut self, snapshot: &Snapshot) -> Result<Vec<f64>, SnapshotError> {
        let residuals = snapshot.vector(RESIDUALS, self.sizes.residuals)?;
        let finite = all_finite(residuals).then(|| residuals.to_vec());
        finite.ok_or_else(|| SnapshotError::new(RESIDUALS))
    }
}

/// The moments of three vectors, each in two parts, which keep their round trip (`step.md` §5.1).
fn moments(mut vectors: [[&mut [f64]; 2]; 3]) -> Moments {
    let norms = (vectors.each_ref()).map(|[head, tail]| joined_norm(head, tail));
    for (parts, norm) in vectors.iter_mut().zip(norms) {
        parts.iter_mut().for_each(|part| normalise(part, norm));
    }
    let entries = |i: usize| vectors[i][0].iter().chain(vectors[i][1].iter());
    let moment = |i, j| sum(entries(i).zip(entries(j)).map(|(a, b)| a * b)) * norms[i] * norms[j];
    let moments = Moments {
        m01: moment(0, 1),
        m02: moment(0, 2),
        m11: square(norms[1]),
        m12: moment(1, 2),
        m22: square(norms[2]),
    };
    for (parts, norm) in vectors.iter_mut().zip(norms) {
        parts.iter_mut().for_each(|part| restore(part, norm));
    }
    moments
}

impl Algebra for Dense<'_> {
    fn load(
        &mut self,
        load: Load,
        x: &[f64],
        residuals: &Vec<f64>,
        constraints: &[f64],
    ) -> Answer<usize, Self> {
        let step = self.options.difference_step;
        let both = load != Load::ResidualsAgain;
        if both {
            // Freed first, so that there is never a second copy.
            self.factors = Factors::default();
            self.constraint_jacobian = Matrix::default();
        }
        let (jacobian, differenced) = self
            .near(Function::Residuals, x)
            .jacobian(residuals, step)?;
        self.jacobian = jacobian;
        if both && !constraints.is_empty() {
            let mut near = self.near(Function::Constraints, x);
            self.constraint_jacobian = near.jacobian(constraints, step)?.0;
        }
        Ok(if differenced { x.len() } else { 0 })
    }

    fn factorise(
        &mut self,
        working: &[usize],
        residuals: &Vec<f64>,
        constraints: &[f64],
        leftovers: &mut Leftovers,
    ) -> Answer<Estimate, Self> {
        let rows = working.iter().map(|&i| self.constraint_jacobian.row(i));
        let normals = Matrix::from_columns(self.sizes.parameters, rows);
        let values: Vec<f64> = working.iter().map(|&i| constraints[i]).collect();
        let gradient = self.jacobian.transpose_times(residuals);
        let (factors, estimate) = Factors::new(normals, &values, gradient, self.options, leftovers);
        self.factors = factors;
        Ok(estimate)
    }

    fn delete(
        &mut self,
        position: usize,
        leftovers: &mut Leftovers,
    ) -> Answer<ConstraintRank, Self> {
        Ok(self.factors.delete(position, leftovers))
    }

    fn gauss_newton(
        &mut self,
        residuals: &Vec<f64>,
        leftovers: &mut Leftovers,
    ) -> Answer<(usize, Direction<Vec<f64>>), Self> {
        let jacobian = take(&mut self.jacobian);
        Ok(self.factors.gauss_newton(jacobian, residuals, leftovers))
    }

    fn second_estimate(
        &mut self,
        residuals: &Vec<f64>,
        direction: &Direction<Vec<f64>>,
    ) -> Answer<Vec<f64>, Self> {
        Ok(self.factors.second_estimate(residuals, &direction.image))
    }

    fn slopes(&mut self, constraints: &[usize], step: &[f64]) -> Answer<Vec<f64>, Self> {
        let all = self.constraint_jacobian.times(step);
        Ok(constraints.iter().map(|&index| all[index]).collect())
    }

    fn load_curvature(
        &mut self,
        x: &[f64],
        residuals: &Vec<f64>,
        working: &[usize],
        multipliers: &[f64],
    ) -> Answer<usize, Self> {
        let terms: Vec<_> = residuals.iter().copied().enumerate().collect();
        let mut near = self.near(Function::Residuals, x);
        self.curvature = near.curvature(residuals.len(), &terms)?;
        if !working.is_empty() {
            let terms = working.iter().copied().zip(multipliers.iter().copied());
            let length = self.sizes.constraints;
            let mut near = self.near(Function::Constraints, x);
            let of_constraints = near.curvature(length, &terms.collect::<Vec<_>>())?;
            for (total, part) in self
                .curvature
                .columns
                .iter_mut()
                .zip(&of_constraints.columns)
            {
                add_multiple(total, -1.0, part);
            }
        }
        Ok(2 * x.len() * (x.len() + 1))
    }

    fn newton(&mut self, residuals: &Vec<f64>) -> Answer<Newton, Self> {
        Ok(self.factors.newton(residuals, take(&mut self.curvature)))
    }

    fn takes_shortcuts(&self) -> bool {
        false
    }

    fn head_norm(&mut self, count: usize) -> Answer<f64, Self> {
        Ok(self.factors.head_norm(count))
    }

    fn stabilise(&mut self, residuals: &Vec<f64>) -> Answer<[f64; 2], Self> {
        Ok(self.factors.stabilise(residuals))
    }

    fn constraint_profile(&mut self) -> Answer<Profile, Self> {
        Ok(self.factors.constraint_profile())
    }

    fn residual_profile(
        &mut self,
        residuals: &Vec<f64>,
        dimension: usize,
    ) -> Answer<Profile, Self> {
        Ok(self.factors.residual_profile(residuals, dimension))
    }

    fn truncated(
        &mut self,
        residuals: &Vec<f64>,
        dimensions: [usize; 2],
        leftovers: &mut Leftovers,
    ) -> Answer<Direction<Vec<f64>>, Self> {
        Ok(self.factors.truncated(residuals, dimensions, leftovers))
    }
}
