//! How a run of the classic method ends (`stopping.md` §4).

use super::Refusal;
use crate::Status;

// The convergence criteria. An exit code adds up those that are met, and a last digit.
pub(super) const RELATIVE_CRITERION: i32 = 10000;
pub(super) const ABSOLUTE_CRITERION: i32 = 2000;
pub(super) const STEP_CRITERION: i32 = 300;
pub(super) const NOISE_CRITERION: i32 = 40;

/// How a run of the classic method ended, in its own judgement.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Exit {
    /// Its convergence tests hold. The code is negated if an inactive constraint is not strictly satisfied.
    Convergence(i32),
    /// −1 or −8: the run did not start.
    Refused(Refusal),
    /// −2.
    IterationLimit,
    /// −4: a Newton step is needed but not allowed.
    NewtonForbidden,
    /// −6: the direction is not one of descent, or not finite, or its line search does not end (Q11).
    NoDescent,
    /// −7: the residuals or the constraints cannot be computed at the start.
    NotComputable,
    /// −10: stuck at a point where the constraints cannot be satisfied.
    Stuck,
    /// −11: a value or a derivative is not finite, at a point that the method cannot refuse (Q11).
    NotFinite,
    /// −12: the observer ended the run, with this status.
    Observer(Status),
    /// A callback ended the run, with this code below −10.
    Callback(i32),
}

impl Exit {
    /// The original's exit code.
    pub fn code(self) -> i32 {
        match self {
            Self::Convergence(code) | Self::Callback(code) => code,
            Self::Refused(Refusal::CrowdedStart { .. }) => -8,
            Self::Refused(_) => -1,
            Self::IterationLimit => -2,
            Self::NewtonForbidden => -4,
            Self::NoDescent => -6,
            Self::NotComputable => -7,
            Self::Stuck => -10,
            Self::NotFinite => -11,
            Self::Observer(_) => -12,
        }
    }
}

/// The meaning of a [`Solution::exit_code`](crate::Solution::exit_code), as a phrase.
pub fn meaning(exit_code: i32) -> String {
    let phrase = match exit_code {
        -1 => "the sizes or the options are not valid",
        -2 => "the iteration limit was reached",
        -4 => "a Newton step is needed but not allowed",
        -6 => "the search direction is not one of descent",
        -7 => "the residuals or the constraints cannot be computed at the start",
        -8 => "more constraints are active or violated at the start than there are parameters",
        -10 => "stuck at a point where the constraints cannot be satisfied",
        -11 => "a value or a derivative is not finite at a point that the method cannot refuse",
        _ => match convergence_meaning(exit_code) {
            Some(phrase) => return phrase,
            None if exit_code < -10 => "stopped by the caller",
            None => "not an exit code of ENLSIP",
        },
    };
    phrase.to_owned()
}

fn convergence_meaning(code: i32) -> Option<String> {
    let criteria = [
        (RELATIVE_CRITERION, "the predicted reduction is small"),
        (ABSOLUTE_CRITERION, "the sum of squares is small"),
        (STEP_CRITERION, "the last step was short"),
        (NOISE_CRITERION, "the next step is lost in rounding"),
    ];
    let mut rest = code.checked_abs()?;
    let mut met = Vec::new();
    for (criterion, phrase) in criteria {
        if rest >= criterion {
            rest -= criterion;
            met.push(phrase);
        }
    }
    let remark = match rest {
        0 => "",
        1 => "; a Jacobian is rank-deficient",
        2 => "; the last step was a subspace or Newton step",
        3 => "; the last step but one was a subspace or Newton step",
        4 => "; only the last step had unit length",
        _ => return None,
    };
    let warning = if code < 0 {
        "; a constraint outside the working set is not strictly satisfied"
    } else {
        ""
    };
    (!met.is_empty()).then(|| format!("{}{remark}{warning}", met.join(", ")))
}

#[cfg(test)]
mod tests {
    use super::meaning;

    #[test]
    fn a_code_is_taken_apart() {
        assert_eq!(
            meaning(10301),
            "the predicted reduction is small, the last step was short; a Jacobian is rank-deficient"
        );
        assert!(meaning(-40).ends_with("not strictly satisfied"));
        assert_eq!(meaning(-12), "stopped by the caller");
        assert_eq!(meaning(i32::MIN), "stopped by the caller");
        assert_eq!(meaning(3), "not an exit code of ENLSIP");
    }
}
