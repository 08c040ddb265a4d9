//! The random changes of the model test.

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};

use super::model::{self, Action, Assignee};

pub(super) const ROLES: [&str; 7] =
    ["PROVIDER", "PROVIDER", "SERVICE-ADMIN", "USER", "SUPERVISOR", "ADMIN", "FOLLOWER"];
/// The roles at home of the users who follow those of [`ROLES`].
pub(super) const GUESTS: [&str; 2] = ["ADMIN", "FOLLOWER"];
pub(super) const ACTORS: usize = 3;
const CREATORS: [usize; 4] = [0, 1, 2, 6];
pub(super) const GROUPS: usize = 3;
pub(super) const ACLS: usize = 3;
const RULES: [model::Rule; 13] = [
    ("Deny", "Read", "."),
    ("Deny", "Read", "*"),
    ("Allow", "Read", "."),
    ("Allow", "Read", "*"),
    ("Deny", "Read", ".level"),
    ("Deny", "Read", ".*"),
    ("Blur", "Read", ".level"),
    ("Allow", "Read", ".level"),
    ("Allow", "Update", ".*"),
    ("Deny", "Update", "."),
    ("Allow", "Delete", "."),
    ("Allow", "Delete", "*"),
    ("Deny", "Delete", "."),
];
pub(super) const TYPES: [&str; 3] = ["A", "B", "C"];
const SCOPES: [&str; 5] = ["/N", "/N/X", "/N/X/Y", "/NX", "/S"];
const PATTERNS: [&str; 8] = ["/N", "/N/X", "/S", "/NX", "/N/#", "/N/X/#", "/#", "@none"];
pub(super) const DOMAINS: [&str; 3] = ["http://city.test/a", "http://city.test/a/b", "http://city.test/ab"];

#[derive(Debug, Clone)]
pub(super) enum Step {
    /// Creates the twin, or if it exists replaces it.
    Put(model::Twin),
    Delete(String),
    Erase(String),
    Grant(Assignee, model::Target, u8),
    Withdraw(usize),
    Join(usize, usize),
    Leave(usize, usize),
    /// Visibility, security group and attached ACL.
    Header(String, bool, Option<usize>, Option<usize>),
    Rewrite(usize, model::Acl),
    /// The guest users, and whether the other tenant is a guest.
    Host(String, Vec<usize>, bool),
    /// Replaces the policies of an actor.
    Recast(usize, Vec<model::Policy>),
    /// Sets the actors of a member.
    Hold(usize, Vec<usize>),
    ToggleSubscription,
}

fn id() -> impl Strategy<Value = String> {
    (select(&DOMAINS[..]), 0..5).prop_map(|(domain, number)| format!("{domain}/{number}"))
}

fn class() -> impl Strategy<Value = model::Target> {
    let lists = (subsequence(&TYPES[..], 0..=2), subsequence(&PATTERNS[..], 0..=2));
    lists
        .prop_filter("a class names something", |(types, scopes)| types.len() + scopes.len() > 0)
        .prop_map(|(types, scopes)| model::Target::Class(types, scopes))
}

fn acl() -> impl Strategy<Value = model::Acl> {
    use model::Condition::{Always, InGroup, IsOwner, LevelAbove, OnMobile};
    let condition =
        select(&[Always, InGroup(0), InGroup(1), IsOwner, LevelAbove(0), LevelAbove(2), OnMobile][..]);
    (vec((condition, subsequence(&RULES[..], 0..=3)), 0..4), option::weighted(0.3, class()))
        .prop_map(|(statements, target)| model::Acl { statements, target })
}

pub(super) fn step() -> impl Strategy<Value = Step> {
    let twin = (
        id(),
        select(&CREATORS[..]),
        subsequence(&TYPES[..], 1..=2),
        subsequence(&SCOPES[..], 0..=2),
        0..4_u8,
    );
    let twin = twin.prop_map(|(id, owner, types, scopes, level)| model::Twin {
        id,
        owner,
        types,
        scopes,
        level,
        is_deleted: false,
        is_visible: false,
        group: None,
        acl: None,
        guest_users: Vec::new(),
        is_shared_abroad: false,
    });
    let assignee = prop_oneof![
        4 => (0..ROLES.len()).prop_map(Assignee::User),
        3 => (0..GROUPS).prop_map(Assignee::Group),
        1 => select(&ROLES[..]).prop_map(Assignee::Role),
        1 => Just(Assignee::Authenticated),
        1 => Just(Assignee::Public),
    ];
    let target = prop_oneof![2 => id().prop_map(model::Target::Id), 1 => class()];
    let policy = (
        select(&TYPES[..]),
        subsequence(&[Action::Read, Action::Update, Action::Delete][..], 1..=3),
        any::<bool>(),
    );
    let users = Vec::from_iter(0..ROLES.len() + GUESTS.len());
    prop_oneof![
        6 => (id(), subsequence(users, 0..=5), any::<bool>()).prop_map(|(id, users, abroad)| Step::Host(id, users, abroad)),
        2 => (0..ACTORS, vec(policy, 0..3)).prop_map(|(number, policies)| Step::Recast(number, policies)),
        3 => (0..ROLES.len(), subsequence(Vec::from_iter(0..ACTORS), 0..=2)).prop_map(|(user, actors)| Step::Hold(user, actors)),
        1 => Just(Step::ToggleSubscription),
        7 => (id(), proptest::bool::weighted(0.7), option::weighted(0.3, 0..GROUPS), option::of(0..ACLS))
            .prop_map(|(id, is_visible, group, acl)| Step::Header(id, is_visible, group, acl)),
        3 => (0..ACLS, acl()).prop_map(|(number, acl)| Step::Rewrite(number, acl)),
        10 => twin.prop_map(Step::Put),
        1 => id().prop_map(Step::Delete),
        1 => id().prop_map(Step::Erase),
        7 => (assignee, target, 1..=3_u8).prop_map(|(assignee, target, right)| Step::Grant(assignee, target, right)),
        2 => any::<usize>().prop_map(Step::Withdraw),
        2 => (0..GROUPS, 0..ROLES.len()).prop_map(|(group, user)| Step::Join(group, user)),
        1 => (0..GROUPS, 0..ROLES.len()).prop_map(|(group, user)| Step::Leave(group, user)),
    ]
}
