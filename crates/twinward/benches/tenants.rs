//! What idle tenants cost in memory, and what they cost the queries of another.
//!
//! It drives the release binary over HTTP on loopback. `docs/performance.md` has the method and results.
#![expect(
    clippy::unwrap_used,
    clippy::panic,
    clippy::indexing_slicing,
    reason = "a benchmark fails by panicking"
)]

mod memory;
#[expect(dead_code, unused_imports, reason = "the benchmark needs only part of the tests' support")]
#[path = "../tests/api/support/mod.rs"]
mod support;
mod timing;

use memory::memory;
use serde_json::json;
use support::{Client, Server};
use timing::compare;

const TENANTS: usize = 1000;
const TENANT_LIMIT_KB: usize = 100;
const SLOWDOWN_LIMIT: f64 = 1.1;

/// Returns the path at which a tenant subscribes.
fn publish(admin: &Client) -> String {
    let types = [
        json!({"kind": "observation", "name": "Reading"}),
        json!({"kind": "thing", "name": "Pump", "produces": ["Reading"]}),
    ];
    admin.post("/topics", json!({"name": "/pumps"})).is(201);
    let stop = json!({"action": "update", "attributes": {"state": "stopped"}});
    let activity = json!({
        "name": "Pump care", "types": types.map(|it| admin.post("/types", it).uuid()), "topics": ["/pumps"], "guestTenants": ["_ALL"],
        "actors": [admin.actor("engineer", &["Pump create read update delete"]), admin.actor("viewer", &["Pump read"])],
        "observers": {"hot": {"type": "Pump", "id": "#{observation.producer}", "q": "limit<#{observation.degrees}"}},
        "reasoners": {"stop": {"topics": ["/pumps/#"], "observer": "hot", "forEach": true, "actions": [stop]}},
    });
    let id = admin.post("/activities", activity).uuid();
    admin.post(&format!("/activities/{id}/publication"), json!({})).is(200);
    format!("/services/{id}/subscription")
}

/// A tenant with a team admin, the service and some twins. Returns the team admin.
fn settle(operator: &Client, subscription: &str, name: &str, twins: usize) -> Client {
    operator.post("/tenants", json!({"name": name})).is(201);
    let head = operator.tenant(name).enrol(json!({"login": name, "roles": ["FOLLOWER"], "teamAdmin": true}));
    head.put(subscription, json!({"version": 1})).is(204);
    let pump = |number| json!({"id": format!("urn:pump:{number}"), "type": "Pump", "limit": number % 100, "state": "running"});
    head.post("entityOperations/create", (0..twins).map(pump).collect()).is(201);
    head.with_key(json!({}))
}

fn main() {
    let sides = [0, TENANTS].map(|others| {
        let mut server = Server::with(&["--log-level", "warn"]);
        let subscription = publish(&server.admin());
        let head = settle(&server.admin(), &subscription, "tenant500x", 10_000);
        (0..others)
            .for_each(|number| _ = settle(&server.admin(), &subscription, &format!("tenant{number}"), 10));
        // Hashing passwords leaves memory behind that is no tenant's.
        server.restart();
        (head.at(&server), server)
    });
    println!("Query | one tenant | {TENANTS} more | ratio");
    for (what, query) in
        [("One twin", "/urn:pump:7"), ("A page of 100 with its count", "?type=Pump&limit=100&count=true")]
    {
        compare(what, 5001, SLOWDOWN_LIMIT, |side, _| {
            _ = sides[side].0.get(&format!("entities{query}")).is(200)
        });
    }
    let [few, many] = sides.each_ref().map(|(_, server)| memory(server, "VmRSS:"));
    let each = (many - few) / TENANTS / 1000;
    println!("An idle tenant: {each} KB");
    assert!(each < TENANT_LIMIT_KB, "that is {TENANT_LIMIT_KB} KB or more");
}
