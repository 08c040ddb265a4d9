//! The stores, and the changes to them that the spy must not notice.

use std::time::Duration;

use fastrand::Rng;
use serde_json::{Value, json};
use twinward_model::Timestamp;

use crate::support::{Client, Server, blur, rule};

/// The twins `urn:seen:0…`, which the spy can read in part, and `urn:hidden:0…`, which may not exist.
pub(super) const TWINS: usize = 8;
/// The height of the grid of 1000 m, in degrees.
pub(super) const CELL: f64 = 1000.0 / 111_195.0;

/// How the spy comes to see the seen twins.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Spy {
    /// They are visible, or the spy has a permission.
    Provider,
    /// By actors, one of which checks the user.
    Follower,
    /// By guest lists. At home the spy is an ADMIN, and has twins of the same ids.
    Guest,
    /// By capabilities on single attributes, with no ACL to hide the rest, and by others on whole twins under the ACL.
    Holder,
}

pub(super) struct World {
    pub(super) server: Server,
    pub(super) spy: Client,
    pub(super) owner: Client,
    admin: Client,
    /// Headers that each hide a twin in another way.
    hideouts: [Value; 4],
}

pub(super) fn any_id(rng: &mut Rng) -> String {
    format!("urn:{}:{}", if rng.u8(..3) == 0 { "hidden" } else { "seen" }, rng.usize(..TWINS))
}

/// The attributes of the seen twin `number` that are hidden, or that vary only within their blur cell.
fn secrets(rng: &mut Rng, number: usize) -> Value {
    let place = [(rng.f64() - 0.5) * CELL * 0.9, (number as f64 % 3.0 + (rng.f64() - 0.5) * 0.9) * CELL];
    let observed = format!("2024-01-01T10:{:02}:00Z", rng.u8(10..60));
    json!({
        "secret": rng.u8(..100), "pinCode": format!("p{}", rng.u8(..10)), "driver": {"object": any_id(rng)},
        "speed": {"value": (number % 4 * 20) as f64 + rng.f64() * 9.0 - 4.5, "observedAt": observed, "gear": rng.u8(..5)},
        "plate": format!("plate {}", rng.u8(..)), "location": {"type": "Point", "coordinates": place},
        "home": {"type": "Point", "coordinates": [rng.f64() * CELL, rng.f64() * CELL]}
    })
}

fn merged(mut base: Value, more: Value) -> Value {
    base.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    base
}

fn whole(rng: &mut Rng, id: &str, kind: &str, number: usize) -> Value {
    let open = json!({"id": id, "type": kind, "scope": "/City", "brand": format!("b{}", rng.u8(..3)), "fuel": rng.u8(..100), "knows": {"object": [any_id(rng), "urn:none"]}});
    let mut whole = merged(open, secrets(rng, number));
    // History tells when a twin entered its cell, so that is before all that is hidden.
    whole["speed"]["observedAt"] = json!("2024-01-01T10:05:00Z");
    whole
}

fn enrol_spy(server: &Server, rng: &mut Rng, kind: Spy) -> Client {
    let admin = server.admin();
    ["home", "third"].into_iter().for_each(|name| _ = admin.post("/tenants", json!({"name": name})).is(201));
    match kind {
        Spy::Provider | Spy::Holder => server.user("spy", "PROVIDER"),
        Spy::Follower => {
            let (spy, policies) = (
                server.user("spy", "FOLLOWER"),
                ["Meter read update", "Car read update own", "End create read"],
            );
            admin.set_actors(&spy, &[&admin.actor("spy", &policies)]).is(204);
            spy
        }
        Spy::Guest => {
            let spy = admin.tenant("home").enrol(json!({"login": "spy", "roles": ["ADMIN"]}));
            for (kind, number) in
                ["seen", "hidden"].into_iter().flat_map(|kind| (0..TWINS).map(move |it| (kind, it)))
            {
                spy.create(whole(rng, &format!("urn:{kind}:{number}"), "Car", number));
            }
            spy
        }
    }
}

/// What the spy may do in the tree. All else in `/data/devices` and `/data/sensors` is hidden.
const TREE_RIGHTS: [(&str, &[(&str, &str)]); 5] = [
    ("/data/devices/lamp", &[("get", "self"), ("put", "self")]),
    (
        "/data/devices/lamp/state",
        &[("get", "descendant-or-self"), ("put", "descendant-or-self"), ("delete", "descendant-or-self")],
    ),
    ("/data/devices/lamp/log", &[("get", "descendant"), ("post", "descendant"), ("delete", "descendant")]),
    ("/data/devices/fan", &[("get", "child")]),
    (
        "/data/sensors/door/state",
        &[("get", "descendant-or-self"), ("put", "descendant-or-self"), ("delete", "descendant-or-self")],
    ),
];

fn lend(owner: &Client, spy: &Client, id: &str, number: usize) {
    let lend = |path: String, scope: &str| {
        owner
            .capability(json!({"obj": path, "get": scope, "put": scope, "delete": scope, "holder": spy.uuid}))
    };
    if number % 4 == 1 {
        owner.set_access(id, json!({"visibility": 255, "acl": null})).is(204);
        ["brand", "fuel", "note", "knows"]
            .into_iter()
            .for_each(|name| _ = lend(format!("/data/twins/{id}/{name}"), "self"));
    } else if number >= 4 {
        lend(format!("/data/twins/{id}"), "child");
    }
}

impl World {
    /// Two servers on copies of one store.
    pub(super) fn pair(rng: &mut Rng, kind: Spy) -> [Self; 2] {
        let mut server = Server::start();
        let (owner, spy) = (server.user("owner", "PROVIDER"), enrol_spy(&server, rng, kind));
        let [owner, spy, admin] = [owner, spy, server.admin()].map(|client| client.with_key(json!({})));
        let spy = spy.tenant("default");
        let owners_part = json!({"condition": {"$eq": ["$user.uuid", "$avatar.owner"]}, "rules": [rule("Allow", "Delete", ".")]});
        let statements = |rules: Value| json!([owners_part, {"condition": {}, "rules": rules}]);
        let masking = statements(json!([
            rule("Deny", "Read", [".secret", ".{pin.*}", "-driver->", ".home"]),
            rule("Allow", "Update", [".fuel", ".note", "-knows->"]),
            blur(".speed", json!({"step": 10})),
            blur(".location", json!({"meters": 1000})),
            blur(".plate", json!({}))
        ]));
        let attached = owner.acl(masking.clone());
        admin.post("/acl", json!({"target": {"types": "Meter"}, "statements": masking})).is(201);
        let mut hideouts = [
            json!({"visibility": 255}),
            json!({"visibility": 0, "group": owner.group("closed", &[&owner]), "acl": null}),
            json!({"visibility": 0, "acl": owner.acl(statements(json!([rule("Deny", "Read", ".")])))}),
            json!({"visibility": 0, "acl": owner.acl(json!([owners_part, {"condition": {"$ne": ["$avatar.iri", ""]}, "rules": [rule("Deny", "Read", "*")]}]))}),
        ];
        if matches!(kind, Spy::Follower | Spy::Guest) {
            hideouts[0] = json!({"visibility": 0, "guestTenants": ["third"]});
            for hidden_by_acl in &mut hideouts[2..] {
                hidden_by_acl["guestUsers"] = json!([spy.uuid]);
            }
        }
        for number in 0..TWINS {
            let (id, is_targeted) = (format!("urn:seen:{number}"), number % 2 == 0);
            owner.create(whole(rng, &id, if is_targeted { "Meter" } else { "Car" }, number));
            owner.set_access(&id, json!({"visibility": if number < 4 { 0 } else { 255 }, "acl": (!is_targeted).then_some(&attached)})).is(204);
            if kind == Spy::Holder {
                lend(&owner, &spy, &id, number);
            } else if kind == Spy::Guest && number < 4 {
                owner.set_access(&id, json!({"guestTenants": ["home"]})).is(204);
            } else if kind != Spy::Provider {
                owner.set_access(&id, json!({"guestUsers": [spy.uuid]})).is(204);
            } else if number >= 4 {
                owner.grant(&spy.uuid, if number < 6 { "write" } else { "read" }, json!({"id": id}));
            }
        }
        for (path, verbs) in TREE_RIGHTS.into_iter().filter(|_| kind != Spy::Guest) {
            let grant = verbs.iter().copied().chain([("obj", path), ("holder", &spy.uuid)]);
            admin.capability(grant.collect());
        }
        admin
            .put(
                "/data/devices",
                json!({"lamp": {"@room": "a", "state": 1, "log": {"line": [1, 2]}}, "fan": {"state": 2}}),
            )
            .is(200);
        server.signal("TERM");
        server.wait();
        [(); 2].map(|()| {
            let copy = server.copy_to(crate::support::chosen_database());
            Self {
                spy: spy.at(&copy),
                owner: owner.at(&copy),
                admin: admin.at(&copy),
                hideouts: hideouts.clone(),
                server: copy,
            }
        })
    }

    pub(super) fn change_hidden_parts(&self, rng: &mut Rng, may_remove_attributes: bool) {
        for path in [
            "devices/lamp/secret",
            "devices/fan/state/secret",
            "devices/safe/state",
            "sensors/door/secret",
            "sensors/safe",
        ] {
            let path = format!("/data/{path}");
            self.admin.delete(&path).is(200);
            (0..rng.u8(..3)).for_each(|_| {
                _ = self.admin.post(&path, json!({"@room": "b", "state": rng.u8(..4)})).is(200)
            });
        }
        for number in 0..TWINS {
            let (seen, path) = (format!("urn:seen:{number}"), format!("entities/urn:seen:{number}"));
            match rng.u8(..4) {
                0 => {}
                1 => {
                    _ = self.owner.put(&path, merged(self.owner.entity(&seen), secrets(rng, number))).is(204)
                }
                _ => _ = self.owner.patch(&path, secrets(rng, number)).is(204),
            }
            if rng.bool() {
                self.owner.post(&format!("temporal/{path}/attrs"), secrets(rng, number)).is(204);
            }
            for name in ["secret", "pinCode", "driver", "home", "pinExtra"]
                .into_iter()
                .filter(|_| may_remove_attributes)
            {
                let value = if name == "pinExtra" && rng.bool() { "extra" } else { "urn:ngsi-ld:null" };
                if rng.bool() {
                    self.owner.patch(&path, json!({name: value})).is(204);
                }
            }

            let hidden = format!("urn:hidden:{number}");
            self.owner.delete(&format!("{}entities/{hidden}", if rng.bool() { "temporal/" } else { "" }));
            if rng.bool() {
                let kind = ["Car", "Secret"][rng.usize(..2)];
                self.owner.create(merged(whole(rng, &hidden, kind, number), json!({"unique": 1})));
                self.owner.set_access(&hidden, self.hideouts[rng.usize(..4)].clone()).is(204);
            }
        }
    }

    pub(super) fn everything(&self) -> Value {
        self.admin.get("entities?type=*&limit=1000").ok()
    }

    /// The server's time in milliseconds, with a pause on both sides so that no write shares it.
    pub(super) fn now(&self) -> i64 {
        std::thread::sleep(Duration::from_millis(3));
        self.admin.post("entityOperations/upsert", json!([{"id": "urn:clock", "type": "Clock"}]));
        let clock = self.admin.get("entities/urn:clock?options=sysAttrs").ok();
        std::thread::sleep(Duration::from_millis(3));
        Timestamp::parse_leniently(clock["modifiedAt"].as_str().unwrap()).unwrap().milliseconds()
    }
}
