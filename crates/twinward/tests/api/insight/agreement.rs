//! **One answer**: explain, who-can, what-if and AuthZEN say what requests really get, under random rules.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use serde_json::{Value, json};

use super::question;
use crate::support::{AUTHENTICATED, Client, PUBLIC, Server, actor, blur, rule, rule_path};

type Making = Box<dyn Fn(&Client)>;

const TWINS: [&str; 4] = ["urn:0", "urn:1", "urn:2", "urn:3"];
const ATTRIBUTES: [&str; 2] = ["a", "b"];
const VALUE: u8 = 13;

/// By subject and twin, in the words of what-if.
type Abilities = BTreeMap<(String, String), BTreeSet<String>>;

struct World {
    admin: Client,
    /// With what each is called as a subject. The last two are the public and a token.
    callers: Vec<(String, Client)>,
    group: String,
    actor: String,
    rng: Rng,
    _server: Server,
}

impl World {
    fn new(seed: u64) -> Self {
        let (server, mut rng) = (Server::with(&["--allow-anonymous"]), Rng::with_seed(seed));
        let admin = server.admin();
        let users = [("owner", "PROVIDER"), ("ann", "USER"), ("bo", "USER"), ("cy", "FOLLOWER")]
            .map(|(login, role)| server.user(login, role));
        for (number, id) in TWINS.into_iter().enumerate() {
            let creator = if number < 3 { &users[0] } else { &admin };
            creator.create(json!({"id": id, "type": (["A", "B"][number % 2]), "a": VALUE, "b": VALUE, "level": rng.u8(..2)}));
        }
        users[0].capability(
            json!({"obj": "/data/twins/urn:1/a", "get": "self", "put": "self", "holder": users[2].uuid}),
        );
        let token = users[0]
            .export(&users[0].capability(json!({"obj": "/data/twins/urn:0/b", "put": "self"})), "probe");
        let cid = crate::support::part(&token, 1)["cid"].take();
        let (group, actor) = (admin.group("Crew", &[&users[1], &users[3]]), admin.actor("Hand", &["A read"]));
        let others = [
            ("public".to_owned(), server.anonymous()),
            (format!("token:{}", cid.as_str().unwrap()), server.anonymous().bearer(&token)),
        ];
        let callers = users.into_iter().map(|user| (user.uuid.clone(), user)).chain(others).collect();
        Self { admin, callers, group, actor, rng, _server: server }
    }

    /// Finds out by trying.
    fn tried(&self) -> Abilities {
        let mut all = Abilities::new();
        for (subject, client) in &self.callers {
            let found = client.get("entities?type=A,B").text;
            for twin in TWINS {
                let (path, mut can) = (format!("entities/{twin}"), BTreeSet::new());
                let read = client.get(&format!("{path}?format=keyValues"));
                can.extend((read.status == 200).then(|| "read".to_owned()));
                can.extend(found.contains(twin).then(|| "find".to_owned()));
                for name in ATTRIBUTES {
                    can.extend(
                        read.json().get(name).map(|value| {
                            format!("{} {name}", if *value == VALUE { "read" } else { "blurred" })
                        }),
                    );
                    can.extend(
                        (client.patch(&path, json!({name: VALUE})).status == 204)
                            .then(|| format!("update {name}")),
                    );
                }
                let shared = client.try_grant("nobody", "read", json!({"id": twin}));
                if shared.status == 201 {
                    self.admin.delete(&shared.header("Location")).is(204);
                    can.insert("admin".to_owned());
                }
                all.insert((subject.clone(), twin.to_owned()), can);
            }
        }
        all
    }

    fn statements(&mut self) -> Value {
        let statement = |_| {
            let conditions = [
                json!({}),
                json!({"$in": [self.group, "$user.groups"]}),
                json!({"$eq": ["$avatar.level", 1]}),
                json!({"$eq": ["$context.device", "TV"]}),
            ];
            let mut rules = vec![
                rule("Deny", "Read", ".a"),
                blur(".b", json!({"step": 10})),
                rule("Deny", "Update", ".b"),
                rule("Allow", "Update", ".a"),
                rule("Allow", "Delete", "."),
                blur(".*", json!({"step": 10})),
                rule("Deny", "Read", "."),
            ];
            rules.retain(|_| self.rng.u8(..4) == 0);
            json!({"condition": self.rng.choice(conditions), "rules": rules})
        };
        (0..2).map(statement).collect()
    }

    /// A change as what-if takes it, and what makes it through the ordinary API.
    fn change(&mut self) -> (Value, Making) {
        let (twin, user, class) = (
            self.rng.choice(TWINS).unwrap(),
            self.callers[self.rng.usize(1..4)].0.clone(),
            self.rng.choice(["A", "B"]),
        );
        let send = |method: &'static str, path: String, body: Value| -> Making {
            Box::new(move |admin| {
                assert!(admin.send(method, &path, body.to_string()).status < 400, "{path} {body}")
            })
        };
        match self.rng.u8(..10) {
            0..3 => {
                let assignee = self.rng.choice([&user, &self.group, AUTHENTICATED, PUBLIC]).unwrap();
                let action = if assignee.starts_with("urn") {
                    "read"
                } else {
                    self.rng.choice(["read", "write", "admin"]).unwrap()
                };
                let target = if self.rng.bool() { json!({"id": twin}) } else { json!({"types": [class]}) };
                let grant = json!({"assignee": assignee, "action": action, "target": target});
                (json!({"grant": grant}), send("POST", "auth/permissions".to_owned(), grant))
            }
            3 => {
                let acl = json!({"target": {"types": [class]}, "statements": self.statements()});
                (json!({"acl": acl}), send("POST", "/acl".to_owned(), acl))
            }
            4 | 5 => {
                let statements = self.statements();
                let proposed = json!({"acl": {"statements": statements, "attachTo": [twin]}});
                (
                    proposed,
                    Box::new(move |admin| {
                        _ = admin.set_access(twin, json!({"acl": admin.acl(statements.clone())})).is(204)
                    }),
                )
            }
            6 => {
                let fields = self
                    .rng
                    .choice([
                        json!({"visibility": 0}),
                        json!({"visibility": 0, "group": self.group}),
                        json!({"guestUsers": [user]}),
                    ])
                    .unwrap();
                (
                    json!({"access": {"twin": twin, "fields": fields}}),
                    send("PATCH", format!("/twins/{twin}/access"), fields),
                )
            }
            7 => {
                let mut new = actor(
                    "Hand",
                    &[self.rng.choice(["A read update", "B read update delete", "A read own"]).unwrap()],
                );
                let make = send("PUT", format!("/actors/{}", self.actor), new.clone());
                new["uuid"] = json!(self.actor);
                (json!({"actor": new}), make)
            }
            8 => (
                json!({"user": {"uuid": user, "actors": [self.actor]}}),
                send("PUT", format!("/users/{user}/actors"), json!([self.actor])),
            ),
            _ => {
                let (action, condition) =
                    (self.rng.choice(["Update", "Find"]).unwrap(), self.rng.choice(["denied", "allowed"]));
                let proposed = json!({"rule": {"role": "USER", "resource": "AVATAR", "action": action, "condition": condition}});
                (
                    proposed,
                    send(
                        "PUT",
                        rule_path("USER", &format!("AVATAR:{action}")),
                        json!({"condition": condition}),
                    ),
                )
            }
        }
    }

    fn check_answers(&self, tried: &Abilities) {
        let search = |kind: &str, question: &Value, member: &str| {
            let results =
                self.admin.post(&format!("/access/v1/search/{kind}"), question.clone()).ok()["results"]
                    .take();
            results.as_array().unwrap().iter().any(|it| it["id"] == member || it["name"] == member)
        };
        for ((subject, twin), can) in tried {
            let rows = self.admin.get(&format!("/twins/{twin}/who-can")).ok();
            let row = rows
                .as_array()
                .unwrap()
                .iter()
                .find(|it| it["subject"] == *subject)
                .cloned()
                .unwrap_or_default();
            for action in ["read", "find", "admin"] {
                let (is_allowed, asked) = (can.contains(action), question(subject, action, twin));
                let explanation = self
                    .admin
                    .get(&format!("/twins/{twin}/explanation?subject={subject}&action={action}"))
                    .ok();
                assert_eq!(explanation["allowed"], is_allowed, "{subject} {action} {twin}: {explanation}");
                assert_eq!(are_steps_passed(&explanation), is_allowed, "{explanation}");
                assert_eq!(row["actions"].to_string().contains(action), is_allowed, "{row}");
                assert_eq!(
                    [on_attributes(&explanation), on_attributes(&row)],
                    [(); 2].map(|()| can.iter().filter(|it| it.contains(' ')).cloned().collect())
                );
                if !subject.contains(':') {
                    assert_eq!(
                        self.admin.post("/access/v1/evaluation", asked.clone()).ok()["decision"],
                        is_allowed,
                        "{asked}"
                    );
                    assert_eq!(
                        [search("resource", &asked, twin), search("action", &asked, action)],
                        [is_allowed; 2],
                        "{asked}"
                    );
                    assert_eq!(
                        search("subject", &asked, subject),
                        is_allowed && subject != "public",
                        "{asked}"
                    );
                }
            }
            for (action, name) in [("read", "a"), ("read", "b"), ("update", "a"), ("update", "b")]
                .into_iter()
                .filter(|_| !subject.contains(':'))
            {
                let mut asked = question(subject, action, twin);
                asked["action"]["properties"] = json!({"attribute": name});
                assert_eq!(
                    self.admin.post("/access/v1/evaluation", asked.clone()).ok()["decision"],
                    can.contains(&format!("{action} {name}")),
                    "{asked}"
                );
            }
        }
    }
}

/// The door, some route, and every ACL.
fn are_steps_passed(explanation: &Value) -> bool {
    let (gates, routes): (Vec<_>, Vec<_>) = explanation["steps"]
        .as_array()
        .unwrap()
        .iter()
        .partition(|it| it["stage"] == "door" || it["stage"] == "acl");
    gates.iter().all(|it| it["passes"] == true) && routes.iter().any(|it| it["passes"] == true)
}

fn on_attributes(answer: &Value) -> BTreeSet<String> {
    let each = |name: &str| {
        let it = &answer["attributes"][name];
        let holds = [
            ("read", it["seen"] == "readable"),
            ("blurred", it["seen"] == "blurred"),
            ("update", it["writable"] == true),
        ];
        Vec::from_iter(
            holds.into_iter().filter(|(_, is_so)| *is_so).map(|(word, _)| format!("{word} {name}")),
        )
    };
    ATTRIBUTES.into_iter().flat_map(each).collect()
}

/// How many twins each subject gains or loses each ability on.
fn differences(before: &Abilities, after: &Abilities) -> BTreeMap<String, u64> {
    let mut counts = BTreeMap::new();
    for (((subject, _), old), new) in before.iter().zip(after.values()) {
        for ability in old.symmetric_difference(new) {
            *counts
                .entry(format!(
                    "{subject} {} {ability}",
                    if new.contains(ability) { "gains" } else { "loses" }
                ))
                .or_default() += 1;
        }
    }
    counts
}

fn predicted(impact: &Value) -> BTreeMap<String, u64> {
    let mut counts = BTreeMap::new();
    for (row, side) in
        impact["effects"].as_array().unwrap().iter().flat_map(|row| [(row, "gains"), (row, "loses")])
    {
        for effect in row[side].as_array().unwrap() {
            let ability = effect["ability"].as_str().unwrap();
            if !["update", "delete"].contains(&ability) && !ability.ends_with("level") {
                counts.insert(
                    format!("{} {side} {ability}", row["subject"].as_str().unwrap()),
                    effect["twins"].as_u64().unwrap(),
                );
            }
        }
    }
    counts
}

#[test]
fn explain_who_can_what_if_and_authzen_agree_with_what_requests_get() {
    let (mut effects, mut deletions) = (0, BTreeSet::new());
    for seed in 0..5 {
        let mut world = World::new(seed);
        let mut before = world.tried();
        for round in 1..=12 {
            let (proposal, make) = world.change();
            let impact = world.admin.post("/what-if", json!({"changes": [proposal]})).ok();
            if round == 1 {
                assert_eq!(world.tried(), before, "what-if stored something");
            }
            make(&world.admin);
            let after = world.tried();
            assert_eq!(predicted(&impact), differences(&before, &after), "seed {seed}: {proposal}");
            effects += usize::from(before != after);
            before = after;
            if round % 6 == 0 {
                world.check_answers(&before);
            }
        }
        for twin in TWINS {
            let (subject, client) = &world.callers[world.rng.usize(..4)];
            let said = world.admin.post("/access/v1/evaluation", question(subject, "delete", twin)).ok()["decision"]
                == true;
            assert_eq!(
                world.admin.get(&format!("/twins/{twin}/explanation?subject={subject}&action=delete")).ok()["allowed"],
                said
            );
            assert_eq!(client.delete(&format!("entities/{twin}")).status == 204, said);
            deletions.insert(said);
        }
    }
    assert!(effects >= 20 && deletions.len() == 2, "too few changes had an effect: {effects}");
}
