//! The two interfaces of `README.md` §6, behind which lie all matrices and all vectors of length m.
//!
//! This is the border between enlsip's own crates, which are released together. Programs that solve
//! problems have no need of it. Constraints and positions are counted from 0.

use super::{Counters, Exit};
use crate::{Evaluations, Snapshot, SnapshotError};

/// Why a back end cannot answer.
#[derive(Debug)]
pub enum Halt<E> {
    /// The run ends in an orderly way, at the point of the latest commit.
    Exit(Exit),
    /// The run fails.
    Error(E),
}

impl<E> From<Exit> for Halt<E> {
    fn from(exit: Exit) -> Self {
        Self::Exit(exit)
    }
}

/// What a back end returns.
pub type Answer<T, B> = Result<T, Halt<<B as Residuals>::Error>>;

/// Why r and c are evaluated (`README.md` §5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Occasion {
    /// The starting point, flag 1.
    Start,
    /// The first trial of a line search, flag 1.
    FirstTrial,
    /// A later trial or the check of the slope, flag −1.
    Trial,
    /// The end of a Newton step, flag −1.
    NewtonStep,
    /// The point that a failed step started from, flag −1.
    Return,
}

/// Which Jacobians are wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Load {
    /// Both, for a new linearisation.
    New,
    /// Both again, after a rejected deletion. A back end that still has them need do nothing.
    Again,
    /// J again, after a late deletion. A back end that still has it need do nothing.
    ResidualsAgain,
}

/// The values that survive in the original only by accident, and steer it in degenerate cases.
///
/// They matter only once A has been rank-deficient, the working set has become empty, or a
/// right-hand side has vanished. All start as zero.
#[derive(Clone, Debug, Default)]
pub struct Leftovers {
    /// ξ, of length n, which dependent constraints get as multipliers (Q1).
    pub scratch: Vec<f64>,
    /// s°, which is tested in place of the slope of a constraint deleted from a rank-deficient set (Q2).
    pub slope: f64,
    /// (η°, γ°) of the latest nontrivial rotation (Q2).
    pub chain: [f64; 2],
    /// (g_A, g_J) as last computed (Q4).
    pub balance: [f64; 2],
    /// The floor of the subspace dimension as last computed (Q4).
    pub floor: usize,
}

/// What is known of the working set's factors, also after a deletion.
#[derive(Clone, Copy, Debug, Default)]
pub struct ConstraintRank {
    /// κ_A.
    pub rank: usize,
    /// The norm of the gradient's part in the null space of A; 0 after deleting the only member.
    pub stationarity: f64,
}

/// What a factorisation of the working set yields (`working-set.md` §2, §3).
#[derive(Clone, Debug, Default)]
pub struct Estimate {
    /// κ_A and the stationarity residual.
    pub constraints: ConstraintRank,
    /// The first estimate λ, by position in the working set.
    pub multipliers: Vec<f64>,
    /// ℓ, likewise.
    pub row_lengths: Vec<f64>,
    /// ‖g‖.
    pub gradient_norm: f64,
    /// ‖Aᵀc‖, unscaled.
    pub violation_gradient_norm: f64,
}

/// The three sizes of a direction (`direction.md` §2).
#[derive(Clone, Copy, Debug, Default)]
pub struct DirectionSizes {
    /// ‖b₁‖: the part of the constraint values that it removes.
    pub constraints: f64,
    /// ‖d₁‖: the part of `residuals` that it removes.
    pub reducible: f64,
    /// ‖d‖: the linearised residuals after the move onto the constraints.
    pub residuals: f64,
}

/// A Gauss-Newton direction, full or truncated.
#[derive(Clone, Debug)]
pub struct Direction<Image> {
    /// p.
    pub step: Vec<f64>,
    /// Jp.
    pub image: Image,
    /// Ap, by position in the working set.
    pub constraint_image: Vec<f64>,
    /// ‖b₁‖, ‖d₁‖ and ‖d‖.
    pub sizes: DirectionSizes,
    /// The slope along p of the constraint deleted since the factorisation. It must be given if,
    /// and only if, there is one.
    pub deleted_slope: Option<f64>,
}

/// A triangular system that may be truncated (`direction.md` §4.3).
#[derive(Clone, Debug, Default)]
pub struct Profile {
    /// Its diagonal: κ_A entries of R, or min(m, n − κ_A) of U.
    pub diagonal: Vec<f64>,
    /// b or d, at least as long as the diagonal.
    pub right_side: Vec<f64>,
}

/// The outcome of `direction.md` §5.
#[derive(Clone, Debug)]
pub enum Newton {
    /// The direction p.
    Step(Vec<f64>),
    /// The reduced Hessian is not positive definite. The original is left with a vector (y₁, z),
    /// and after five Newton steps in a row follows it (Q9). Without one, the attempt is always abandoned.
    Indefinite(Option<Vec<f64>>),
}

/// The five moments mᵢⱼ = vᵢᵀvⱼ of the quartic model (`step.md` §5.1).
#[derive(Clone, Copy, Debug)]
pub struct Moments {
    /// v₀ᵀv₁.
    pub m01: f64,
    /// v₀ᵀv₂.
    pub m02: f64,
    /// ‖v₁‖².
    pub m11: f64,
    /// v₁ᵀv₂.
    pub m12: f64,
    /// ‖v₂‖².
    pub m22: f64,
}

/// The quartic model ½‖v₀ + αv₁ + α²v₂‖² of one line search, but for the residuals' part of v₂.
pub struct Line<'a, B: Residuals + ?Sized> {
    /// r: the first m entries of v₀.
    pub residuals: &'a mut B::Vector,
    /// Jp: the first m entries of v₁.
    pub image: &'a mut B::Image,
    /// The last l entries of v₀, v₁ and v₂.
    pub constraints: [Vec<f64>; 3],
}

/// Vectors of length m. Where they are mutable, the dense back end leaves its round trips in them.
pub trait Residuals {
    /// The back end's own failures.
    type Error;
    /// r at some point.
    type Vector: Clone;
    /// Jp.
    type Image;
    /// The first m entries of v₂.
    type Bend;

    /// Evaluates r, and c into `constraints`. `None` means that one of them is not computable or
    /// not finite.
    fn evaluate(
        &mut self,
        x: &[f64],
        occasion: Occasion,
        constraints: &mut [f64],
    ) -> Answer<Option<Self::Vector>, Self>;

    /// ‖r‖.
    fn norm(&self, residuals: &Self::Vector) -> f64;

    /// (‖Jp‖², rᵀJp), given S_r (`step.md` §2).
    fn products(
        &mut self,
        residuals: &mut Self::Vector,
        image: &mut Self::Image,
        sum_of_squares: f64,
    ) -> Answer<(f64, f64), Self>;

    /// Completes v₂ = ((trial − r)/α − Jp)/α, and takes the moments over all m + l entries.
    fn fit(
        &mut self,
        line: &mut Line<'_, Self>,
        trial: &Self::Vector,
        step_length: f64,
    ) -> Answer<(Self::Bend, Moments), Self>;

    /// ½‖v₀ + αv₁ + α²v₂‖², over all m + l entries.
    fn model_value(
        &mut self,
        line: &Line<'_, Self>,
        bend: &Self::Bend,
        step_length: f64,
    ) -> Answer<f64, Self>;

    /// Adds to a snapshot what gives back `residuals`, and whatever else the back end carries
    /// between iterations. After a stalled step, r need not be that of the state's x (Q6).
    fn save(&self, residuals: &Self::Vector, snapshot: &mut Snapshot);

    /// Reads what [`save`](Self::save) wrote.
    fn resume(&mut self, snapshot: &Snapshot) -> Result<Self::Vector, SnapshotError>;

    /// The evaluations to report, given ENLSIP's own count of them.
    fn evaluations(&self, counters: Counters) -> Evaluations {
        Evaluations {
            residuals: counters.functions,
            jacobians: counters.jacobians,
            passes: counters.functions + counters.jacobians,
        }
    }
}

/// The linear algebra of one linearisation.
///
/// The order of calls is [`load`](Self::load), [`factorise`](Self::factorise), perhaps
/// [`delete`](Self::delete), [`gauss_newton`](Self::gauss_newton). A rejected deletion repeats that
/// without the deletion; a late one goes on with `delete`, `load` and `gauss_newton`. All other
/// calls follow a Gauss-Newton direction. Those marked † depend on the reference's pivoting, and
/// are made only where they can change a decision or a leftover.
pub trait Algebra: Residuals {
    /// Evaluates Jacobians, and returns the number of evaluations of r spent on differences.
    /// An entry that is not finite ends the run with [`Exit::NotFinite`].
    fn load(
        &mut self,
        load: Load,
        x: &[f64],
        residuals: &Self::Vector,
        constraints: &[f64],
    ) -> Answer<usize, Self>;

    /// Factorises the gradients of the constraints in `working`, given the values of all.
    fn factorise(
        &mut self,
        working: &[usize],
        residuals: &Self::Vector,
        constraints: &[f64],
        leftovers: &mut Leftovers,
    ) -> Answer<Estimate, Self>;

    /// Updates the factors for the loss of one position of the working set (`working-set.md` §5).
    fn delete(
        &mut self,
        position: usize,
        leftovers: &mut Leftovers,
    ) -> Answer<ConstraintRank, Self>;

    /// κ_J and the Gauss-Newton direction (`direction.md` §1).
    fn gauss_newton(
        &mut self,
        residuals: &Self::Vector,
        leftovers: &mut Leftovers,
    ) -> Answer<(usize, Direction<Self::Image>), Self>;

    /// The multipliers of the linear subproblem, at full ranks (`working-set.md` §6).
    fn second_estimate(
        &mut self,
        residuals: &Self::Vector,
        direction: &Direction<Self::Image>,
    ) -> Answer<Vec<f64>, Self>;

    /// ∇cᵢᵀp for each of the constraints listed.
    fn slopes(&mut self, constraints: &[usize], step: &[f64]) -> Answer<Vec<f64>, Self>;

    /// Takes the curvature Σ rᵢ∇²rᵢ − Σ λᵢ∇²cᵢ for the next [`newton`](Self::newton), and returns
    /// the number of evaluations of r spent. It is not asked for when κ_A = n.
    fn load_curvature(
        &mut self,
        x: &[f64],
        residuals: &Self::Vector,
        working: &[usize],
        multipliers: &[f64],
    ) -> Answer<usize, Self>;

    /// Newton's direction. It never follows a deletion.
    fn newton(&mut self, residuals: &Self::Vector) -> Answer<Newton, Self>;

    /// Whether to keep the Gauss-Newton direction, with no call marked †, when subspace
    /// minimisation is sure to choose the full dimensions (`direction.md` §6). That changes
    /// rounding, and leaves the balance pair and the floor as they were.
    fn takes_shortcuts(&self) -> bool;

    /// † ‖d[1..count]‖ of the Gauss-Newton direction, whatever directions have followed it.
    fn head_norm(&mut self, count: usize) -> Answer<f64, Self>;

    /// † Stabilises a working set of full rank, and returns the balance pair (`direction.md` §4.1).
    fn stabilise(&mut self, residuals: &Self::Vector) -> Answer<[f64; 2], Self>;

    /// † The diagonal of R, and b.
    fn constraint_profile(&mut self) -> Answer<Profile, Self>;

    /// † The diagonal of U, and d for ω_A = `dimension`.
    fn residual_profile(
        &mut self,
        residuals: &Self::Vector,
        dimension: usize,
    ) -> Answer<Profile, Self>;

    /// † The direction for the dimensions [ω_A, ω_J] (`direction.md` §2).
    fn truncated(
        &mut self,
        residuals: &Self::Vector,
        dimensions: [usize; 2],
        leftovers: &mut Leftovers,
    ) -> Answer<Direction<Self::Image>, Self>;
}
