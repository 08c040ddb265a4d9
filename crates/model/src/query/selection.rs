use serde::{Deserialize, Serialize};

use super::cursor::Cursor;
use crate::context::Context;
use crate::{Invalid, Iri, ScopePattern};

/// Tests joined by `;` (and), which binds tighter than `|` (or), and grouped by parentheses.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Selection<T> {
    /// One test.
    Is(T),
    /// All must hold; an empty list always does.
    All(Vec<Self>),
    /// One must hold.
    Any(Vec<Self>),
}

/// The `type` parameter.
pub type TypeSelection = Selection<Iri>;
/// The `scopeQ` parameter.
pub type ScopeSelection = Selection<ScopePattern>;

type ParseOne<'p, T> = dyn FnMut(&mut Cursor<'_>) -> Result<Selection<T>, Invalid> + 'p;

impl<T> Selection<T> {
    pub(super) fn read(
        cursor: &mut Cursor<'_>,
        or: &[&str],
        one: &mut ParseOne<'_, T>,
    ) -> Result<Self, Invalid> {
        let alternatives = cursor.list(or, |cursor| {
            let conjuncts = cursor.list(&[";"], |cursor| match cursor.eat("(") {
                true => cursor.nested(")", |cursor| Self::read(cursor, or, one)),
                false => one(cursor),
            })?;
            Ok(Self::join(conjuncts, Self::All))
        })?;
        Ok(Self::join(alternatives, Self::Any))
    }

    fn join(parts: Vec<Self>, join: fn(Vec<Self>) -> Self) -> Self {
        <[Self; 1]>::try_from(parts).map_or_else(join, |[only]| only)
    }

    /// Tests of which one holds whenever the selection does; `None` if it can hold without any.
    pub fn witnesses(&self) -> Option<Vec<&T>> {
        match self {
            Self::Is(one) => Some(vec![one]),
            Self::All(parts) => parts.iter().find_map(Self::witnesses),
            Self::Any(parts) => {
                parts.iter().map(Self::witnesses).collect::<Option<Vec<_>>>().map(|all| all.concat())
            }
        }
    }

    /// The same selection of other tests, unless one cannot be converted.
    pub(super) fn converted<U>(&self, convert: &impl Fn(&T) -> Option<U>) -> Option<Selection<U>> {
        let each = |parts: &[Self]| parts.iter().map(|part| part.converted(convert)).collect::<Option<_>>();
        match self {
            Self::Is(one) => convert(one).map(Selection::Is),
            Self::All(parts) => each(parts).map(Selection::All),
            Self::Any(parts) => each(parts).map(Selection::Any),
        }
    }

    /// The first of its tests that is wanted.
    pub(super) fn find(&self, is_wanted: &impl Fn(&T) -> bool) -> Option<&T> {
        match self {
            Self::Is(one) => is_wanted(one).then_some(one),
            Self::All(parts) | Self::Any(parts) => parts.iter().find_map(|part| part.find(is_wanted)),
        }
    }

    /// Evaluates from the left, no further than needed.
    pub(super) fn try_holds<E>(&self, test: &impl Fn(&T) -> Result<bool, E>) -> Result<bool, E> {
        let (parts, decisive) = match self {
            Self::Is(one) => return test(one),
            Self::All(parts) => (parts, false),
            Self::Any(parts) => (parts, true),
        };
        for part in parts {
            if part.try_holds(test)? == decisive {
                return Ok(decisive);
            }
        }
        Ok(!decisive)
    }

    fn holds(&self, test: impl Fn(&T) -> bool) -> bool {
        let Ok(holds) = self.try_holds::<std::convert::Infallible>(&|one| Ok(test(one)));
        holds
    }
}

impl TypeSelection {
    /// Parses a type selection such as `(Car;Electric),Bus`, or `*`.
    pub fn parse(text: &str, context: &Context) -> Result<Self, Invalid> {
        Cursor::parse(text, |cursor| {
            Self::read(cursor, &[",", "|"], &mut |cursor| match cursor.word("a type", ",|;()")? {
                "*" => Ok(Self::All(Vec::new())),
                name => context.expand(name).map(Self::Is),
            })
        })
    }

    /// The selection as a client with this context would write it.
    pub fn to_text(&self, context: &Context) -> String {
        let part = |part: &Self| match part {
            Self::All(parts) | Self::Any(parts) if !parts.is_empty() => {
                format!("({})", part.to_text(context))
            }
            _ => part.to_text(context),
        };
        match self {
            Self::Is(name) => context.compact(name.as_str()).into_owned(),
            Self::All(parts) if parts.is_empty() => "*".to_owned(),
            Self::All(parts) => parts.iter().map(part).collect::<Vec<_>>().join(";"),
            Self::Any(parts) => parts.iter().map(part).collect::<Vec<_>>().join(","),
        }
    }

    /// Whether an entity with these types is selected.
    pub fn matches(&self, types: &[Iri]) -> bool {
        self.holds(|wanted| types.contains(wanted))
    }
}

impl ScopeSelection {
    /// Parses a scope query such as `(/North/#;/Public),/South/+`.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        Cursor::parse(text, |cursor| {
            Self::read(cursor, &[",", "|"], &mut |cursor| {
                ScopePattern::parse(cursor.word("a scope", ",|;()")?).map(Self::Is)
            })
        })
    }

    /// Whether an entity with these scopes is selected.
    pub fn matches(&self, scopes: &[&str]) -> bool {
        self.holds(|wanted| scopes.iter().any(|scope| wanted.matches(scope)))
    }
}
