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
    pub(super) is_visible: bool,
    pub(super) group: Option<usize>,
    pub(super) acl: Option<usize>,
    pub(super) guest_users: Vec<usize>,
    /// Whether the tenant that the guests come from is a guest tenant.
    pub(super) is_shared_abroad: bool,
}

/// A type, its operations, and whether the user is checked.
pub(super) type Policy = (&'static str, Vec<Action>, bool);

/// The one actor of a service, which the guests hold at home.
pub(super) fn service_actor() -> Vec<Policy> {
    vec![("A", vec![Action::Read, Action::Update], true), ("B", vec![Action::Read, Action::Delete], false)]
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Condition {
    Always,
    InGroup(usize),
    IsOwner,
    LevelAbove(u8),
    OnMobile,
}

/// An effect, an action and a resource, spelled as in an ACL.
pub(super) type Rule = (&'static str, &'static str, &'static str);

#[derive(Debug, Clone, Default)]
pub(super) struct Acl {
    pub(super) statements: Vec<(Condition, Vec<Rule>)>,
    pub(super) target: Option<Target>,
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
    /// Where the role's `domain` conditions hold.
    pub(super) domain: Option<&'static str>,
    /// From the request's context.
    pub(super) device: Option<&'static str>,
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
    pub(super) acls: Vec<Acl>,
    pub(super) actors: Vec<Vec<Policy>>,
    /// Pairs of an actor and a user.
    pub(super) holdings: Vec<(usize, usize)>,
    /// Whether the tenant subscribes to that service too.
    pub(super) is_subscribed: bool,
}

impl World {
    pub(super) fn allows(&self, caller: &Caller, action: Action, twin: &Twin) -> bool {
        let needed = match action {
            Action::Read | Action::Find => 1,
            Action::Update => 2,
            Action::Delete => 3,
        };
        let is_guest_user = caller.user.is_some_and(|user| twin.guest_users.contains(&user));
        let is_own = is_guest_user || caller.user == Some(twin.owner);
        let operation = if action == Action::Find { Action::Read } else { action };
        let has_actor = self.policies(caller).iter().any(|(name, operations, checks_user)| {
            twin.types.contains(name) && operations.contains(&operation) && (is_own || !checks_user)
        });
        let has_route = self.right(caller, twin) >= needed
            || self.visibility_gives(caller, action, twin)
            || has_actor && (!caller.is_guest || is_guest_user && self.is_subscribed)
            || needed == 1 && (is_guest_user || caller.is_guest && twin.is_shared_abroad);
        let is_left_by = |rules: &Vec<Rule>| {
            let is_hidden = read_effect(rules, &[".", "*"]) == Some("Deny");
            let is_frozen = action == Action::Update && rules.contains(&("Deny", "Update", "."));
            !is_hidden && !is_frozen && (action != Action::Delete || allows_deletion(rules))
        };
        !twin.is_deleted
            && passes_door(caller, action, twin)
            && has_route
            && (has_actor || caller.role != "FOLLOWER")
            && self.binding(caller, twin).iter().all(is_left_by)
    }

    /// The keys were minted when their users held the first actor alone.
    fn policies(&self, caller: &Caller) -> Vec<Policy> {
        if caller.is_guest {
            return service_actor();
        }
        let has_key = caller.key_actions.is_some() || caller.key_domain.is_some();
        let held = self
            .holdings
            .iter()
            .filter(|(actor, user)| caller.user == Some(*user) && (*actor == 0 || !has_key));
        held.flat_map(|(actor, _)| self.actors[*actor].clone()).collect()
    }

    /// The twin's `level` as the caller sees it. Blurring snaps it to a multiple of four.
    pub(super) fn seen_level(&self, caller: &Caller, twin: &Twin) -> Option<u8> {
        let effects: Vec<_> = self
            .binding(caller, twin)
            .iter()
            .map(|rules| read_effect(rules, &[".level", ".*", "*"]))
            .collect();
        match (effects.contains(&Some("Deny")), effects.contains(&Some("Blur"))) {
            (true, _) => None,
            (_, true) => Some(if twin.level < 2 { 0 } else { 4 }),
            _ => Some(twin.level),
        }
    }

    fn visibility_gives(&self, caller: &Caller, action: Action, twin: &Twin) -> bool {
        let Some(user) = caller.user.filter(|_| !caller.is_guest) else { return false };
        let is_shown =
            twin.is_visible && twin.group.is_none_or(|group| self.memberships.contains(&(group, user)));
        let is_in_domain = caller.domain.is_none_or(|domain| twin.id.starts_with(&format!("{domain}/")));
        let matching =
            twin.acl.and_then(|acl| self.applying(&self.acls[acl], caller, twin).pop()).unwrap_or_default();
        let is_given = match action {
            Action::Read | Action::Find => true,
            _ if caller.role == "SERVICE-ADMIN" => true,
            Action::Update => {
                matching.iter().any(|(effect, action, _)| (*effect, *action) == ("Allow", "Update"))
            }
            Action::Delete => allows_deletion(&matching),
        };
        is_shown && is_in_domain && is_given
    }

    /// The rules of every statement that binds the caller on the twin.
    fn binding(&self, caller: &Caller, twin: &Twin) -> Vec<Vec<Rule>> {
        if !caller.is_guest && (caller.role == "ADMIN" || caller.user == Some(twin.owner) && !twin.is_visible)
        {
            return Vec::new();
        }
        let governs = |(number, acl): &(usize, &Acl)| {
            twin.acl == Some(*number) || acl.target.as_ref().is_some_and(|it| covers(it, twin))
        };
        self.acls
            .iter()
            .enumerate()
            .filter(governs)
            .flat_map(|(_, acl)| self.applying(acl, caller, twin))
            .collect()
    }

    /// The rules of the unknown statements, and last those of the first that holds, or no rules.
    fn applying(&self, acl: &Acl, caller: &Caller, twin: &Twin) -> Vec<Vec<Rule>> {
        let mut applying = Vec::new();
        for (condition, rules) in &acl.statements {
            let truth = match *condition {
                Condition::Always => Some(true),
                Condition::InGroup(group) => {
                    Some(caller.user.is_some_and(|user| self.memberships.contains(&(group, user))))
                }
                Condition::IsOwner => Some(caller.user == Some(twin.owner)),
                Condition::LevelAbove(level) => Some(twin.level > level),
                Condition::OnMobile => caller.device.map(|device| device == "mobile"),
            };
            if truth != Some(false) {
                applying.push(rules.clone());
            }
            if truth == Some(true) {
                return applying;
            }
        }
        applying.push(Vec::new());
        applying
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

/// `resources` are those that name the element, the most specific first; `.*` and `*` are equals.
fn read_effect(rules: &[Rule], resources: &[&str]) -> Option<&'static str> {
    let among = |resources: &[&str]| {
        let speaks = |rule: &&Rule| {
            resources.contains(&rule.2) && (rule.1 == "Read" || (rule.0, rule.1) == ("Allow", "Update"))
        };
        let effects: Vec<_> = rules.iter().filter(speaks).map(|rule| rule.0).collect();
        ["Deny", "Blur", "Allow"].into_iter().find(|effect| effects.contains(effect))
    };
    among(&resources[..1]).or(among(&resources[1..]))
}

fn allows_deletion(rules: &[Rule]) -> bool {
    let has = |effect, resource| rules.contains(&(effect, "Delete", resource));
    !has("Deny", ".") && (has("Allow", ".") || has("Allow", "*") && !has("Deny", "*"))
}

pub(super) fn opens_door(caller: &Caller, action: Action) -> bool {
    caller.role != "SUPERVISOR" && caller.key_actions.as_ref().is_none_or(|actions| actions.contains(&action))
}

fn passes_door(caller: &Caller, action: Action, twin: &Twin) -> bool {
    opens_door(caller, action)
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
