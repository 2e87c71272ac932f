//! The report on a fit.

use enlsip_data::numerals::{counted, whole};
use enlsip_io::result::{OutputBlock, Record};
use maud::{Markup, html};

use super::markup::Heading::{Numbers, Words};
use super::markup::{cell, excerpt, left_out, long_table, name, number_cell};
use super::page::Page;
use super::{accuracy, calendar, constraints, convergence, fit, parameters, verdict};

/// The most characters of the model, whose arrays may be written out in it.
const LONGEST_MODEL: usize = 100_000;
const MOST_OVERRIDES: usize = 50;
/// The rows of a table that are open, and the most in all.
const LISTED: (usize, usize) = (10, 500);

pub fn page(record: &Record) -> Page<'_> {
    let sections = [
        Some(("fit", "Fit", fit_section(record))),
        (!record.outputs.is_empty()).then(|| ("outputs", "Outputs", outputs(&record.outputs))),
        Some(("parameters", "Parameters", parameters::section(record))),
        Some(("constraints", "Constraints", constraints::section(record))),
        Some(("model", "Model", model(record))),
        Some(("convergence", "Convergence", convergence::section(record))),
        Some(("solver", "Solver", verdict::section(record))),
    ];
    let mut margins = record.fits.iter().flat_map(|it| &it.margins);
    Page {
        title: &record.title,
        version: &record.program_version,
        subject: match margins.find_map(calendar::period) {
            Some(period) => format!("A fit to the data {period}."),
            None => format!("A fit to {}.", counted(record.rows, "row")),
        },
        summary: html! { @for fit in record.fits.iter().take(fit::MOST_PLOTTED) { (accuracy::card(fit)) } },
        alarm: (!verdict::has_converged(record)).then(|| alarm(record)),
        warnings: &record.warnings,
        sections: sections.into_iter().flatten().collect(),
    }
}

fn alarm(record: &Record) -> Markup {
    let parts = &record.unconverged_parts;
    let rows = parts
        .iter()
        .map(|(first, status)| vec![name(first), cell(excerpt(&status.replace('_', " "), 40))]);
    html! {
        h3 { (verdict::headline(record)) }
        @if parts.is_empty() {
            p { "The figures on this page are those of the point at which the solver stopped." }
        } @else {
            p {
                (whole(parts.len())) " of the " (whole(record.parts)) " independent parts did not \
                converge. The others did."
            }
            (long_table(&[Words("The part of"), Words("Status")], rows, parts.len(), LISTED))
        }
    }
}

fn fit_section(record: &Record) -> Markup {
    html! {
        @if record.fits.is_empty() {
            p {
                "The result file has no summary of the fit. One is kept for residuals that are given as "
                code { "observed" } " and " code { "predicted" } ", unless the run is interrupted or \
                the data's chunks are too large to read again."
            }
        } @else {
            (fit::section(&record.fits))
        }
    }
}

fn outputs(all: &[OutputBlock]) -> Markup {
    let rows = all.iter().flat_map(|output| {
        (0..output.predicted.len()).map(|row| {
            let error = output.standard_errors.get(row).copied().unwrap_or(f64::NAN);
            vec![
                name(&output.name_of(row)),
                number_cell(output.predicted[row], 6),
                number_cell(error, 3),
            ]
        })
    });
    let headings = [Words("Output"), Numbers("Value"), Numbers("Standard error")];
    long_table(
        &headings,
        rows,
        all.iter().map(|it| it.predicted.len()).sum(),
        LISTED,
    )
}

fn model(record: &Record) -> Markup {
    html! {
        @if !record.overrides.is_empty() {
            p {
                "Solved with"
                @for setting in record.overrides.iter().take(MOST_OVERRIDES) {
                    " " (name(&format!("--set {setting}")))
                }
            }
            (left_out(record.overrides.len(), MOST_OVERRIDES))
        }
        pre { code { (excerpt(&record.model, LONGEST_MODEL)) } }
        @if record.model.chars().count() > LONGEST_MODEL {
            p.note { "The whole text is in the result file, as " code { "/model" } "." }
        }
    }
}
