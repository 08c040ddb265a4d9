//! Roles, and the words of the table that says what each may do.

use std::fmt;

use arcstr::{ArcStr, literal};
use serde::{Deserialize, Serialize};
use twinward_model::{Invalid, quote};

use crate::Subject;

const NAME_BYTES: usize = 64;

/// The name of a role, in capitals.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Role(ArcStr);

impl Role {
    /// May do everything in its tenant.
    pub const ADMIN: Self = Self(literal!("ADMIN"));
    /// Watches the platform.
    pub const SUPERVISOR: Self = Self(literal!("SUPERVISOR"));
    /// Manages the users and twins of some domains.
    pub(crate) const SERVICE_ADMIN: Self = Self(literal!("SERVICE-ADMIN"));
    /// Creates twins.
    pub const PROVIDER: Self = Self(literal!("PROVIDER"));
    /// Uses the twins of others.
    pub const USER: Self = Self(literal!("USER"));
    /// Defines activities, and publishes them as services.
    pub const CREATOR: Self = Self(literal!("ACTIVITY-CREATOR"));
    /// Uses services, and can do with twins only what their actors allow.
    pub const FOLLOWER: Self = Self(literal!("FOLLOWER"));

    pub(crate) const BUILT_IN: [(Self, &str); 7] = [
        (Self::ADMIN, "May do everything in the tenant"),
        (Self::SUPERVISOR, "Watches the platform's metrics"),
        (Self::SERVICE_ADMIN, "Manages the users and twins of some domains"),
        (Self::PROVIDER, "Creates twins"),
        (Self::USER, "Uses the twins of others"),
        (Self::CREATOR, "Defines activities, and publishes them as services"),
        (Self::FOLLOWER, "Uses services, as far as their actors allow"),
    ];

    /// Reads a name in any case, or Stellio's name for a role. Whether a tenant has it is another question.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        if let Some(role) =
            Self::built_in().find(|role| role.stellio_name().is_some_and(|it| it.eq_ignore_ascii_case(text)))
        {
            return Ok(role);
        }
        let is_name = text.len() <= NAME_BYTES
            && text.starts_with(|first: char| first.is_ascii_alphabetic())
            && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte));
        // An assignee that reads as a UUID is a user or a group.
        if !is_name || text.parse::<uuid::Uuid>().is_ok() {
            return Err(Invalid::new(format!(
                "{} is not a role's name: use up to {NAME_BYTES} ASCII letters, digits, _ and -, a letter first",
                quote(text)
            )));
        }
        Ok(Self(text.to_ascii_uppercase().into()))
    }

    pub(crate) fn built_in() -> impl Iterator<Item = Self> {
        Self::BUILT_IN.into_iter().map(|(role, _)| role)
    }

    /// Whether every tenant has it.
    pub fn is_built_in(&self) -> bool {
        Self::built_in().any(|role| role == *self)
    }

    /// Whether it is one of the two roles of teams, which the system manages and of which a user has at most one.
    pub fn is_team_role(&self) -> bool {
        *self == Self::CREATOR || *self == Self::FOLLOWER
    }

    /// The name as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The assignees that stand for its holders.
    pub(crate) fn subjects(&self) -> impl Iterator<Item = Subject> {
        [self.0.clone()].into_iter().chain(self.stellio_name().map(ArcStr::from)).map(Subject::of_role_name)
    }

    pub(crate) fn stellio_name(&self) -> Option<&'static str> {
        match self.as_str() {
            "ADMIN" => Some("stellio-admin"),
            "PROVIDER" => Some("stellio-creator"),
            _ => None,
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

/// Declares an enum whose variants have fixed names on the wire and on disk.
macro_rules! named {
    ($(#[$doc:meta])* $visibility:vis $name:ident { $($variant:ident = $text:literal),+ $(,)? }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
        $visibility enum $name {
            $(#[doc = concat!("`", $text, "`")] #[serde(rename = $text)] $variant),+
        }

        impl $name {
            /// Every value, in order.
            $visibility const ALL: &[Self] = &[$(Self::$variant),+];

            /// The name on the wire.
            $visibility fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $text),+
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.write_str(self.name())
            }
        }
    };
}
pub(crate) use named;

named! {
    /// A part of the API that roles govern. A twin is an `AVATAR` here, whichever API serves it.
    pub Resource {
        Avatar = "AVATAR",
        AvatarMetrics = "AVATAR/METRICS",
        Trigger = "TRIGGER",
        Metrics = "METRICS",
        User = "USER",
        UserRole = "USER/ROLE",
        UserMetrics = "USER/METRICS",
        AccessKey = "USER/ACCESSKEY",
        Role = "ACCESSCONTROL/ROLE",
        Policy = "ACCESSCONTROL/POLICY",
        Decision = "ACCESSCONTROL/DECISION",
        Audit = "ACCESSCONTROL/AUDIT",
        Aspect = "ASPECT",
        Task = "TASK",
        Label = "LABEL",
    }
}

named! {
    /// What is done with a resource.
    pub Action {
        Create = "Create",
        Read = "Read",
        Update = "Update",
        Delete = "Delete",
        Find = "Find",
        List = "List",
        Revoke = "Revoke",
    }
}

named! {
    /// When a role may take an action. A cell without one is denied.
    pub RoleCondition {
        Allowed = "allowed",
        Domain = "domain",
        Owned = "owned",
        Oneself = "self",
        Actor = "actor",
    }
}

/// The one of `all` whose name is `text`, in any case.
pub(crate) fn one_of<T: Copy + fmt::Display>(all: &[T], text: &str) -> Result<T, Invalid> {
    all.iter().copied().find(|it| it.to_string().eq_ignore_ascii_case(text)).ok_or_else(|| {
        let known: Vec<_> = all.iter().map(T::to_string).collect();
        Invalid::new(format!("{} is not one of {}", quote(text), known.join(", ")))
    })
}

impl Resource {
    /// The resource with this name, in any case.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        one_of(Self::ALL, text)
    }

    /// This resource's action with that name, in any case.
    pub fn parse_action(self, text: &str) -> Result<Action, Invalid> {
        one_of(self.actions(), text)
            .map_err(|_| Invalid::new(format!("{self} has no action {}", quote(text))))
    }

    /// The conditions that mean something for the action. A label, for one, has no owner and no domain.
    pub(crate) fn conditions(self, action: Action) -> &'static [RoleCondition] {
        use RoleCondition::{Actor, Allowed, Domain, Oneself, Owned};
        match (self, action) {
            (
                Self::Metrics
                | Self::Role
                | Self::Policy
                | Self::Decision
                | Self::Audit
                | Self::Aspect
                | Self::Label,
                _,
            ) => &[Allowed],
            (Self::User, Action::Create) => &[Allowed, Domain],
            (Self::Avatar, _) => &[Allowed, Domain, Owned, Actor],
            (Self::AvatarMetrics, _) => &[Allowed, Domain, Owned],
            _ => &[Allowed, Domain, Owned, Oneself],
        }
    }

    /// The actions that exist on this resource.
    pub fn actions(self) -> &'static [Action] {
        use Action::{Create, Delete, Find, List, Read, Revoke, Update};
        match self {
            Self::Avatar => &[Create, Read, Update, Delete, Find],
            Self::AvatarMetrics | Self::Metrics | Self::UserMetrics | Self::Decision | Self::Audit => &[Read],
            Self::Trigger | Self::Policy | Self::Task => &[Create, Read, Update, Delete],
            Self::User => &[Create, Read, Update, Delete, List],
            Self::UserRole => &[Create, Delete],
            Self::AccessKey => &[Create, Read, Revoke],
            Self::Role | Self::Aspect => &[Create, Read, Delete],
            Self::Label => &[Create, Read],
        }
    }
}

impl RoleCondition {
    /// Reads a condition in any case; `denied` is `None`.
    pub fn parse(text: &str) -> Result<Option<Self>, Invalid> {
        let name = one_of(&["denied", "allowed", "domain", "owned", "self", "actor"], text)?;
        Ok(Self::ALL.iter().copied().find(|condition| condition.name() == name))
    }
}
