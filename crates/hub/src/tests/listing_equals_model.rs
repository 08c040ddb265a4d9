//! **One answer**: after any history of changes, and after a restart, every indexed listing and count
//! and every single decision equals the slow model.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};
use serde_json::json;
use twinward_model::context::Context;
use twinward_model::query::{Condition, EntitySelector, Filter, ScopeSelection, TypeSelection};
use twinward_model::{AclId, ActorId, Domain, Edit, Entity, GroupId, Iri, TenantName, UserId};
use twinward_policy::{ActorPolicy, KeyScope, Operation, RequestContext, Right, Role, Standing, Subject};

use super::model::{self, Action, Assignee, World};
use super::steps::{ACLS, ACTORS, DOMAINS, GROUPS, GUESTS, ROLES, Step, TYPES, step};
use super::translation::{real_acl, real_policies, real_target};
use super::{PASSWORD, creation, secret, sign_in};
use crate::*;

const FIRST_VERSION: Acceptance = Acceptance { version: 1, allows_spanning: false };

/// The real thing, set up once. Each case starts by emptying its tenant.
struct Platform {
    folder: tempfile::TempDir,
    hub: Option<Hub>,
    admin: Session,
    /// The members, and then the guests as they sign in at home.
    users: Vec<(UserId, Session)>,
    groups: Vec<GroupId>,
    acls: Vec<AclId>,
    actors: Vec<ActorId>,
    /// An actor for creating twins, which the members always hold.
    maker: ActorId,
    service: uuid::Uuid,
    callers: Vec<(model::Caller, Session)>,
}

fn options() -> Options {
    let settings = Settings { allow_anonymous: true, ..Settings::default() };
    Options { settings, first_password: Some(secret(PASSWORD)), ..Options::default() }
}

fn domain_of(role: &str) -> Option<&'static str> {
    (role == "USER").then_some(DOMAINS[0])
}

async fn enrol(
    hub: &Hub,
    admin: &Session,
    login: &str,
    role: &str,
    tenant: Option<TenantName>,
) -> (UserId, Session) {
    let standing = Standing {
        roles: [Role::parse(role).unwrap()].into(),
        domains: domain_of(role).iter().map(|it| Domain::parse(it).unwrap()).collect(),
        ..Standing::default()
    };
    let user =
        NewUser { login: login.into(), password: secret(PASSWORD), standing, profile: Profile::default() };
    let id = hub.create_user(admin, user).await.unwrap();
    (id, sign_in(hub, Credential::Password(login.into(), secret(PASSWORD)), tenant).await.unwrap())
}

fn abroad() -> TenantName {
    TenantName::parse("abroad").unwrap()
}

/// A second tenant, with the guests, a service, and a twin of every id that it shares with nobody.
async fn found_abroad(hub: &Hub, operator: &Session) -> (uuid::Uuid, Vec<(UserId, Session)>) {
    hub.create_tenant(operator, abroad()).await.unwrap();
    let (admin, mut text) = (operator.addressing(abroad()), ActivityText::default());
    for name in TYPES {
        let defined =
            hub.create_type(&admin, (TypeKind::Thing, name, &Context::core()), TypeText::default()).await;
        text.types.insert(defined.unwrap().id);
    }
    text.actors.insert(
        hub.create_actor(&admin, "actor".into(), real_policies(&model::service_actor())).await.unwrap(),
    );
    let service = hub
        .create_activity(&admin, ActivityText { name: "service".into(), audience: Audience::All, ..text })
        .await
        .unwrap();
    hub.publish(&admin, service).await.unwrap();
    hub.subscribe(&admin, service, FIRST_VERSION).await.unwrap();
    let actor = hub.reader(&admin).unwrap().offer(service).unwrap().service.actors[0].id;
    let mut guests = Vec::new();
    for role in GUESTS {
        let (id, session) = enrol(hub, &admin, &format!("guest-{role}"), role, None).await;
        hub.set_actors(&admin, id, [actor].into()).await.unwrap();
        guests.push((id, session));
    }
    for id in DOMAINS.iter().flat_map(|domain| (0..5).map(move |number| format!("{domain}/{number}"))) {
        hub.write_twin(&guests[0].1, creation(json!({"id": id, "type": TYPES, "level": 9}))).await.unwrap();
    }
    (service, guests)
}

fn stored_in(folder: &tempfile::TempDir) -> crate::Storage {
    let (database, key) = (crate::Database::Embedded(folder.path().into()), folder.path().join("key"));
    crate::Storage { database, secret_key: crate::SecretKey::File(key) }
}

impl Platform {
    async fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (hub, _) = Hub::open(&stored_in(&folder), options()).await.unwrap();
        let admin = sign_in(&hub, Credential::of_operator(secret(PASSWORD)), None).await.unwrap();
        let plain = |user, role| model::Caller {
            user,
            role,
            is_guest: false,
            domain: domain_of(role),
            device: None,
            key_actions: None,
            key_domain: None,
        };
        let create = |name: &str| ActorPolicy {
            class: Context::core().expand(name).unwrap(),
            operations: [twinward_policy::Action::Create].into(),
            checks_user: false,
        };
        let maker = hub.create_actor(&admin, "maker".into(), TYPES.map(create).into()).await.unwrap();
        let mut actors = Vec::new();
        for _ in 0..ACTORS {
            actors.push(hub.create_actor(&admin, "actor".into(), Vec::new()).await.unwrap());
        }
        let (mut users, mut groups) = (Vec::new(), Vec::new());
        let mut callers = vec![(plain(None, ""), sign_in(&hub, Credential::Anonymous, None).await.unwrap())];
        for (number, role) in ROLES.into_iter().enumerate() {
            let (id, session) = enrol(&hub, &admin, &format!("user{number}"), role, None).await;
            let caller = plain(Some(number), role);
            hub.set_actors(&admin, id, [maker, actors[0]].into()).await.unwrap();
            let (actions, domain) =
                (vec![[Action::Find, Action::Read][number % 2], Action::Update], DOMAINS[number % 3]);
            let scopes = actions
                .iter()
                .map(|action| KeyScope::parse(&format!("avatar:{action:?}")).unwrap())
                .collect();
            for (limited, request) in [
                (
                    model::Caller { key_actions: Some(actions), ..caller.clone() },
                    KeyRequest { scopes, ..KeyRequest::default() },
                ),
                (
                    model::Caller { key_domain: Some(domain), ..caller.clone() },
                    KeyRequest {
                        domains: Some(vec![Domain::parse(domain).unwrap()]),
                        ..KeyRequest::default()
                    },
                ),
            ] {
                let key = Credential::Bearer(hub.mint_key(&session, request).unwrap());
                callers.push((limited, sign_in(&hub, key, None).await.unwrap()));
            }
            let device = ["mobile", "TV"][number % 2];
            let context = RequestContext::parse(json!({"device": device})).unwrap();
            callers.push((
                model::Caller { device: Some(device), ..caller },
                session.clone().in_context(context),
            ));
            users.push((id, session));
        }
        let (service, guests) = found_abroad(&hub, &admin).await;
        for (role, (id, session)) in GUESTS.into_iter().zip(guests) {
            callers.push((
                model::Caller { is_guest: true, ..plain(Some(users.len()), role) },
                session.addressing(TenantName::DEFAULT),
            ));
            users.push((id, session));
        }
        for _ in 0..GROUPS {
            groups.push(hub.create_group(&admin, NewGroup::default()).await.unwrap());
        }
        let mut acls = Vec::new();
        for _ in 0..ACLS {
            acls.push(hub.create_acl(&admin, real_acl(&model::Acl::default(), &groups)).await.unwrap().0);
        }
        Self { folder, hub: Some(hub), admin, users, groups, acls, actors, maker, service, callers }
    }

    fn hub(&self) -> &Hub {
        self.hub.as_ref().unwrap()
    }

    async fn restart(&mut self) {
        self.hub = None;
        self.hub = Some(Hub::open(&stored_in(&self.folder), options()).await.unwrap().0);
    }

    async fn empty(&self, world: &mut World) {
        let mut steps: Vec<_> = world.permissions.iter().map(|_| Step::Withdraw(0)).collect();
        steps.extend(world.twins.iter().map(|twin| Step::Erase(twin.id.clone())));
        steps.extend(world.memberships.iter().map(|(group, user)| Step::Leave(*group, *user)));
        for step in steps {
            self.take(step, world).await;
        }
    }

    /// Takes the step in the hub and in the model.
    async fn take(&self, step: Step, world: &mut World) {
        let (hub, admin) = (self.hub(), &self.admin);
        match step {
            Step::Put(twin) => self.put(twin, world).await,
            Step::Delete(id) => {
                let outcome =
                    hub.write_twin(admin, TwinWrite::Delete(Iri::trusted(id.as_str()).into())).await;
                let twin = world.twins.iter_mut().find(|twin| twin.id == id && !twin.is_deleted);
                assert_eq!(outcome.is_ok(), twin.map(|twin| twin.is_deleted = true).is_some());
            }
            Step::Erase(id) => {
                _ = hub.write_twin(admin, TwinWrite::Erase(Iri::trusted(id.as_str()).into())).await;
                world.twins.retain(|twin| twin.id != id);
                world.permissions.retain(|permission| permission.target != model::Target::Id(id.clone()));
            }
            Step::Grant(assignee, target, right) => {
                let real_right = Right::ALL[usize::from(right) - 1];
                match hub
                    .create_permission(admin, None, real_target(&target), self.subject(&assignee), real_right)
                    .await
                {
                    Ok(id) => world.permissions.push(model::Permission {
                        id: id.to_string(),
                        assignee,
                        target,
                        right,
                    }),
                    Err(error) => assert!(
                        matches!(error, Error::NotFound(_) | Error::Invalid(_) | Error::Redundant(_)),
                        "{error}"
                    ),
                }
            }
            Step::Header(id, is_visible, group, acl) => {
                let Some(twin) = world.twins.iter_mut().find(|twin| twin.id == id && !twin.is_deleted) else {
                    return;
                };
                (twin.is_visible, twin.group, twin.acl) = (is_visible, group, acl);
                let (group, acl) = (group.map(|it| self.groups[it]), acl.map(|it| self.acls[it]));
                let change = HeaderChange {
                    is_visible: Some(is_visible),
                    group: Some(group),
                    acl: Some(acl),
                    ..HeaderChange::default()
                };
                hub.write_twin(admin, TwinWrite::Header(Iri::trusted(id).into(), change)).await.unwrap();
            }
            Step::Host(id, users, is_shared_abroad) => {
                let Some(twin) = world.twins.iter_mut().find(|twin| twin.id == id && !twin.is_deleted) else {
                    return;
                };
                let change = HeaderChange {
                    guest_users: Some(users.iter().map(|user| self.users[*user].0).collect()),
                    guest_tenants: Some(Vec::from_iter(is_shared_abroad.then(abroad))),
                    ..HeaderChange::default()
                };
                (twin.guest_users, twin.is_shared_abroad) = (users, is_shared_abroad);
                hub.write_twin(admin, TwinWrite::Header(Iri::trusted(id).into(), change)).await.unwrap();
            }
            Step::Recast(number, policies) => {
                hub.replace_actor(admin, self.actors[number], "actor".into(), real_policies(&policies))
                    .await
                    .unwrap();
                world.actors[number] = policies;
            }
            Step::Hold(user, actors) => {
                let held = actors.iter().map(|actor| self.actors[*actor]).chain([self.maker]);
                hub.set_actors(admin, self.users[user].0, held.collect()).await.unwrap();
                world.holdings.retain(|(_, holder)| *holder != user);
                world.holdings.extend(actors.into_iter().map(|actor| (actor, user)));
            }
            Step::ToggleSubscription => {
                match world.is_subscribed {
                    true => hub.unsubscribe(admin, self.service).await.unwrap(),
                    false => hub.subscribe(admin, self.service, FIRST_VERSION).await.unwrap(),
                }
                world.is_subscribed ^= true;
            }
            Step::Rewrite(number, acl) => {
                hub.replace_acl(admin, self.acls[number], real_acl(&acl, &self.groups)).await.unwrap();
                world.acls[number] = acl;
            }
            Step::Withdraw(_) if world.permissions.is_empty() => {}
            Step::Withdraw(position) => {
                let permission = world.permissions.remove(position % world.permissions.len());
                hub.delete_permission(admin, Iri::trusted(permission.id)).await.unwrap();
            }
            Step::Join(group, user) => {
                hub.change_group_members(admin, self.groups[group], [self.users[user].0].into(), [].into())
                    .await
                    .unwrap();
                world.memberships.push((group, user));
            }
            Step::Leave(group, user) => {
                hub.change_group_members(admin, self.groups[group], [].into(), [self.users[user].0].into())
                    .await
                    .unwrap();
                world.memberships.retain(|membership| *membership != (group, user));
            }
        }
    }

    async fn put(&self, twin: model::Twin, world: &mut World) {
        let mut entity = json!({"id": twin.id, "type": twin.types, "level": twin.level});
        if !twin.scopes.is_empty() {
            entity["scope"] = json!(twin.scopes);
        }
        let TwinWrite::Create(id, body, _) = creation(entity) else { panic!() };
        match world.twins.iter().position(|old| old.id == twin.id) {
            Some(position) if !world.twins[position].is_deleted => {
                self.hub()
                    .write_twin(&self.admin, TwinWrite::Edit(id.into(), Edit::Replace(body)))
                    .await
                    .unwrap();
                let old = &mut world.twins[position];
                (old.types, old.scopes, old.level) = (twin.types, twin.scopes, twin.level);
            }
            position => {
                // A twin created again is private, keeps the rest of its header, and moves to the end of the order.
                let old = position.map(|position| world.twins.remove(position));
                let creator = if old.is_some() { &self.admin } else { &self.users[twin.owner].1 };
                self.hub().write_twin(creator, TwinWrite::Create(id, body, Existing::Refuse)).await.unwrap();
                let model::Twin { types, scopes, level, .. } = twin.clone();
                world.twins.push(model::Twin {
                    types,
                    scopes,
                    level,
                    is_deleted: false,
                    is_visible: false,
                    guest_users: Vec::new(),
                    is_shared_abroad: false,
                    ..old.unwrap_or(twin)
                });
            }
        }
    }

    fn subject(&self, assignee: &Assignee) -> Subject {
        match assignee {
            Assignee::User(user) => Subject::of(self.users[*user].0),
            Assignee::Group(group) => Subject::of(self.groups[*group]),
            Assignee::Role(role) => Subject::of(role),
            Assignee::Authenticated => Subject::AUTHENTICATED,
            Assignee::Public => Subject::PUBLIC,
        }
    }

    /// Returns how many of the listings were neither empty nor the whole store.
    fn compare(&self, world: &World) -> usize {
        let mut partial = 0;
        for (caller, session) in &self.callers {
            let reader = self.hub().reader(session).unwrap();
            for (filter, wanted) in filters() {
                let expected = world
                    .twins
                    .iter()
                    .filter(|twin| world.allows(caller, Action::Find, twin) && wanted(world, caller, twin));
                let expected: Vec<_> = expected.map(|twin| twin.id.as_str()).collect();
                partial += usize::from((1..world.twins.len()).contains(&expected.len()));
                for (offset, limit, count) in [(0, 100, true), (1, 2, true), (1, 2, false)] {
                    let query = Query {
                        filter: filter.clone(),
                        order: None,
                        paging: Paging { offset, limit, count },
                    };
                    let outcome = reader.query(&query);
                    assert_eq!(outcome.is_ok(), model::opens_door(caller, Action::Find), "{caller:?}");
                    let Ok(page) = outcome else { continue };
                    let ids: Vec<_> = page.items.iter().map(|view| view.id().as_str()).collect();
                    assert_eq!(
                        ids,
                        expected.iter().copied().skip(offset).take(limit).collect::<Vec<_>>(),
                        "{caller:?}"
                    );
                    assert_eq!(page.total, count.then_some(expected.len() as u64), "{caller:?}");
                    assert_eq!(page.has_more, expected.len() > offset + limit, "{caller:?}");
                }
            }
            if let Some(guest) = caller.user.filter(|_| caller.is_guest) {
                let is_shared =
                    |twin: &&model::Twin| twin.is_shared_abroad || twin.guest_users.contains(&guest);
                let expected =
                    world.twins.iter().filter(is_shared).filter(|it| world.allows(caller, Action::Find, it));
                let at_home = self.hub().reader(&self.users[guest].1).unwrap().with_hosts();
                let listed = at_home.shared(Paging { offset: 0, limit: 100, count: false }).unwrap().items;
                assert_eq!(
                    Vec::from_iter(listed.iter().map(|(_, it)| it.id().as_str())),
                    Vec::from_iter(expected.map(|it| &it.id))
                );
            }
            let scene = reader.scene();
            for twin in &world.twins {
                for (action, operation) in [
                    (Action::Read, Operation::Read),
                    (Action::Update, Operation::Update),
                    (Action::Delete, Operation::Delete),
                ] {
                    let is_allowed =
                        scene.permitted(operation, &Iri::trusted(twin.id.as_str()).into()).is_ok();
                    assert_eq!(
                        is_allowed,
                        world.allows(caller, action, twin),
                        "{caller:?} {action:?} {twin:?}"
                    );
                }
            }
        }
        partial
    }
}

type Wanted = fn(&World, &model::Caller, &model::Twin) -> bool;

fn filters() -> [(Filter, Wanted); 5] {
    let context = Context::core();
    let of_types = |text| {
        let types = Some(TypeSelection::parse(text, &context).unwrap());
        Filter { selectors: vec![EntitySelector { types, ..EntitySelector::default() }], ..Filter::default() }
    };
    [
        (Filter::default(), |_, _, _| true),
        (of_types("B"), |_, _, twin| twin.types.contains(&"B")),
        (of_types("A;B,C"), |_, _, twin| twin.types.contains(&"C") || twin.types == ["A", "B"]),
        (
            Filter { scopes: Some(ScopeSelection::parse("/N/#").unwrap()), ..Filter::default() },
            |_, _, twin| model::has_scope(twin, "/N/#"),
        ),
        (
            Filter {
                condition: Some(Condition::parse("level>2", &context, &[]).unwrap()),
                ..Filter::default()
            },
            |world, caller, twin| world.seen_level(caller, twin).is_some_and(|level| level > 2),
        ),
    ]
}

#[test]
fn listings_counts_and_decisions_equal_the_model() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let state = std::cell::RefCell::new((
        runtime.block_on(Platform::new()),
        World {
            acls: vec![model::Acl::default(); ACLS],
            actors: vec![Vec::new(); ACTORS],
            holdings: (0..ROLES.len()).map(|user| (0, user)).collect(),
            ..World::default()
        },
        0,
    ));
    let config = ProptestConfig {
        cases: 40,
        max_shrink_iters: 0,
        rng_seed: RngSeed::Fixed(2),
        failure_persistence: None,
        ..ProptestConfig::default()
    };
    let outcome = TestRunner::new(config).run(&vec(vec(step(), 20..60), 3), |rounds| {
        let (platform, world, partial) = &mut *state.borrow_mut();
        runtime.block_on(async {
            platform.empty(world).await;
            for steps in rounds {
                for step in steps {
                    platform.take(step, world).await;
                }
                *partial += platform.compare(world);
            }
            platform.restart().await;
            platform.compare(world);
        });
        Ok(())
    });
    outcome.unwrap();
    let partial = state.borrow().2;
    assert!(partial > 3000, "only {partial} listings told a right decision from a wrong one");
}
