//! How the solve ended, in words, and the evidence for it.

use crate::{Certificate, ParameterState, Status};
use enlsip_io::result::Record;
use maud::{Markup, html};

use super::markup::{name, number};
use enlsip_data::numerals::{counted, whole};

pub fn has_converged(record: &Record) -> bool {
    Status::from_name(&record.status) == Some(Status::Converged)
}

pub fn headline(record: &Record) -> &'static str {
    words(Status::from_name(&record.status)).0
}

pub fn section(record: &Record) -> Markup {
    let status = Status::from_name(&record.status);
    let (headline, meaning) = words(status);
    let tone = match status {
        Some(Status::Converged) => "good",
        Some(Status::Infeasible | Status::NotComputable) => "bad",
        _ => "unsure",
    };
    html! {
        div #verdict class={ "card " (tone) } {
            h3 { (headline) }
            p { (meaning) }
            (undetermined(record))
            dl.figures { (figures(record)) }
            @match &record.certificate {
                Some(certificate) => (conditions(certificate)),
                None => p.note { "No check of optimality was made at this point." },
            }
            p.note { (work(record)) }
        }
    }
}

fn words(status: Option<Status>) -> (&'static str, &'static str) {
    match status {
        Some(Status::Converged) => (
            "Converged",
            "This point meets the constraints and passed the check of optimality. That is local: \
             another start may fit better.",
        ),
        Some(Status::IterationLimit) => (
            "Not converged: the limit on iterations was reached",
            "This is the best point so far, and not known to be a minimum. To go on, give the \
             result file to --start-from.",
        ),
        Some(Status::TimeLimit) => (
            "Not converged: the time ran out",
            "The run ended at its time limit, with the best point that it had found. \
             Its checkpoint resumes it, and --start-from goes on from the result file.",
        ),
        Some(Status::Interrupted) => (
            "Not converged: the run was interrupted",
            "The run was stopped from outside, with the best point that it had found. \
             Its checkpoint resumes it, and --start-from goes on from the result file.",
        ),
        Some(Status::Failed) => (
            "Not converged: the system failed",
            "A failure such as a full disk or a lost rank stopped the run, with the best point that \
             it had found. --start-from goes on from the result file.",
        ),
        Some(Status::Stalled) => (
            "Not converged: the solver stalled",
            "No step improves on this point, yet it fails the check of optimality. Kinks in a \
             formula, the edge of its domain and parameters that run away are the usual causes.",
        ),
        Some(Status::Infeasible) => (
            "Not converged: the constraints could not be met",
            "This point violates the constraints listed above, and the solver found no way to \
             mend that. They may contradict each other, or another start may satisfy them.",
        ),
        Some(Status::NotComputable) => (
            "Not converged: the model could not be computed",
            "A formula or its derivative is not finite at this point, so nothing above is a fit. \
             Change the start, or bound the parameters to where the formulas are defined.",
        ),
        _ => (
            "Not converged",
            "This release does not know the status that the result file gives.",
        ),
    }
}

fn undetermined(record: &Record) -> Markup {
    let states = record.parameters.iter().flat_map(|it| &it.states);
    let count = states
        .filter(|it| **it == ParameterState::Undetermined)
        .count();
    html! {
        @if count > 0 {
            p {
                strong { "The data leave " (counted(count, "parameter")) " undetermined:" }
                " other values fit as well."
            }
        }
    }
}

fn figures(record: &Record) -> Markup {
    let parameters: usize = record.parameters.iter().map(|it| it.values.len()).sum();
    let constraints: usize = record.constraints.iter().map(|it| it.values.len()).sum();
    let figures = [
        Some(("Sum of squares", number(record.sum_of_squares, 10))),
        (record.objective).map(|objective| ("Robust objective", number(objective, 10))),
        Some(("Rows", whole(record.rows))),
        (record.rows_skipped > 0).then(|| ("Rows skipped", whole(record.rows_skipped))),
        Some(("Parameters", whole(parameters))),
        Some(("Constraints", whole(constraints))),
        Some(("Iterations", whole(record.iterations))),
        (record.certificate.is_none())
            .then(|| ("Largest violation", number(record.max_violation, 2))),
    ];
    html! {
        @for (label, value) in figures.into_iter().flatten() {
            div { dt { (label) } dd { (value) } }
        }
    }
}

fn conditions(certificate: &Certificate) -> Markup {
    let conditions = [
        (
            "Feasibility",
            certificate.feasibility,
            "the largest violation of a constraint or a bound",
        ),
        (
            "Stationarity",
            certificate.stationarity,
            "the steepest slope left, scaled by the residuals and the Jacobian",
        ),
        (
            "Multiplier signs",
            certificate.multiplier_signs,
            "the largest multiplier of the wrong sign, scaled likewise",
        ),
        (
            "Complementarity",
            certificate.complementarity,
            "Σ |multiplier × slack| over the sum of squares",
        ),
    ];
    let relevant = if certificate.zero_residual {
        &conditions[..1]
    } else {
        &conditions
    };
    html! {
        dl.certificate aria-label="Certificate of optimality" {
            @for (label, value, meaning) in relevant {
                div { dt { (label) } dd { (number(*value, 2)) } dd.note { (meaning) } }
            }
        }
        @if certificate.zero_residual {
            p { "The residuals vanish to rounding, so no point can fit better." }
        }
    }
}

fn work(record: &Record) -> Markup {
    html! {
        "Status " (name(&record.status)) " from the " (name(&record.solver)) " solver's "
        (name(&record.method)) " method, after " (counted(record.evaluations.passes, "pass"))
        " over the data."
        @if let Some(code) = record.exit_code {
            " ENLSIP's own exit code is " (code) ": " (enlsip_core::classic::meaning(code)) "."
        }
    }
}
