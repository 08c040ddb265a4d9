//! Random chains of delegating, passing and exporting, on the tree and on a twin under an ACL.
use fastrand::Rng;
use serde_json::{Value, json};

use super::{Powers, Tally, assert_tells};
use crate::support::{Client, Server, blur, rule};

const SCOPES: [&str; 4] = ["self", "child", "descendant", "descendant-or-self"];
/// Each path's parent is before it in its list.
const PATHS: [&[&str]; 2] = [
    &["/data/devices", "/data/devices/a", "/data/devices/a/b", "/data/devices/a/b/c"],
    &["/data/twins", "/data/twins/urn:t", "/data/twins/urn:t/secret"],
];

struct World {
    random: Rng,
    admin: Client,
    /// The first administers the twin. An ACL binds the first two, and the last has a role that opens no twin.
    users: Vec<Client>,
    /// Each with the number of its holder, and what was asked for it.
    capabilities: Vec<(String, usize, Value)>,
    tally: Tally,
}

impl World {
    fn new(server: &Server, seed: u64) -> Self {
        server.admin().post("/tenants", json!({"name": format!("t{seed}")})).is(201);
        let admin = server.admin().tenant(&format!("t{seed}"));
        let enrol =
            |(number, role)| admin.enrol(json!({"login": format!("u{seed}-{number}"), "roles": [role]}));
        let users: Vec<_> =
            ["USER", "USER", "USER", "SUPERVISOR"].into_iter().enumerate().map(enrol).collect();
        admin.create(json!({"id": "urn:t", "type": "T", "open": 7, "secret": 7}));
        let only =
            |user: &Client, rule| json!({"condition": {"$eq": ["$user.uuid", user.uuid]}, "rules": [rule]});
        let acl = admin.acl(json!([
            only(&users[0], rule("Deny", "Read", ".secret")),
            only(&users[1], blur(".secret", json!({"step": 10})))
        ]));
        admin.set_access("urn:t", json!({"acl": acl})).is(204);
        admin.grant(&users[0].uuid, "admin", json!({"id": "urn:t"}));
        let mut world = Self {
            random: Rng::with_seed(seed),
            admin,
            users,
            capabilities: Vec::new(),
            tally: Tally::new(),
        };
        for holder in [0, 1, 1, 2, 3, 3] {
            let paths = world.pick(&PATHS);
            let mut grant = json!({"obj": world.pick(&paths[..2]), "delegate": true, "holder": world.users[holder].uuid, "parent": "admin-data"});
            ["get", "put", "post", "delete"].into_iter().for_each(|verb| {
                grant[verb] = json!(world.pick(&["", "child", SCOPES[2], SCOPES[3], SCOPES[3]]))
            });
            world.capabilities.push((world.admin.capability(grant.clone()), holder, grant));
        }
        world
    }

    fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        self.random.choice(items).unwrap().clone()
    }

    fn powers(&self, client: &Client) -> Powers {
        let mut powers = Powers::new();
        for path in &PATHS[0][1..] {
            self.admin.delete("/data/devices/a").is(200);
            let mut tries = vec![("create", client.put(path, json!({})))];
            self.admin.put(path, json!({})).is(200);
            tries.extend([
                ("get", client.get(path)),
                ("put", client.put(path, json!({"@x": "1"}))),
                ("append", client.post(path, json!({}))),
                ("delete", client.delete(path)),
            ]);
            powers.extend(
                tries
                    .iter()
                    .filter(|(_, reply)| reply.status == 200)
                    .map(|(verb, _)| format!("{verb} {path}")),
            );
        }
        for name in ["open", "secret"] {
            let path = format!("entities/urn:t/attrs/{name}");
            let seen = client.get("entities/urn:t").json()[name]["value"].take();
            powers.extend(
                [("notice", !seen.is_null()), ("read", seen == 7)]
                    .iter()
                    .filter(|it| it.1)
                    .map(|(verb, _)| format!("{verb} {name}")),
            );
            let mut tries =
                vec![("change", client.patch(&path, json!({"value": 8}))), ("delete", client.delete(&path))];
            self.admin.delete(&path);
            tries.push(("add", client.patch("entities/urn:t", json!({name: 7}))));
            powers.extend(
                tries
                    .iter()
                    .filter(|(_, reply)| reply.status == 204)
                    .map(|(verb, _)| format!("{verb} {name}")),
            );
            self.admin.patch("entities/urn:t", json!({name: 7})).is(204);
        }
        powers
    }

    /// Near to what the parent gives, so that about half of the attempts are within it.
    fn variation(&mut self, parent: &Value) -> Value {
        let paths = PATHS[usize::from(parent["obj"].as_str().unwrap().contains("twins"))];
        let mut grant = json!({"obj": if self.random.bool() { parent["obj"].clone() } else { json!(self.pick(paths)) }, "delegate": self.random.u8(..4) > 0});
        for verb in ["get", "put", "post", "delete"] {
            grant[verb] = match self.random.u8(..8) {
                0 => json!(self.pick(&SCOPES)),
                1 => json!(""),
                _ => parent[verb].clone(),
            };
        }
        grant
    }

    fn step(&mut self) {
        let (position, to) =
            (self.random.usize(..self.capabilities.len()), self.random.usize(..self.users.len()));
        let (cid, holder, held) = self.capabilities[position].clone();
        let giver = if self.random.u8(..3) == 0 {
            self.pick(&self.users.clone())
        } else {
            self.users[holder].clone()
        };
        let (kind, mut receiver) =
            (self.pick(&["delegate", "delegate", "right", "pass", "export"]), self.users[to].clone());
        let mut allowed = self.powers(&giver);
        allowed.extend((kind != "export").then(|| self.powers(&receiver)).into_iter().flatten());
        let mut grant = self.variation(&held);
        grant["holder"] = json!(receiver.uuid);
        let reply = match kind {
            "delegate" => {
                giver.post("/capabilities", crate::support::merged(grant.clone(), json!({"parent": cid})))
            }
            "right" => {
                grant["obj"] = json!(self.pick(&PATHS[1][1..]));
                giver.post("/capabilities", grant.clone())
            }
            "pass" => giver.put(&format!("/capabilities/{cid}/holder"), json!({"holder": receiver.uuid})),
            _ => giver.post(&format!("/capabilities/{cid}/export"), json!({"subject": "s"})),
        };
        *self.tally.entry((kind, reply.status < 300)).or_default() += 1;
        match kind {
            _ if reply.status >= 300 => return,
            "export" => receiver = giver.bearer(&reply.text),
            "pass" => self.capabilities[position].1 = to,
            _ => self.capabilities.push((reply.json()["cid"].as_str().unwrap().to_owned(), to, grant)),
        }
        let gained = &self.powers(&receiver) - &allowed;
        assert!(gained.is_empty(), "{gained:?} by a {kind} of {held} from {}", giver.get("/auth/me").text);
    }
}

#[test]
fn no_chain_of_capabilities_lets_its_receiver_do_more_than_its_giver() {
    let server = Server::start();
    let run = |seed| {
        println!("seed {seed}");
        let mut world = World::new(&server, seed);
        (0..30).for_each(|_| world.step());
        world.tally
    };
    assert_tells((0..5).map(run), 4);
}
