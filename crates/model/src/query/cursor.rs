//! What the parsers of the query languages share: a position, bounds and error messages.

use crate::{Invalid, limits, quote};

pub(super) struct Cursor<'a> {
    whole: &'a str,
    rest: &'a str,
    depth: usize,
    terms: usize,
}

impl<'a> Cursor<'a> {
    /// Runs `parse`, which must consume all of `text`.
    pub(super) fn parse<T>(
        text: &'a str,
        parse: impl FnOnce(&mut Self) -> Result<T, Invalid>,
    ) -> Result<T, Invalid> {
        if text.len() > limits::QUERY_BYTES {
            return Err(Invalid::TooComplex(format!("longer than {} bytes", limits::QUERY_BYTES)));
        }
        let mut cursor = Self { whole: text, rest: text, depth: 0, terms: 0 };
        let parsed = parse(&mut cursor)?;
        if cursor.rest().is_empty() { Ok(parsed) } else { Err(cursor.expected("the end")) }
    }

    /// What is left, past any spaces.
    pub(super) fn rest(&mut self) -> &'a str {
        self.rest = self.rest.trim_start();
        self.rest
    }

    /// Consumes `token` if it comes next.
    pub(super) fn eat(&mut self, token: &str) -> bool {
        self.rest().strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    /// Consumes the next `bytes` bytes.
    pub(super) fn take(&mut self, bytes: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at_checked(bytes).unwrap_or((self.rest, ""));
        self.rest = rest;
        taken
    }

    /// Consumes a non-empty word that ends at a space or one of `stops`.
    pub(super) fn word(&mut self, what: &str, stops: &str) -> Result<&'a str, Invalid> {
        self.count_term()?;
        let rest = self.rest();
        match rest.find(|c: char| c.is_whitespace() || stops.contains(c)).unwrap_or(rest.len()) {
            0 => Err(self.expected(what)),
            end => Ok(self.take(end)),
        }
    }

    pub(super) fn count_term(&mut self) -> Result<(), Invalid> {
        self.terms += 1;
        if self.terms > limits::QUERY_TERMS {
            return Err(Invalid::TooComplex(format!("more than {} names and values", limits::QUERY_TERMS)));
        }
        Ok(())
    }

    /// Parses what follows an opening bracket, up to and including `close`.
    pub(super) fn nested<T>(
        &mut self,
        close: &str,
        parse: impl FnOnce(&mut Self) -> Result<T, Invalid>,
    ) -> Result<T, Invalid> {
        if self.depth == limits::QUERY_DEPTH {
            return Err(Invalid::TooComplex(format!("nested deeper than {} levels", limits::QUERY_DEPTH)));
        }
        self.depth += 1;
        let parsed = parse(self)?;
        self.depth -= 1;
        if self.eat(close) { Ok(parsed) } else { Err(self.expected(&format!("`{close}`"))) }
    }

    /// Parses one or more items between any of `separators`.
    pub(super) fn list<T>(
        &mut self,
        separators: &[&str],
        mut parse: impl FnMut(&mut Self) -> Result<T, Invalid>,
    ) -> Result<Vec<T>, Invalid> {
        let mut items = vec![parse(self)?];
        while separators.iter().any(|separator| self.eat(separator)) {
            items.push(parse(self)?);
        }
        Ok(items)
    }

    pub(super) fn expected(&self, what: &str) -> Invalid {
        let position = self.whole.chars().count() - self.rest.chars().count() + 1;
        let found = if self.rest.is_empty() { "the end".to_owned() } else { quote(self.rest) };
        Invalid::new(format!("expected {what} at character {position}, found {found}"))
    }
}
