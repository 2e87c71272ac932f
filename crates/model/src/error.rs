//! The one error of this crate: a cause, and where in the model file it lies.

use std::fmt;

use enlsip_data::DataError;
pub use enlsip_data::words::{did_you_mean, nearest};

use crate::text::{Location, Span, Text, printable};

/// A model cannot be read or compiled, through a fault in its file or its data.
///
/// It displays as `file:line:column: cause`, then the source line with a caret under the place.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Details {
    message: String,
    span: Option<Span>,
    file: Option<String>,
    location: Option<Location>,
    is_of_source: bool,
    is_of_system: bool,
}

/// The result of all that reads or compiles a model.
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// An error at `span`. It shows its place once it has been through [`in_file`](Self::in_file).
    pub fn new(span: Span, message: impl Into<String>) -> Self {
        Self::unplaced(message).or_at(span)
    }

    /// An error that belongs to no place in the model file.
    pub fn unplaced(message: impl Into<String>) -> Self {
        Self(Box::new(Details {
            message: message.into(),
            span: None,
            file: None,
            location: None,
            is_of_source: false,
            is_of_system: false,
        }))
    }

    /// Gives the error this span, unless it has one.
    #[must_use]
    pub fn or_at(mut self, span: Span) -> Self {
        self.0.span.get_or_insert(span);
        self
    }

    /// Appends `text` to the cause.
    #[must_use]
    pub fn adding(mut self, text: &str) -> Self {
        self.0.message.push_str(text);
        self
    }

    /// Names the file and resolves the span to a line and a column. Doing so again changes nothing.
    #[must_use]
    pub fn in_file(mut self, text: &Text) -> Self {
        if self.0.file.is_none() {
            self.0.file = Some(text.name().to_owned());
            self.0.location = self.0.span.map(|span| text.locate(span));
        }
        self
    }

    /// The cause, without the place.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Whether the source of the data failed, rather than the model or its use of the data.
    pub fn is_of_source(&self) -> bool {
        self.0.is_of_source
    }

    /// Whether the machine failed while the data were read, as when memory runs out.
    pub fn is_of_system(&self) -> bool {
        self.0.is_of_system
    }

    /// The name of the model file, once it is known.
    pub fn file(&self) -> Option<&str> {
        self.0.file.as_deref()
    }

    /// The line and the column, both from 1, if the error has a place.
    pub fn position(&self) -> Option<(usize, usize)> {
        let location = self.0.location.as_ref()?;
        Some((location.line, location.column))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let details = &*self.0;
        // Messages quote the user's text, which must not reach a terminal as control codes.
        let message: String = details.message.chars().map(printable).collect();
        match (&details.file, &details.location) {
            (Some(file), Some(at)) => {
                write!(
                    f,
                    "{file}:{}:{}: {message}\n{}",
                    at.line, at.column, at.excerpt
                )
            }
            (Some(file), None) => write!(f, "{file}: {message}"),
            (None, _) => f.write_str(&message),
        }
    }
}

impl std::error::Error for Error {}

impl From<DataError> for Error {
    fn from(error: DataError) -> Self {
        let (is_of_system, mut error) = (error.is_of_system, Self::unplaced(error.message));
        (error.0.is_of_source, error.0.is_of_system) = (true, is_of_system);
        error
    }
}
