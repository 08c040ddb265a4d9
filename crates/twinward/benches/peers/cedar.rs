//! One decision in process, beside Cedar with the grants held as entity data under three policies.

use std::collections::{HashMap, HashSet};
use std::hint::black_box;
use std::sync::Arc;
use std::time::Instant;

use cedar_policy::{
    Authorizer, Context, Decision, Entities, Entity, EntityId, EntityUid, PolicySet, Request,
    RestrictedExpression,
};
use twinward_model::input::Body;
use twinward_model::{GroupId, Header, Iri, Scope, Timestamp, Twin, UserId, context};
use twinward_policy::{
    Access, Caller, Class, Operation, Right, Role, Rules, Standing, Subject, Target, TargetScope,
};
use uuid::Uuid;

use crate::city::{self, BLOCKS, City, GROUPS, KINDS, Permission};
use crate::report;

const QUESTIONS: usize = 200_000;
const ROUNDS: usize = 9;

/// A cell is one kind in one block, and its readers are all groups that a permission on a class lets in.
const POLICIES: &str = "
    permit (principal, action, resource) when { resource.owner == principal };
    permit (principal, action, resource) when { resource.readers.contains(principal) };
    permit (principal, action, resource) when { principal in resource.cell.readers };
";

fn owner(city: &City, twin: usize) -> usize {
    twin % city.users.len()
}

fn uuid(kind: &str, number: usize) -> Uuid {
    Iri::uuid_of(&format!("{kind}{number}"))
}

fn rules(city: &City) -> Rules {
    let (mut rules, terms) = (Rules::default(), context::Context::core());
    let in_class = |group, types, scope: String| {
        let scopes = Some(vec![TargetScope::parse(&scope).unwrap()]);
        (Subject::of(uuid("group", group)), Target::Class(Class { types, scopes }))
    };
    for (number, permission) in city.permissions.iter().enumerate() {
        let (assignee, target) = match *permission {
            Permission::One { user, twin } => {
                (Subject::of(uuid("user", user)), Target::Twin(Iri::trusted(city::id(twin))))
            }
            Permission::KindInBlock { group, kind, block } => {
                in_class(group, Some(vec![terms.expand(&city::kind_name(kind)).unwrap()]), city::scope(block))
            }
            Permission::Half { group } => in_class(group, None, city::half_scope(group)),
        };
        rules.permissions.insert(Arc::new(twinward_policy::Permission {
            id: Iri::trusted(format!("urn:permission:{number}")),
            target,
            assignee,
            assigner: UserId(Uuid::nil()),
            right: Right::Read,
            created_at: Timestamp(0),
            modified_at: Timestamp(0),
        }));
    }
    rules
}

/// Like Cedar's entities, they have only what the decision reads.
fn twins(city: &City) -> Vec<Arc<Twin>> {
    let (terms, mut names) = (context::Context::core(), Default::default());
    let twin = |number: usize| {
        let city::Twin { kind, block, .. } = city.twins[number];
        let (types, scopes) = (terms.expand(&city::kind_name(kind)), Scope::parse(&city::scope(block)));
        let body =
            Body { types: vec![types.unwrap()], scopes: Some(vec![scopes.unwrap()]), ..Body::default() };
        let header = Header::owned_by(UserId(uuid("user", owner(city, number))));
        let mut twin = Twin::new(Iri::trusted(city::id(number)), header, body, Timestamp(0)).unwrap();
        twin.compact(&mut names);
        Arc::new(twin)
    };
    (0..city.twins.len()).map(twin).collect()
}

fn callers(city: &City) -> Vec<Caller> {
    let caller = |(user, groups): (usize, &Vec<usize>)| {
        let groups = groups.iter().map(|group| GroupId(uuid("group", *group))).collect();
        Caller::member(UserId(uuid("user", user)), Standing::of(Role::USER), None, groups)
    };
    city.users.iter().enumerate().map(caller).collect()
}

/// Of one type, numbered from zero.
fn uids(kind: &str, count: usize) -> Vec<EntityUid> {
    let name: cedar_policy::EntityTypeName = kind.parse().unwrap();
    (0..count)
        .map(|it| EntityUid::from_type_name_and_id(name.clone(), EntityId::new(it.to_string())))
        .collect()
}

fn entities(city: &City, users: &[EntityUid], twins: &[EntityUid]) -> Entities {
    let (groups, cells) = (uids("Group", GROUPS), uids("Cell", KINDS * BLOCKS));
    let reference = |uid: &EntityUid| RestrictedExpression::new_entity_uid(uid.clone());
    let (mut of_twin, mut of_cell) = (vec![Vec::new(); twins.len()], vec![Vec::new(); cells.len()]);
    for permission in &city.permissions {
        match *permission {
            Permission::One { user, twin } => of_twin[twin].push(reference(&users[user])),
            Permission::KindInBlock { group, kind, block } => {
                of_cell[block * KINDS + kind].push(reference(&groups[group]))
            }
            Permission::Half { group } => {
                let blocks = city::blocks_of(group);
                let inside = &mut of_cell[blocks.start * KINDS..blocks.end * KINDS];
                inside.iter_mut().for_each(|readers| readers.push(reference(&groups[group])));
            }
        }
    }
    let entity = |uid: &EntityUid, readers, others: Vec<(&str, &EntityUid)>| {
        let mut attributes = HashMap::from([("readers".to_owned(), RestrictedExpression::new_set(readers))]);
        attributes.extend(others.into_iter().map(|(name, uid)| (name.to_owned(), reference(uid))));
        Entity::new(uid.clone(), attributes, HashSet::new()).unwrap()
    };
    let mut all: Vec<_> = groups.iter().cloned().map(Entity::with_uid).collect();
    all.extend(users.iter().zip(&city.users).map(|(uid, own)| {
        Entity::new_no_attrs(uid.clone(), own.iter().map(|group| groups[*group].clone()).collect())
    }));
    all.extend(cells.iter().zip(of_cell).map(|(uid, readers)| entity(uid, readers, Vec::new())));
    all.extend(of_twin.into_iter().zip(&city.twins).enumerate().map(|(number, (readers, twin))| {
        let (owner, cell) = (&users[owner(city, number)], &cells[twin.block * KINDS + twin.kind]);
        entity(&twins[number], readers, vec![("owner", owner), ("cell", cell)])
    }));
    Entities::from_entities(all, None).unwrap()
}

pub(crate) fn run(city: &City) {
    let mut questions = city.questions(QUESTIONS);
    questions.iter_mut().step_by(20).for_each(|(user, twin)| *user = owner(city, *twin));
    let (rules, twins, callers) = (rules(city), twins(city), callers(city));

    let (users, resources, read) =
        (uids("User", callers.len()), uids("Twin", twins.len()), uids("Action", 1));
    let (entities, policies, authorizer) =
        (entities(city, &users, &resources), POLICIES.parse::<PolicySet>().unwrap(), Authorizer::new());
    let request = |(user, twin): &(usize, usize)| {
        Request::new(users[*user].clone(), read[0].clone(), resources[*twin].clone(), Context::empty(), None)
            .unwrap()
    };
    let requests: Vec<_> = questions.iter().map(request).collect();

    let mut answers = [Vec::new(), Vec::new()];
    let times = report::in_turns(ROUNDS, |side, _| {
        let decide = |(user, twin): &(usize, usize)| {
            black_box(Access::new(&rules, &callers[*user]).decide(Operation::Read, &twins[*twin])).is_ok()
        };
        let authorize = |it| authorizer.is_authorized(it, &policies, &entities).decision() == Decision::Allow;
        let started = Instant::now();
        answers[side] = match side {
            0 => questions.iter().map(decide).collect(),
            _ => requests.iter().map(authorize).collect(),
        };
        started.elapsed() / QUESTIONS as u32
    });
    assert!(answers[0] == answers[1], "Cedar decides otherwise");
    assert!(answers[0].contains(&true) && answers[0].contains(&false));
    report::times("One decision, in process", "Cedar", times, 20.0);
}
