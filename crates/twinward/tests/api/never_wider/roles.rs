//! Keys, users, invitations, roles and rules.

use fastrand::Rng;
use serde_json::{Value, json};

use super::{Powers, Tally, assert_tells};
use crate::support::{Client, PASSWORD, Server, rule_path};

const PLACES: [&str; 3] = ["urn:north", "urn:north:dock", "urn:south"];
const ROLES: [&str; 7] = ["ADMIN", "SUPERVISOR", "SERVICE-ADMIN", "PROVIDER", "USER", "RED", "BLUE"];
const CELLS: [&str; 12] = [
    "AVATAR:Create",
    "AVATAR:Read",
    "AVATAR:Find",
    "AVATAR:Update",
    "USER:Read",
    "USER:Create",
    "USER/ROLE:Create",
    "USER/METRICS:Read",
    "USER/ACCESSKEY:Create",
    "ACCESSCONTROL/POLICY:Create",
    "ACCESSCONTROL/POLICY:Update",
    "METRICS:Read",
];

struct World {
    random: Rng,
    operator: Client,
    /// One in each place. They and the twins there are what powers are tried on.
    bystanders: Vec<String>,
    /// With their passwords.
    users: Vec<Client>,
    keys: Vec<Client>,
    tally: Tally,
}

impl World {
    fn new(server: &Server, seed: u64) -> Self {
        server.admin().post("/tenants", json!({"name": format!("t{seed}")})).is(201);
        let operator = server.admin().tenant(&format!("t{seed}"));
        ["RED", "BLUE", "NOTHING"].into_iter().for_each(|role| operator.role(role, &[]));
        let bystanders = PLACES.map(|place| {
            operator.create(json!({"id": format!("{place}:shown"), "type": "Shown"}));
            operator.set_access(&format!("{place}:shown"), json!({"visibility": 0})).is(204);
            let login = format!("{seed}{}", place.replace(':', "."));
            operator.enrol(json!({"login": login, "roles": ["NOTHING"], "domains": [place]})).uuid
        });
        let (random, bystanders) = (Rng::with_seed(seed), bystanders.to_vec());
        let mut world =
            Self { random, operator, bystanders, users: vec![], keys: vec![], tally: Tally::new() };
        for _ in 0..40 {
            let (path, body) = world.some_rule();
            world.operator.put(&path, body);
        }
        for role in ROLES.into_iter().chain(["SERVICE-ADMIN"; 3]) {
            let user = json!({"login": world.some_email(), "roles": [role], "domains": world.some_places()});
            world.users.push(world.operator.enrol(user));
        }
        world
    }

    fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        self.random.choice(items).unwrap().clone()
    }

    fn some_email(&mut self) -> String {
        format!("{}@town.test", self.random.u64(..))
    }

    fn some_places(&mut self) -> Vec<&'static str> {
        PLACES.into_iter().filter(|_| self.random.u8(..3) == 0).collect()
    }

    fn some_rule(&mut self) -> (String, Value) {
        let condition = self.pick(&["allowed", "allowed", "domain", "domain", "owned", "self"]);
        (rule_path(self.pick(&ROLES[3..]), self.pick(&CELLS)), json!({"condition": condition}))
    }

    fn powers(&mut self, client: &Client) -> Powers {
        let mut tries = vec![
            ("metrics".to_owned(), client.get("/metrics")),
            ("operate".to_owned(), client.get("/tenants")),
        ];
        for (place, bystander) in PLACES.iter().zip(&self.bystanders) {
            let (twin, new) = (format!("entities/{place}:shown"), format!("{place}:{}", self.random.u64(..)));
            let replies = [
                ("read", client.get(&twin)),
                ("update", client.patch(&twin, json!({"a": 1}))),
                ("create", client.post("entities", json!({"id": new, "type": "New"}))),
                ("know", client.get(&format!("/users/{bystander}"))),
                ("watch", client.get(&format!("/users/{bystander}/metrics"))),
            ];
            tries.extend(replies.map(|(verb, reply)| (format!("{verb} in {place}"), reply)));
        }
        let found = client.get("entities?type=Shown");
        let found = if found.status == 200 { found.each("id") } else { Vec::new() };
        tries
            .into_iter()
            .filter(|(_, reply)| reply.status < 300)
            .map(|(power, _)| power)
            .chain(found)
            .collect()
    }

    /// Has someone try to give something, and checks what the receiver has gained.
    fn step(&mut self) {
        let giver = self.pick(&[self.users.clone(), self.keys.clone()].concat());
        let (email, member) = (self.some_email(), self.pick(&self.users.clone()));
        let (role, places) = (self.pick(&ROLES), self.some_places());
        let kind = self.pick(&["key", "user", "invitation", "role", "domains", "rule"]);
        let is_for_member = matches!(kind, "role" | "domains" | "rule");
        let (mut allowed, mut receiver) = (self.powers(&giver), giver.basic(&email, PASSWORD));
        if is_for_member {
            allowed.extend(self.powers(&member));
            receiver = member.clone();
        }
        let reply = match kind {
            "key" => {
                let scopes = self.random.bool().then(|| [role, self.pick(&CELLS), "USER/ACCESSKEY:Create"]);
                let scopes = scopes.map(|scopes| scopes[..self.random.usize(1..=3)].to_vec());
                let reply = giver
                    .post("/auth/ak", json!({"scopes": scopes, "domains": places.first().map(|it| [it])}));
                receiver = if reply.status == 200 { giver.bearer(&reply.text) } else { receiver };
                reply
            }
            "user" => giver.post(
                "/users",
                json!({"login": email, "password": PASSWORD, "roles": [role], "domains": places}),
            ),
            "invitation" => {
                let offer =
                    giver.post("/invitations", json!({"email": email, "roles": [role], "domains": places}));
                if offer.status == 201 && self.random.bool() {
                    let demotion = json!({"roles": [self.pick(&ROLES[1..])], "domains": self.some_places()});
                    self.operator.patch(&format!("/users/{}", giver.uuid), demotion).is(204);
                    allowed = self.powers(&giver);
                }
                let form = json!({"invitation": offer.json()["token"], "password": PASSWORD});
                giver.signed_out().post("/register", form)
            }
            "role" => giver.put(&format!("/users/{}/roles/{role}", member.uuid), json!({})),
            "domains" => giver.patch(&format!("/users/{}", member.uuid), json!({"domains": places})),
            _ => {
                let (path, body) = self.some_rule();
                giver.put(&path, body)
            }
        };
        let is_given = reply.status < 300;
        *self.tally.entry((kind, is_given)).or_default() += 1;
        if is_given || is_for_member {
            let gained = &self.powers(&receiver) - &allowed;
            assert!(
                gained.is_empty(),
                "{gained:?} by a {kind} ({role}, {places:?}) from {}",
                giver.get("/auth/me").text
            );
        }
        match kind {
            "key" if is_given => self.keys.push(receiver),
            "user" | "invitation" if is_given => self.users.push(receiver.known_as(&reply.uuid())),
            _ => {}
        }
    }
}

#[test]
fn nothing_that_is_given_lets_its_receiver_do_more_than_its_giver() {
    let server = Server::start();
    let run = |seed| {
        println!("seed {seed}");
        let mut world = World::new(&server, seed);
        (0..70).for_each(|_| world.step());
        world.tally
    };
    assert_tells((0..4).map(run), 6);
}
