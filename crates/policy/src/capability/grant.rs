//! What one capability gives, and when that lies within another's.
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use twinward_model::tree::{DATA, Path, TWINS};
use twinward_model::{Invalid, Timestamp};

use crate::role::{named, one_of};

named! {
    /// What is done at a path.
    pub Verb { Get = "get", Put = "put", Post = "post", Delete = "delete" }
}

named! {
    /// Which paths a verb holds for, counted from the capability's own.
    pub Extent { Itself = "self", Child = "child", Descendant = "descendant", Subtree = "descendant-or-self" }
}

/// Whether a capability may have children.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Delegation {
    /// It may not.
    #[default]
    Never,
    /// Any that lie within it.
    Within,
    /// Any that are for another audience.
    External,
}

/// Verbs on a path, for a time.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Grant {
    /// The path.
    pub object: Option<Path>,
    /// A verb that is not here is not granted.
    pub verbs: BTreeMap<Verb, Extent>,
    /// Whether it may be handed down.
    pub delegation: Delegation,
    /// The device or service that it is for. With one, it gives nothing here.
    pub audience: Option<String>,
    /// When it starts.
    pub not_before: Option<Timestamp>,
    /// When it ends.
    pub not_after: Option<Timestamp>,
}

impl Verb {
    /// The verb with this name, in any case.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        one_of(Self::ALL, text)
    }
}

impl Extent {
    /// The scope with this name.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        one_of(Self::ALL, text)
    }

    fn includes(self, distance: usize) -> bool {
        match self {
            Self::Itself => distance == 0,
            Self::Child => distance == 1,
            Self::Descendant => distance > 0,
            Self::Subtree => true,
        }
    }

    fn is_endless(self) -> bool {
        matches!(self, Self::Descendant | Self::Subtree)
    }

    /// Whether it may be handed down as `inner`, on a path that many steps deeper.
    fn contains(self, inner: Self, distance: usize) -> bool {
        match self {
            Self::Itself | Self::Child => distance == 0 && inner == self,
            Self::Descendant => distance > 0 || !inner.includes(0),
            Self::Subtree => true,
        }
    }
}

impl Grant {
    /// Checks the rules that hold whoever makes it.
    pub fn check(&self) -> Result<(), Invalid> {
        let is_external = self.delegation == Delegation::External;
        let (field, reason) = match (self.not_before, self.not_after) {
            (Some(start), Some(end)) if end <= start => ("nva", "is not after nvb"),
            _ if is_external && (!self.verbs.is_empty() || self.audience.is_some()) => {
                ("delegate", "`external` goes with no verb and no audience")
            }
            _ if !is_external && self.object.is_none() => ("obj", "is missing"),
            _ => return Ok(()),
        };
        Err(Invalid::new(reason).at(field))
    }

    /// Whether it has the verb on the path, for its own audience.
    pub fn covers(&self, verb: Verb, path: &[&str]) -> bool {
        self.at(verb, path).is_some_and(|(extent, distance)| extent.includes(distance))
    }

    /// Whether it has the verb on every path below this one.
    pub(crate) fn covers_below(&self, verb: Verb, path: &[&str]) -> bool {
        self.at(verb, path).is_some_and(|(extent, _)| extent.is_endless())
    }

    /// Whether it has the verb on some path below this one.
    pub(crate) fn reaches_below(&self, verb: Verb, path: &[&str]) -> bool {
        match self.at(verb, path) {
            Some((extent, distance)) => extent.includes(distance + 1),
            None => {
                self.verbs.contains_key(&verb) && self.object.as_ref().is_some_and(|it| it.is_under(path))
            }
        }
    }

    fn at(&self, verb: Verb, path: &[&str]) -> Option<(Extent, usize)> {
        Some((*self.verbs.get(&verb)?, self.object.as_ref()?.distance_to(path)?))
    }

    /// The verbs that it has on some twin.
    pub(crate) fn verbs_on_twins(&self) -> impl Iterator<Item = Verb> {
        self.verbs
            .keys()
            .copied()
            .filter(|verb| self.audience.is_none() && self.reaches_below(*verb, &[DATA, TWINS]))
    }

    pub(crate) fn reaches_twins(&self) -> bool {
        self.verbs_on_twins().next().is_some()
    }

    /// Whether it holds at that time.
    pub fn is_valid(&self, now: Timestamp) -> bool {
        self.not_before.is_none_or(|start| start <= now) && self.not_after.is_none_or(|end| now < end)
    }

    /// Refuses a child that would exceed it, and tells how.
    pub(crate) fn contain(&self, child: &Self) -> Result<(), &'static str> {
        let outlasts = self.not_after.is_some_and(|end| child.not_after.is_none_or(|own| own > end));
        if child.not_before < self.not_before || outlasts {
            return Err("the capability would be valid at a time when its parent is not");
        }
        match (self.delegation, child.delegation) {
            (Delegation::External, Delegation::External) if child.verbs.is_empty() => return Ok(()),
            (_, Delegation::External) => return Err("only an `external` capability has `external` children"),
            (Delegation::External, _) => {
                return child
                    .audience
                    .as_ref()
                    .map(drop)
                    .ok_or("a child of an `external` capability needs an audience");
            }
            _ if child.audience != self.audience => {
                return Err("the capability would not have its parent's audience");
            }
            _ => {}
        }
        let distance = self
            .object
            .as_ref()
            .zip(child.object.as_ref())
            .and_then(|(own, it)| own.distance_to(&it.steps()));
        let distance = distance.ok_or("the capability's path would not be its parent's, or lie below it")?;
        let fits = |(verb, inner): (_, &Extent)| {
            self.verbs.get(verb).is_some_and(|it| it.contains(*inner, distance))
        };
        if child.verbs.iter().all(fits) {
            Ok(())
        } else {
            Err("the capability would have a verb or a scope that its parent has not")
        }
    }
}
