//! Several organisations on one platform.

mod actors;
mod guests;
mod members;
mod observations;
mod reasoners;
mod services;
mod story;

use serde_json::{Value, json};

use crate::support::{Client, PASSWORD, Reply, Server, eventually, merged};

const ALERT: &str = "urn:twinward:notification:works:Alert";
const NOTIFICATIONS: &str = "type=urn:twinward:Notification";

/// The admin of a new tenant, founded by an operator's invitation.
fn found(server: &Server, tenant: &str, role: &str) -> Client {
    let email = format!("head@{tenant}.test");
    let invitation = server.admin().invite(json!({"email": email, "founder": true}));
    let form = json!({"invitation": invitation, "password": PASSWORD, "tenant": tenant, "role": role});
    server.anonymous().known_as(&server.anonymous().post("/register", form).uuid()).basic(&email, PASSWORD)
}

/// A new member of the inviter's team.
fn recruit(inviter: &Client, email: &str, actors: &[&str]) -> Client {
    let form = json!({"invitation": inviter.invite(json!({"email": email, "actors": actors})), "password": PASSWORD});
    inviter.signed_out().known_as(&inviter.signed_out().post("/register", form).uuid()).basic(email, PASSWORD)
}

fn pump(id: &str, attributes: Value) -> Value {
    merged(json!({"id": id, "type": "Pump"}), attributes)
}

fn reading(producer: &str, degrees: Value) -> Value {
    json!({"type": "Reading", "topic": "/pumps/north", "producer": producer, "attributes": {"degrees": degrees}})
}

/// A creator's tenant `works`, with an activity for pumps.
struct Works {
    server: Server,
    creator: Client,
    activity: Value,
    id: String,
}

/// The ids that a service gives to its actors.
struct Actors {
    engineer: String,
    gateway: String,
    viewer: String,
}

impl Works {
    /// `parts` go into the activity, which is published.
    fn with(parts: Value) -> Self {
        let server = Server::start();
        let creator = found(&server, "works", "ACTIVITY-CREATOR");
        let types = [
            json!({"kind": "observation", "name": "Reading"}),
            json!({"kind": "thing", "name": "Pump", "produces": ["Reading"], "published": true}),
            json!({"kind": "thing", "name": "Valve", "published": true}),
            json!({"kind": "notification", "name": "Alert"}),
        ];
        let types = types.map(|it| creator.post("/types", it).uuid());
        creator.post("/topics", json!({"name": "/pumps"})).is(201);
        let actors = [
            creator.actor("engineer", &["Pump create read update delete", &format!("{ALERT} create read")]),
            creator.actor("gateway", &["Pump create read update own"]),
            creator.actor("viewer", &["Pump read", &format!("{ALERT} read")]),
        ];
        let activity = json!({"name": "Pump care", "types": types, "topics": ["/pumps"], "actors": actors, "guestTenants": ["_ALL"]});
        let activity = merged(activity, parts);
        let id = creator.post("/activities", activity.clone()).uuid();
        let mut works = Self { server, creator, activity, id };
        works.publish(json!({})).is(200);
        works
    }

    /// Edits the activity and publishes it.
    fn publish(&mut self, parts: Value) -> Reply {
        self.activity = merged(self.activity.take(), parts);
        self.creator.put(&format!("/activities/{}", self.id), self.activity.clone()).is(204);
        self.creator.post(&format!("/activities/{}/publication", self.id), json!({}))
    }

    fn service(&self, reader: &Client) -> Value {
        reader.get(&format!("/services/{}", self.id)).ok()
    }

    fn subscription(&self) -> String {
        format!("/services/{}/subscription", self.id)
    }

    fn accept(&self, head: &Client) {
        let service = self.service(head);
        let consent =
            json!({"version": service["version"], "acceptSharing": service.get("sharesWith").is_some()});
        head.put(&self.subscription(), consent).is(204);
    }

    /// The admin of a new tenant that subscribes.
    fn customer(&self, tenant: &str) -> Client {
        let head = found(&self.server, tenant, "FOLLOWER");
        self.accept(&head);
        head
    }

    fn actors(&self, reader: &Client) -> Actors {
        let service = self.service(reader);
        let named = |name| {
            service["actors"].as_array().unwrap().iter().find(|it| it["name"] == name).unwrap()["uuid"]
                .clone()
        };
        let [engineer, gateway, viewer] =
            ["engineer", "gateway", "viewer"].map(|name| named(name).as_str().unwrap().to_owned());
        Actors { engineer, gateway, viewer }
    }

    /// Waits for that many kinds of failure.
    fn failures(&self, count: usize) -> Value {
        let failures = || self.creator.get(&format!("/activities/{}/failures", self.id)).ok();
        eventually("the failures are reported", || failures().as_array().unwrap().len() >= count);
        failures()
    }
}

#[track_caller]
fn await_value(reader: &Client, id: &str, name: &str, value: Value) {
    eventually(&format!("{id} has {name} {value}"), || reader.values(id)[name] == value);
}
