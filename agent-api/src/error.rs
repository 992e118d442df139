//! The error that a handler returns.

use std::fmt;

/// What handlers and most of the context's methods return.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a handler failed. `?` turns any standard error into one.
pub struct Error(Box<Inner>);

struct Inner {
    text: String,
    /// The argument at fault, or "" for the arguments as a whole.
    argument: Option<String>,
}

impl Error {
    /// An error with this text. [`bail!`](crate::bail) is shorter.
    pub fn new(text: impl fmt::Display) -> Self {
        Error(Box::new(Inner { text: text.to_string(), argument: None }))
    }

    /// Says that the argument `name` is wrong. Returned from `create`, it stops a run before it
    /// starts and points at the line in the scenario.
    pub fn argument(name: &str, text: impl fmt::Display) -> Self {
        Error(Box::new(Inner { text: text.to_string(), argument: Some(name.to_owned()) }))
    }

    pub(crate) fn argument_name(&self) -> Option<&str> {
        self.0.argument.as_deref()
    }
}

impl<E: std::error::Error> From<E> for Error {
    fn from(error: E) -> Self {
        let causes = std::iter::successors(error.source(), |cause| cause.source());
        Error::new(causes.fold(error.to_string(), |text, cause| format!("{text}: {cause}")))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0.text)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Returns an [`Error`] with a formatted text.
#[macro_export]
macro_rules! bail {
    ($($format:tt)+) => {
        return ::std::result::Result::Err($crate::Error::new(::std::format_args!($($format)+)))
    };
}

/// Returns an [`Error`] with a formatted text unless the condition holds.
#[macro_export]
macro_rules! ensure {
    ($condition:expr, $($format:tt)+) => {
        if !$condition {
            $crate::bail!($($format)+);
        }
    };
}
