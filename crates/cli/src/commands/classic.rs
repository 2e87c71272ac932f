//! The flags of the classic method.

use clap::{Args, ValueEnum};
use enlsip::{Options, WeightNorm};

#[derive(Debug, Default, PartialEq, Args)]
#[command(next_help_heading = "Classic method (ε is 2.2e-16)")]
pub struct Classic {
    /// TOL: decides the ranks of both Jacobians [default: √ε]
    #[arg(long, value_name = "T", allow_hyphen_values = true)]
    rank_tolerance: Option<f64>,

    /// EPSREL: converged when no more than this share of the residual can be removed [default: √ε]
    #[arg(long, value_name = "T", allow_hyphen_values = true)]
    relative_tolerance: Option<f64>,

    /// EPSABS: converged when the norm of the residual is no larger [default: ε]
    #[arg(long, value_name = "T", allow_hyphen_values = true)]
    absolute_tolerance: Option<f64>,

    /// EPSX: converged when a step is shorter than this share of x [default: √ε]
    #[arg(long, value_name = "T", allow_hyphen_values = true)]
    step_tolerance: Option<f64>,

    /// EPSH: the violation that convergence allows [default: √ε]
    #[arg(long, value_name = "T", allow_hyphen_values = true)]
    constraint_tolerance: Option<f64>,

    /// NORM: that of the penalty weights; above 100 parameters always maximum [default: euclidean]
    #[arg(long, value_enum, value_name = "NORM")]
    weight_norm: Option<NormName>,

    /// SCALE: give the gradients of the working constraints unit length
    #[arg(long)]
    row_scaling: bool,

    /// SEC: end with exit code -4 where a Newton step is needed
    #[arg(long)]
    no_newton: bool,

    /// W: the first penalty weights, one for all or one for each constraint and finite bound;
    /// 0 chooses one automatically [default: 0]
    #[arg(
        long,
        value_name = "W,...",
        value_delimiter = ',',
        allow_hyphen_values = true
    )]
    initial_weights: Vec<f64>,

    /// Make the dense solver take Jacobians by forward differences, not from the formulas
    #[arg(long, value_enum, value_name = "OF", num_args = 0..=1, require_equals = true, default_missing_value = "all")]
    pub differences: Option<Differenced>,

    /// The relative step of the dense solver's differences [default: √ε]
    #[arg(long, value_name = "STEP", allow_hyphen_values = true)]
    difference_step: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum NormName {
    Euclidean,
    #[value(alias = "max")]
    Maximum,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Differenced {
    All,
    Residuals,
    Constraints,
}

impl Classic {
    /// Puts the flags that were given into `options`. The solver checks their ranges.
    pub fn apply(&self, options: &mut Options) {
        let is_but = |other| self.differences.is_some_and(|it| it != other);
        options.differenced_residuals = is_but(Differenced::Constraints);
        options.differenced_constraints = is_but(Differenced::Residuals);
        let options = &mut options.classic;
        for (option, given) in [
            (&mut options.rank_tolerance, self.rank_tolerance),
            (&mut options.relative_tolerance, self.relative_tolerance),
            (&mut options.absolute_tolerance, self.absolute_tolerance),
            (&mut options.step_tolerance, self.step_tolerance),
            (&mut options.constraint_tolerance, self.constraint_tolerance),
            (&mut options.difference_step, self.difference_step),
        ] {
            *option = given.unwrap_or(*option);
        }
        if self.weight_norm == Some(NormName::Maximum) {
            options.weight_norm = WeightNorm::Maximum;
        }
        options.row_scaling = self.row_scaling;
        options.newton = !self.no_newton;
        options.initial_weights.clone_from(&self.initial_weights);
    }
}
