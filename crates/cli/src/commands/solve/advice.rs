//! What an ending other than convergence means, and what to try.

use enlsip::Status;

use super::ending::Ending;
use crate::format;

/// The most constraints that a message names.
const MOST_NAMED: usize = 12;

pub fn of(ending: &Ending) -> Option<String> {
    let record = &ending.record;
    let go_on = match &ending.checkpoint {
        Some(path) if path.exists() => "run the command again: it resumes from the checkpoint",
        Some(_) => "run the command again: it starts afresh, since no state has been saved",
        None => {
            "give the result file (--output) to --start-from; with --checkpoint a run resumes exactly"
        }
    };
    let mut advice = match ending.status {
        Status::Converged => return None,
        Status::IterationLimit => format!(
            "The limit on iterations was reached first; the best point so far is reported.\n\
             To go on, raise --max-iterations and {go_on}."
        ),
        Status::TimeLimit => format!(
            "The time limit was reached first; the best point so far is reported.\n\
             To go on, {go_on}."
        ),
        Status::Failed => format!(
            "A failure of the system stopped the run; the best point so far is reported.\n\
             Once its cause is mended, {go_on}."
        ),
        Status::Infeasible => format!(
            "The constraints could not be met. In conflict: {}.\n\
             The finding is local: no point near the one reported violates them less, but another \
             start may lead to a feasible one. Check their limits and signs, relax one, or start \
             elsewhere.",
            format::some(
                ending.blamed.iter().cloned(),
                ending.blamed.len(),
                MOST_NAMED
            )
        ),
        Status::NotComputable => format!(
            "The model cannot be computed: {}.\n\
             Choose a start where every formula has a finite value and slope, and add bounds that \
             keep the arguments of log, sqrt and powers in their domains.",
            ending.blamed.first().map_or(
                "at or near the point reported, a value or a derivative overflows or is undefined",
                String::as_str
            )
        ),
        Status::Stalled if record.exit_code.is_some_and(|code| code > 0) => {
            "The classic method's own tests of convergence are met, but the point is no minimum: it \
             fails the check of optimality, or further steps lower the sum of squares.\n\
             Solve with the modern method, or tighten --relative-tolerance and --step-tolerance."
                .to_owned()
        }
        Status::Stalled => "No step makes progress, yet the best point, which is reported, does \
             not pass the check of optimality.\n\
             Look for a jump or a kink of `where`, or a domain's edge, at that point, and for \
             parameters that run away; bound them, smooth the formula, or start elsewhere."
            .to_owned(),
        _ => format!(
            "The run was stopped before it converged; the best point so far is reported.\n\
             To go on, {go_on}."
        ),
    };
    let is_numerical = !matches!(
        ending.status,
        Status::TimeLimit | Status::Interrupted | Status::Failed
    );
    if (1..ending.parts.count).contains(&ending.parts.unconverged) && is_numerical {
        advice += "\nThis concerns only the parts that did not converge; the others are solved.";
    }
    if record.exit_code.is_some() && is_numerical {
        advice += "\nThe modern method, which is the default, solves many problems that the classic one cannot.";
    }
    Some(advice)
}
