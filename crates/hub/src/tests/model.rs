//! The access rules once more, as plainly as they can be written: strings, lists and loops.
//!
//! Nothing here calls the policy crate, so the two can only agree by both being right.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Action {
    Read,
    Find,
    Update,
    Delete,
}

#[derive(Debug, Clone)]
pub(super) struct Twin {
    pub(super) id: String,
    pub(super) owner: usize,
    pub(super) types: Vec<&'static str>,
    pub(super) scopes: Vec<&'static str>,
    pub(super) level: u8,
    pub(super) is_deleted: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Assignee {
    User(usize),
    Group(usize),
    Role(&'static str),
    Authenticated,
    Public,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Target {
    Id(String),
    /// Types and scopes; an empty list is an absent one.
    Class(Vec<&'static str>, Vec<&'static str>),
}

#[derive(Debug, Clone)]
pub(super) struct Permission {
    pub(super) id: String,
    pub(super) assignee: Assignee,
    pub(super) target: Target,
    /// 1 read, 2 write, 3 admin.
    pub(super) right: u8,
}

#[derive(Debug, Clone)]
pub(super) struct Caller {
    /// `None` for an anonymous caller.
    pub(super) user: Option<usize>,
    pub(super) role: &'static str,
    pub(super) is_guest: bool,
    pub(super) key_actions: Option<Vec<Action>>,
    pub(super) key_domain: Option<&'static str>,
}

#[derive(Debug, Clone, Default)]
pub(super) struct World {
    /// In order of creation.
    pub(super) twins: Vec<Twin>,
    pub(super) permissions: Vec<Permission>,
    /// Pairs of a group and a user.
    pub(super) memberships: Vec<(usize, usize)>,
}

impl World {
    pub(super) fn allows(&self, caller: &Caller, action: Action, twin: &Twin) -> bool {
        let needed = match action {
            Action::Read | Action::Find => 1,
            Action::Update => 2,
            Action::Delete => 3,
        };
        !twin.is_deleted && passes_door(caller, action, twin) && self.right(caller, twin) >= needed
    }

    fn right(&self, caller: &Caller, twin: &Twin) -> u8 {
        let is_member = caller.user.is_some() && !caller.is_guest;
        if is_member && (caller.role == "ADMIN" || caller.user == Some(twin.owner)) {
            return 3;
        }
        let is_theirs = |permission: &&Permission| match permission.assignee {
            Assignee::Public => true,
            _ if !is_member => false,
            Assignee::Authenticated => true,
            Assignee::Role(role) => role == caller.role,
            Assignee::User(user) => caller.user == Some(user),
            Assignee::Group(group) => self.memberships.contains(&(group, caller.user.unwrap())),
        };
        let held =
            self.permissions.iter().filter(is_theirs).filter(|permission| covers(&permission.target, twin));
        held.map(|permission| permission.right).max().unwrap_or(0)
    }
}

fn passes_door(caller: &Caller, action: Action, twin: &Twin) -> bool {
    caller.role != "SUPERVISOR"
        && caller.key_actions.as_ref().is_none_or(|actions| actions.contains(&action))
        && caller.key_domain.is_none_or(|domain| twin.id.starts_with(&format!("{domain}/")))
}

pub(super) fn covers(target: &Target, twin: &Twin) -> bool {
    match target {
        Target::Id(id) => *id == twin.id,
        Target::Class(types, scopes) => {
            (types.is_empty() || types.iter().any(|name| twin.types.contains(name)))
                && (scopes.is_empty() || scopes.iter().any(|scope| has_scope(twin, scope)))
        }
    }
}

pub(super) fn has_scope(twin: &Twin, wanted: &str) -> bool {
    match wanted.strip_suffix("/#") {
        _ if wanted == "@none" => twin.scopes.is_empty(),
        Some(root) => {
            twin.scopes.iter().any(|scope| *scope == root || scope.starts_with(&format!("{root}/")))
        }
        None => twin.scopes.contains(&wanted),
    }
}
