//! Actors, team invitations, gateways' keys, permissions given by followers, and guest lists.

use fastrand::Rng;
use serde_json::json;

use super::{Powers, Tally, assert_tells};
use crate::support::{Client, PASSWORD, Server};

const POLICIES: [&str; 4] = ["A read", "A read update delete", "B read update own", "B read update delete"];
/// Every follower has `admin` on these, so their actors alone bound them.
const TWINS: [&str; 2] = ["A", "B"];

struct World {
    random: Rng,
    operator: Client,
    actors: Vec<String>,
    /// The first three are team admins.
    followers: Vec<Client>,
    keys: Vec<Client>,
    /// A member who needs no actor.
    clerk: Client,
    /// The ADMIN of another tenant, which has twins of the same ids.
    guest: Client,
    guest_tenant: String,
    tally: Tally,
}

impl World {
    fn new(server: &Server, seed: u64) -> Self {
        let (tenant, guest_tenant) = (format!("t{seed}"), format!("abroad{seed}"));
        let [operator, abroad] = [&tenant, &guest_tenant].map(|name| {
            server.admin().post("/tenants", json!({"name": name})).is(201);
            let admin = server.admin().tenant(name);
            TWINS.iter().for_each(|name| admin.create(json!({"id": format!("urn:{name}"), "type": name})));
            admin
        });
        operator.grant("FOLLOWER", "admin", json!({"types": TWINS}));
        let mut world = Self {
            random: Rng::with_seed(seed),
            actors: POLICIES.map(|policy| operator.actor("A", &[policy])).into(),
            followers: Vec::new(),
            keys: Vec::new(),
            clerk: operator.enrol(json!({"login": format!("clerk{seed}")})),
            guest: abroad.enrol(json!({"login": format!("guest{seed}"), "roles": ["ADMIN"]})).tenant(&tenant),
            guest_tenant,
            operator,
            tally: Tally::new(),
        };
        for number in 0..5 {
            let user = json!({"login": world.some_email(), "roles": ["FOLLOWER"], "teamAdmin": number < 3, "actors": world.some_actors(2)});
            world.followers.push(world.operator.enrol(user));
        }
        world
    }

    fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        self.random.choice(items).unwrap().clone()
    }

    fn some_email(&mut self) -> String {
        format!("{}@town.test", self.random.u64(..))
    }

    fn some_actors(&mut self, one_in: u8) -> Vec<String> {
        self.actors.iter().filter(|_| self.random.u8(..one_in) == 0).cloned().collect()
    }

    fn powers(&mut self, client: &Client) -> Powers {
        let mut tries = vec![("list users".to_owned(), client.get("/users"))];
        for name in TWINS {
            let path = format!("entities/urn:{name}");
            let expiry =
                json!({"expiresAt": format!("2999-01-01T00:00:00.{:06}Z", self.random.u32(..1_000_000))});
            let replies = [
                ("read", client.get(&path)),
                ("update", client.patch(&path, json!({"a": 1}))),
                ("delete", client.patch(&path, expiry)),
            ];
            tries.extend(replies.map(|(verb, reply)| (format!("{verb} {name}"), reply)));
        }
        tries.into_iter().filter(|(_, reply)| reply.status < 300).map(|(power, _)| power).collect()
    }

    /// Has someone try to give something, and checks what the receiver has gained.
    fn step(&mut self) {
        let giver = self.pick(
            &[&self.followers[..5], &self.followers[..3], &self.keys[self.keys.len().saturating_sub(2)..]]
                .concat(),
        );
        let (email, actors, twin) =
            (self.some_email(), self.some_actors(3), format!("urn:{}", self.pick(&TWINS)));
        let kind = self.pick(&["gateway", "invitation", "actors", "permission", "guest"]);
        let member = match kind {
            "actors" => Some(self.pick(&self.followers.clone()[2..])),
            "permission" => Some(self.clerk.clone()),
            "guest" => Some(self.guest.clone()),
            _ => None,
        };
        let mut allowed = self.powers(&giver);
        allowed.extend(member.iter().flat_map(|member| self.powers(member)));
        let mut receiver = member.unwrap_or_else(|| giver.basic(&email, PASSWORD));
        let reply = match kind {
            "gateway" => {
                let reply =
                    giver.post("/auth/gateway", json!({"actors": Some(&actors).filter(|it| !it.is_empty())}));
                receiver = if reply.status == 200 { giver.bearer(&reply.text) } else { receiver };
                reply
            }
            "invitation" => {
                let offer = json!({"email": email, "roles": [self.pick(&["FOLLOWER", "FOLLOWER", "USER"])], "actors": actors});
                let offer = giver.post("/invitations", offer);
                if offer.status == 201 && self.random.bool() {
                    let fewer = json!(self.some_actors(2));
                    self.operator.put(&format!("/users/{}/actors", giver.uuid), fewer).is(204);
                    allowed = self.powers(&giver);
                }
                giver
                    .signed_out()
                    .post("/register", json!({"invitation": offer.json()["token"], "password": PASSWORD}))
            }
            "actors" => giver.put(&format!("/users/{}/actors", receiver.uuid), json!(actors)),
            "permission" => {
                giver.try_grant(&receiver.uuid, self.pick(&["read", "write", "admin"]), json!({"id": twin}))
            }
            _ => {
                let lists =
                    [json!({"guestUsers": [receiver.uuid]}), json!({"guestTenants": [self.guest_tenant]})];
                giver.set_access(&twin, self.pick(&lists))
            }
        };
        let is_given = reply.status < 300;
        *self.tally.entry((kind, is_given)).or_default() += 1;
        if !is_given {
            return;
        }
        let gained = &self.powers(&receiver) - &allowed;
        assert!(gained.is_empty(), "{gained:?} by a {kind} from {}", giver.get("/auth/me").text);
        match kind {
            "gateway" => self.keys.push(receiver),
            "invitation" => self.followers.push(receiver.known_as(&reply.uuid())),
            "permission" => _ = self.operator.delete(&reply.header("Location")).is(204),
            "guest" => {
                _ = self.operator.set_access(&twin, json!({"guestUsers": [], "guestTenants": []})).is(204)
            }
            _ => {}
        }
    }
}

#[test]
fn nothing_that_a_follower_gives_lets_its_receiver_do_more_than_they_can() {
    let server = Server::start();
    let run = |seed| {
        println!("seed {seed}");
        let mut world = World::new(&server, seed);
        (0..70).for_each(|_| world.step());
        world.tally
    };
    assert_tells((0..4).map(run), 5);
}
