use regex::{Regex, RegexBuilder};
use regex_syntax::ast::{self, Ast};
use regex_syntax::hir::{Hir, HirKind};

use crate::{Invalid, limits, quote};

/// A regular expression that matches anywhere in a text, in time linear in its length.
#[derive(Debug, Clone)]
pub struct Pattern {
    regex: Regex,
    /// How many literals and classes it has, once its counted repetitions are written out.
    positions: usize,
}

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
            // Other engines refuse `a**` and read `a*+` as possessive. This one would quietly nest them.
            Ok(_)
                if ast::parse::Parser::new()
                    .parse(text)
                    .is_ok_and(|tree| ast::visit(&tree, StackedRepetition).is_err()) =>
            {
                Err(Invalid::new(format!(
                    "{} is not a regular expression: a repetition follows another",
                    quote(text)
                )))
            }
            Ok(regex) => Ok(Self {
                regex,
                positions: regex_syntax::parse(text).map_or(usize::MAX, |hir| positions(&hir)),
            }),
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

    /// A pattern that must match the whole text.
    pub fn whole(text: &str) -> Result<Self, Invalid> {
        // Alone first, or `a)|(b` would pass by escaping the group.
        Self::parse(text)?;
        Self::parse(&format!("^(?:{text})$"))
    }

    /// A pattern in which `%` stands for any text and all else for itself. It must match the whole text.
    pub fn like(text: &str) -> Result<Self, Invalid> {
        Self::parse(&format!("(?s)^{}$", text.split('%').map(regex::escape).collect::<Vec<_>>().join(".*")))
    }

    /// Whether the pattern occurs in `text`.
    pub fn matches(&self, text: &str) -> bool {
        self.regex.is_match(text)
    }

    /// The steps to budget for matching `text`. A large pattern can defeat the engine's automaton, and then
    /// costs its own size for each byte.
    pub fn cost(&self, text: &str) -> usize {
        const SMALL: usize = 64;
        1 + if self.positions <= SMALL {
            text.len() / 8
        } else {
            text.len().saturating_mul(self.positions) / 4
        }
    }
}

/// Fails at a repetition of a repetition.
struct StackedRepetition;

impl ast::Visitor for StackedRepetition {
    type Output = ();
    type Err = ();

    fn finish(self) -> Result<(), ()> {
        Ok(())
    }

    fn visit_pre(&mut self, node: &Ast) -> Result<(), ()> {
        if matches!(node, Ast::Repetition(outer) if matches!(*outer.ast, Ast::Repetition(_))) {
            Err(())
        } else {
            Ok(())
        }
    }
}

fn positions(hir: &Hir) -> usize {
    match hir.kind() {
        HirKind::Repetition(repetition) => {
            let times = repetition.max.unwrap_or(repetition.min).max(1);
            positions(&repetition.sub).saturating_mul(times as usize)
        }
        HirKind::Capture(capture) => positions(&capture.sub),
        HirKind::Concat(parts) | HirKind::Alternation(parts) => {
            parts.iter().map(positions).fold(0, usize::saturating_add)
        }
        _ => 1,
    }
}
