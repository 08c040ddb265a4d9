//! Roles, and the table of what each may do with each resource of the API.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, LazyLock};

use arcstr::{ArcStr, literal};
use serde::{Deserialize, Serialize};
use twinward_model::{Invalid, quote};

/// The name of a role.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Role(ArcStr);

impl Role {
    /// May do everything in its tenant.
    pub const ADMIN: Self = Self(literal!("ADMIN"));
    /// Watches the platform.
    pub const SUPERVISOR: Self = Self(literal!("SUPERVISOR"));
    /// Manages the users and twins of some domains.
    pub const SERVICE_ADMIN: Self = Self(literal!("SERVICE-ADMIN"));
    /// Creates twins.
    pub const PROVIDER: Self = Self(literal!("PROVIDER"));
    /// Uses the twins of others.
    pub const USER: Self = Self(literal!("USER"));

    const ALL: [Self; 5] = [Self::ADMIN, Self::SUPERVISOR, Self::SERVICE_ADMIN, Self::PROVIDER, Self::USER];

    /// The role with this name, in any case, or with Stellio's name for it.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        let is_named = |role: &Self| role.0.eq_ignore_ascii_case(text) || role.stellio_name() == Some(text);
        Self::ALL.into_iter().find(is_named).ok_or_else(|| {
            let known = Self::ALL.map(|role| role.0).join(", ");
            Invalid::new(format!("{} is not a role; the roles are {known}", quote(text)))
        })
    }

    /// The name as text.
    pub fn as_str(&self) -> &str {
        &self.0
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
    }
}

impl Resource {
    /// The resource with this name, in any case.
    pub(crate) fn parse(text: &str) -> Result<Self, Invalid> {
        Self::ALL.iter().copied().find(|resource| resource.name().eq_ignore_ascii_case(text)).ok_or_else(
            || {
                let known: Vec<_> = Self::ALL.iter().map(|resource| resource.name()).collect();
                Invalid::new(format!("{} is not one of {}", quote(text), known.join(", ")))
            },
        )
    }

    /// The actions that exist on this resource.
    pub fn actions(self) -> &'static [Action] {
        use Action::{Create, Delete, Find, List, Read, Revoke, Update};
        match self {
            Self::Avatar => &[Create, Read, Update, Delete, Find],
            Self::AvatarMetrics | Self::Metrics | Self::UserMetrics => &[Read],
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
    /// Whether a holder of this condition has at least the power of a holder of `other`.
    pub(crate) fn covers(self, other: Self) -> bool {
        self == other || self == Self::Allowed || self == Self::Domain && other != Self::Allowed
    }
}

/// The role table of one tenant.
#[derive(Debug, Clone)]
pub struct RolePolicy(Arc<BTreeMap<(Resource, Action), BTreeMap<Role, RoleCondition>>>);

impl RolePolicy {
    /// The cell of one role. ADMIN is not in the table: it has everything.
    pub fn condition(&self, role: &Role, resource: Resource, action: Action) -> Option<RoleCondition> {
        if *role == Role::ADMIN {
            return Some(RoleCondition::Allowed);
        }
        self.0.get(&(resource, action))?.get(role).copied()
    }

    /// Every cell that is not denied, those of ADMIN included.
    pub fn cells(&self) -> impl Iterator<Item = (Role, Resource, Action, RoleCondition)> {
        Role::ALL.into_iter().flat_map(move |role| {
            let actions =
                Resource::ALL.iter().flat_map(|it| it.actions().iter().map(move |action| (*it, *action)));
            actions.filter_map(move |(it, action)| {
                Some((role.clone(), it, action, self.condition(&role, it, action)?))
            })
        })
    }
}

impl Default for RolePolicy {
    fn default() -> Self {
        static DEFAULT: LazyLock<RolePolicy> = LazyLock::new(default_table);
        DEFAULT.clone()
    }
}

fn default_table() -> RolePolicy {
    use Action::{Create, Delete, Find, List, Read, Revoke, Update};
    const DENIED: Option<RoleCondition> = None;
    const ALLOWED: Option<RoleCondition> = Some(RoleCondition::Allowed);
    const DOMAIN: Option<RoleCondition> = Some(RoleCondition::Domain);
    const OWNED: Option<RoleCondition> = Some(RoleCondition::Owned);
    const SELF: Option<RoleCondition> = Some(RoleCondition::Oneself);

    let columns = [Role::SUPERVISOR, Role::SERVICE_ADMIN, Role::PROVIDER, Role::USER];
    let rows: [(Resource, &[Action], _); 17] = [
        (Resource::Avatar, &[Create], [DENIED, DOMAIN, DOMAIN, DENIED]),
        (Resource::Avatar, &[Read, Find], [DENIED, DOMAIN, DOMAIN, DOMAIN]),
        (Resource::Avatar, &[Update, Delete], [DENIED, DOMAIN, OWNED, OWNED]),
        (Resource::AvatarMetrics, &[Read], [ALLOWED, DOMAIN, OWNED, OWNED]),
        (Resource::Trigger, &[Create, Read, Update, Delete], [DENIED, OWNED, OWNED, OWNED]),
        (Resource::Metrics, &[Read], [ALLOWED, DENIED, DENIED, DENIED]),
        (Resource::User, &[Read, Update], [SELF, DOMAIN, SELF, SELF]),
        (Resource::User, &[Create, Delete, List], [DENIED, DOMAIN, DENIED, DENIED]),
        (Resource::UserRole, &[Create, Delete], [DENIED, DOMAIN, DENIED, DENIED]),
        (Resource::UserMetrics, &[Read], [ALLOWED, DOMAIN, SELF, SELF]),
        (Resource::AccessKey, &[Create, Read, Revoke], [SELF, SELF, SELF, SELF]),
        (Resource::Role, &[Read], [ALLOWED, ALLOWED, ALLOWED, ALLOWED]),
        (Resource::Policy, &[Read], [ALLOWED, ALLOWED, ALLOWED, ALLOWED]),
        (Resource::Aspect, &[Read], [ALLOWED, DENIED, DENIED, DENIED]),
        (Resource::Task, &[Create, Read, Update, Delete], [DENIED, OWNED, OWNED, DENIED]),
        (Resource::Label, &[Read], [ALLOWED, ALLOWED, ALLOWED, ALLOWED]),
        (Resource::Label, &[Create], [DENIED, ALLOWED, ALLOWED, DENIED]),
    ];
    let mut table = BTreeMap::new();
    for (resource, actions, cells) in rows {
        let row: BTreeMap<_, _> =
            columns.iter().zip(cells).filter_map(|(role, cell)| Some((role.clone(), cell?))).collect();
        table.extend(actions.iter().map(|action| ((resource, *action), row.clone())));
    }
    RolePolicy(Arc::new(table))
}
