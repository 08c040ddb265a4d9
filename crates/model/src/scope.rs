use std::borrow::Borrow;
use std::fmt;

use arcstr::ArcStr;
use serde::{Deserialize, Serialize};

use crate::{Invalid, Names, limits, quote};

/// A place in a hierarchy, such as `/City/North`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Scope(ArcStr);

impl Scope {
    /// Checks NGSI-LD's grammar: each level is a letter, then letters, digits or `_`.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        let is_level = |level: &str| {
            level.starts_with(char::is_alphabetic) && level.chars().all(|c| c.is_alphanumeric() || c == '_')
        };
        if text.len() > limits::NAME_BYTES || !text.strip_prefix('/').unwrap_or(text).split('/').all(is_level)
        {
            return Err(Invalid::new(format!(
                "{} is not a scope such as /City/North: each level is a letter, then letters, digits or _",
                quote(text)
            )));
        }
        Ok(Self(text.into()))
    }

    /// The scope as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub(crate) fn intern(&mut self, names: &mut Names) {
        names.intern(&mut self.0);
    }
}

impl Borrow<str> for Scope {
    fn borrow(&self) -> &str {
        &self.0
    }
}

/// Selects scopes: `/A/B` exactly, `/A/+` any one level below, `/A/#` that scope and all below, `/#` any.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ScopePattern(ArcStr);

impl ScopePattern {
    /// Checks that the wildcards stand for whole levels, and `#` for the last.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        let is_level = |level: &str| {
            let is_plain = |c: char| c.is_alphanumeric() || "_-.".contains(c);
            level == "+" || !level.is_empty() && level.chars().all(is_plain)
        };
        let stem = text.strip_suffix("/#").unwrap_or(text);
        let is_valid = text == "/#" || stem.strip_prefix('/').unwrap_or(stem).split('/').all(is_level);
        if text.len() > limits::NAME_BYTES || !is_valid {
            return Err(Invalid::new(format!(
                "{} is not a scope such as /City/North, or a pattern such as /City/#",
                quote(text)
            )));
        }
        Ok(Self(text.into()))
    }

    /// Whether the pattern selects only the scope that it spells.
    pub fn is_exact(&self) -> bool {
        !self.0.contains(['+', '#'])
    }

    /// Whether a level is `+`.
    pub fn has_level_wildcard(&self) -> bool {
        self.0.contains('+')
    }

    /// Text with which every matching scope starts.
    pub fn literal_prefix(&self) -> &str {
        let stem = self.0.strip_suffix("/#").unwrap_or(&self.0);
        stem.split('+').next().unwrap_or_default()
    }

    /// Whether the pattern selects `scope`.
    pub fn matches(&self, scope: &str) -> bool {
        if !self.has_level_wildcard() {
            let Some(root) = self.0.strip_suffix("/#") else { return self.0 == scope };
            let rest = scope.strip_prefix(root);
            return root.is_empty() || rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'));
        }
        let mut levels = scope.split('/');
        for wanted in self.0.split('/') {
            match (wanted, levels.next()) {
                ("#", _) => return true,
                ("+", Some(level)) if !level.is_empty() && level != "#" => {}
                (_, Some(level)) if level == wanted => {}
                _ => return false,
            }
        }
        levels.next().is_none()
    }

    /// Whether this pattern selects every scope that `other` selects.
    pub fn contains(&self, other: &Self) -> bool {
        self.matches(&other.0)
    }

    /// The pattern as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for ScopePattern {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pattern(text: &str) -> ScopePattern {
        ScopePattern::parse(text).unwrap()
    }

    #[test]
    fn patterns_match_whole_levels() {
        for (wanted, scope, expected) in [
            ("/A", "/A", true),
            ("/A", "/A/B", false),
            ("/A", "A", false),
            ("/A/#", "/A", true),
            ("/A/#", "/A/B/C", true),
            ("/A/#", "/AB", false),
            ("/+/B", "/A/B", true),
            ("/A/+", "/A", false),
            ("/A/+", "/A/B/C", false),
            ("/#", "A", true),
        ] {
            assert_eq!(pattern(wanted).matches(scope), expected, "{wanted} on {scope}");
            assert!(!expected || scope.starts_with(pattern(wanted).literal_prefix()));
        }
    }

    #[test]
    fn a_subtree_contains_its_parts_and_nothing_wider() {
        assert!(pattern("/A/#").contains(&pattern("/A/B/#")));
        assert!(!pattern("/A").contains(&pattern("/A/#")));
        assert!(!pattern("/A/+").contains(&pattern("/A/#")));
        assert!(!pattern("/A/#").contains(&pattern("/#")));
    }

    #[test]
    fn malformed_scopes_are_refused() {
        for text in ["", "/", "/A/", "/A//B", "/1", "/A B", "/A/#"] {
            assert!(Scope::parse(text).is_err(), "{text}");
        }
        for text in ["", "/", "/A/#/B", "/A#", "/A+", "#"] {
            assert!(ScopePattern::parse(text).is_err(), "{text}");
        }
    }
}
