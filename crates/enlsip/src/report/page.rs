//! The page around the sections.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::markup::{excerpt, left_out, name};

/// A second guard, after escaping: the browser is to run nothing and fetch nothing.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:";
/// The most characters of the title, and of a warning.
const LONGEST_TITLE: usize = 300;
const LONGEST_WARNING: usize = 2000;
const MOST_WARNINGS: usize = 30;

/// What a report says.
pub struct Page<'a> {
    pub title: &'a str,
    /// The release that wrote the file.
    pub version: &'a str,
    /// What kind of report it is, and of which period.
    pub subject: String,
    /// The figures that it opens with.
    pub summary: Markup,
    /// What makes those figures unfit for use, if anything does.
    pub alarm: Option<Markup>,
    pub warnings: &'a [String],
    /// Each with its id and its heading.
    pub sections: Vec<(&'static str, &'static str, Markup)>,
}

impl Page<'_> {
    /// The whole text. Without a title the page goes by `file_name`.
    pub fn finish(self, file_name: &str) -> String {
        let title = match self.title.trim() {
            "" => excerpt(file_name, LONGEST_TITLE),
            title => excerpt(title, LONGEST_TITLE),
        };
        let page = html! {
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
                        p #period { (self.subject) }
                        nav { @for (id, heading, _) in &self.sections {
                            a href={ "#" (id) } { (heading) } " "
                        } }
                    }
                    main {
                        section #summary { (self.summary) (self.cautions()) }
                        @for (id, heading, contents) in &self.sections {
                            section id=(id) { h2 { (heading) } (contents) }
                        }
                    }
                    footer {
                        "From " (name(file_name)) ", by enlsip " (name(self.version)) "."
                    }
                }
            }
        };
        page.into_string()
    }

    fn cautions(&self) -> Markup {
        html! {
            @if let Some(alarm) = &self.alarm { div #alarm .card.bad { (alarm) } }
            @if !self.warnings.is_empty() {
                div #warnings .card.unsure {
                    h3 { "Warnings" }
                    ul { @for warning in self.warnings.iter().take(MOST_WARNINGS) {
                        li { (with_names(&excerpt(warning, LONGEST_WARNING))) }
                    } }
                    (left_out(self.warnings.len(), MOST_WARNINGS))
                }
            }
        }
    }
}

/// A message, with what it has in backticks set as code.
fn with_names(message: &str) -> Markup {
    html! {
        @for (number, part) in message.split('`').enumerate() {
            @if number % 2 == 1 { code { (part) } } @else { (part) }
        }
    }
}
