use std::fmt::Display;

/// Why an input was refused.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Invalid {
    /// The input breaks a rule.
    #[error("{path}{}{reason}", if path.is_empty() { "" } else { ": " })]
    Data {
        /// The dotted path to the field at fault; empty for the input as a whole.
        path: String,
        /// What is wrong with it.
        reason: String,
    },
    /// A query is well formed but asks for more than [`crate::limits`] allow.
    #[error("{0}")]
    TooComplex(String),
}

impl Invalid {
    /// A fault in the input at hand. Callers add where it is with [`Invalid::at`].
    pub fn new(reason: impl Into<String>) -> Self {
        Self::Data { path: String::new(), reason: reason.into() }
    }

    /// Places the fault inside the item of an array.
    #[must_use]
    pub fn at_item(self, position: usize) -> Self {
        self.at(format_args!("[{position}]"))
    }

    /// Places the fault inside `field`.
    #[must_use]
    pub fn at(self, field: impl Display) -> Self {
        let field = shorten(&field.to_string());
        match self {
            Self::Data { path, reason } if path.is_empty() => Self::Data { path: field, reason },
            Self::Data { path, reason } if path.starts_with('[') => {
                Self::Data { path: field + &path, reason }
            }
            Self::Data { path, reason } => Self::Data { path: format!("{field}.{path}"), reason },
            Self::TooComplex(reason) => Self::TooComplex(format!("{field}: {reason}")),
        }
    }
}

/// Users' text as it appears in a message: quoted, on one line and of bounded length.
pub fn quote(text: &str) -> String {
    format!("\"{}\"", shorten(text))
}

fn shorten(text: &str) -> String {
    const SHOWN: usize = 160;
    let mut shown = String::new();
    for (position, character) in text.chars().enumerate() {
        match character {
            _ if position == SHOWN => return shown + "…",
            control if control.is_control() => shown.extend(control.escape_default()),
            other => shown.push(other),
        }
    }
    shown
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_grow_outwards() {
        let fault = Invalid::new("not a number").at("value").at("speed");
        assert_eq!(fault.to_string(), "speed.value: not a number");
    }

    #[test]
    fn quoted_text_stays_on_one_short_line() {
        assert_eq!(quote("a\nb\u{1b}"), r#""a\nb\u{1b}""#);
        assert_eq!(quote(&"é".repeat(1000)).chars().count(), 163);
    }
}
