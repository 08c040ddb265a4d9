use regex::{Regex, RegexBuilder};

use crate::{Invalid, limits, quote};

/// A regular expression that matches anywhere in a text, in time linear in its length.
#[derive(Debug, Clone)]
pub struct Pattern(Regex);

impl Pattern {
    /// Compiles a pattern within the limits on its size.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        if text.len() > limits::PATTERN_BYTES {
            return Err(Invalid::TooComplex(format!(
                "a pattern is longer than {} bytes",
                limits::PATTERN_BYTES
            )));
        }
        match RegexBuilder::new(text).size_limit(limits::COMPILED_PATTERN_BYTES).build() {
            Ok(regex) => Ok(Self(regex)),
            Err(regex::Error::CompiledTooBig(limit)) => Err(Invalid::TooComplex(format!(
                "the pattern {} compiles to more than {limit} bytes",
                quote(text)
            ))),
            Err(error) => {
                let message = error.to_string();
                let cause = message.lines().last().unwrap_or_default().trim_start_matches("error: ");
                Err(Invalid::new(format!("{} is not a regular expression: {cause}", quote(text))))
            }
        }
    }

    /// Whether the pattern occurs in `text`.
    pub fn matches(&self, text: &str) -> bool {
        self.0.is_match(text)
    }
}
