//! The page around the sections.

use enlsip_io::result::Record;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::markup::{excerpt, left_out, name};
use super::{constraints, convergence, fit, parameters, verdict};

/// A second guard, after escaping: the browser is to run nothing and fetch nothing.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:";
/// The most characters of the title, and of the model, whose arrays may be written out in it.
const LONGEST_TITLE: usize = 300;
const LONGEST_MODEL: usize = 100_000;
const MOST_OVERRIDES: usize = 50;

/// The report on `record`. Without a title it goes by `file_name`.
pub fn of(record: &Record, file_name: &str) -> Markup {
    let title = match record.title.trim() {
        "" => excerpt(file_name, LONGEST_TITLE),
        title => excerpt(title, LONGEST_TITLE),
    };
    let sections = [
        ("fit", "Fit", fit::section(record)),
        ("constraints", "Constraints", constraints::section(record)),
        ("parameters", "Parameters", parameters::section(record)),
        ("convergence", "Convergence", convergence::section(record)),
        ("model", "Model", model(record)),
    ];
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                meta name="viewport" content="width=device-width, initial-scale=1";
                // Or a browser would ask the page's server for one.
                link rel="icon" href="data:,";
                title { (title) }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                header {
                    h1 { (title) }
                    nav { @for (id, heading, _) in &sections {
                        a href={ "#" (id) } { (heading) } " "
                    } }
                }
                main {
                    (verdict::section(record))
                    @for (id, heading, contents) in &sections {
                        section id=(id) { h2 { (heading) } (contents) }
                    }
                }
                footer {
                    "From " (name(file_name))
                    ", written by enlsip " (name(&record.program_version)) "."
                }
            }
        }
    }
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
