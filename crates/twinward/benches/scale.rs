//! Memory, start-up time and the cost of a filtered page, as the store grows tenfold.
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

use std::ops::Range;
use std::time::{Duration, Instant};

use memory::memory;
use serde_json::{Value, json};
use support::{Client, Server, blur, rule};
use timing::compare;

const TYPES: usize = 20;
const TWINS_PER_DISTRICT: usize = 1000;
const TWINS_PER_PERMISSION: usize = 10;
const RESIDENT_LIMIT_MB: usize = 1500;
const ACL_COST_LIMIT: f64 = 1.5;

fn id(number: usize) -> String {
    format!("urn:ngsi-ld:Device:{number:07}")
}

/// About 600 bytes. New twins fill new districts, so what a caller was granted does not grow with the store.
fn twin(number: usize) -> Value {
    let noise = number.wrapping_mul(2_654_435_761) >> 8;
    let position = [4.0 + (noise % 10_000) as f64 / 1e4, 47.0 + (noise / 10_000 % 10_000) as f64 / 1e4]
        .map(|it| (it * 1e4).round() / 1e4);
    json!({
        "id": id(number), "type": format!("Kind{}", number % TYPES), "scope": format!("/City/D{}", number / TWINS_PER_DISTRICT),
        "name": {"type": "Property", "value": format!("Device number {number}")},
        "state": {"type": "Property", "value": "operational"},
        "firmware": {"type": "Property", "value": "4.2.1"},
        "battery": {"type": "Property", "value": noise % 100},
        "temperature": {"type": "Property", "value": (noise % 400) as f64 / 10.0, "unitCode": "CEL", "observedAt": "2025-01-01T12:00:00Z"},
        "address": {"type": "Property", "value": {"street": format!("{} Long Street", noise % 500), "town": "Quillhaven"}},
        "site": {"type": "Relationship", "object": format!("urn:ngsi-ld:Site:{}", number / 50)},
        "location": {"type": "GeoProperty", "value": {"type": "Point", "coordinates": position}}
    })
}

/// Splits the work over some connections.
fn in_parallel(range: Range<usize>, step: usize, connections: usize, work: impl Fn(usize) + Sync) {
    std::thread::scope(|scope| {
        for connection in 0..connections {
            let (share, work) = (range.clone().step_by(step).skip(connection).step_by(connections), &work);
            scope.spawn(move || share.for_each(work));
        }
    });
}

/// Adds twins, and one permission for other subjects per ten of them: nine by id for each by type and scope.
fn grow(owner: &Client, admin: &Client, twins: Range<usize>) {
    let started = Instant::now();
    in_parallel(twins.clone(), 1000, 2, |first| {
        _ = owner.post("entityOperations/create", (first..first + 1000).map(twin).collect()).is(201)
    });
    let loaded = started.elapsed();
    in_parallel(twins.clone(), TWINS_PER_PERMISSION, 32, |number| {
        let by_class =
            json!({"types": format!("Kind{}", number / 100 % TYPES), "scopes": twin(number)["scope"]});
        admin.grant(
            &format!("subject-{}", number / 10 % 10_000),
            "read",
            if number % 100 == 0 { by_class } else { json!({"id": id(number)}) },
        );
    });
    println!(
        "Added {} twins in {loaded:.1?}, and {} permissions in {:.1?}",
        twins.len(),
        twins.len() / TWINS_PER_PERMISSION,
        started.elapsed() - loaded
    );
}

fn memory_mb(server: &Server, field: &str) -> usize {
    memory(server, field) / 1_000_000
}

/// The median time of a request, after checking its count.
fn median(client: &Client, query: &str, count: usize) -> Duration {
    let path = format!("entities?{query}&count=true");
    assert_eq!(client.get(&path).is(200).header("NGSILD-Results-Count"), count.to_string(), "{query}");
    let time = |_| {
        let started = Instant::now();
        client.get(&path).is(200);
        started.elapsed()
    };
    let mut times: Vec<_> = (0..301).map(time).collect();
    times.sort();
    times[times.len() / 2]
}

/// A caller, and which twins they may see.
type Caller = (&'static str, Client, fn(usize) -> bool);

fn callers(server: &Server) -> Vec<Caller> {
    let admin = server.admin();
    let [few, many, districts] = ["few", "many", "districts"].map(|login| server.user(login, "USER"));
    (0..2000).step_by(TYPES).for_each(|number| _ = admin.grant(&few.uuid, "read", json!({"id": id(number)})));
    in_parallel(0..40_000, TYPES, 32, |number| {
        _ = admin.grant(&many.uuid, "read", json!({"id": id(number)}))
    });
    for district in 0..10 {
        admin.grant(&districts.uuid, "read", json!({"scopes": format!("/City/D{district}")}));
    }
    vec![
        ("100 grants by id", few, |number| number < 2000),
        ("2,000 grants by id", many, |number| number < 40_000),
        ("10 grants by scope", districts, |number| number < 10 * TWINS_PER_DISTRICT),
    ]
}

fn report(server: &Server, callers: &[Caller], size: usize) {
    println!("\n{size} twins | visible | page of 10 | page of 100 | page of 100 with q");
    for (name, client, sees) in callers {
        let client = client.at(server);
        let visible: Vec<_> = (0..size).step_by(TYPES).filter(|number| sees(*number)).collect();
        let charged =
            visible.iter().filter(|number| twin(**number)["battery"]["value"].as_u64() >= Some(20)).count();
        let [small, large] =
            [10, 100].map(|limit| median(&client, &format!("type=Kind0&limit={limit}"), visible.len()));
        let filtered = median(&client, "type=Kind0&limit=100&q=battery>=20", charged);
        println!("{name} | {} | {small:.2?} | {large:.2?} | {filtered:.2?}", visible.len());
    }
}

/// Compares a page under a five-statement ACL with the same page under none.
fn report_acl(server: &Server, size: usize) {
    let (admin, reader) = (server.admin(), server.user(&format!("reader{size}"), "USER"));
    let crew = admin.group("crew", &[&reader]);
    let hide = json!([rule("Deny", "Read", ".address"), blur(".location", json!({"meters": 1000}))]);
    let conditions = [
        json!({"$in": ["ADMIN", "$user.roles"]}),
        json!({"$like": ["$user.domains", "%partner%"]}),
        json!({"$and": [{"$in": [crew, "$user.groups"]}, {"$gt": [{"$size": "$user.groups"}, 5]}]}),
        json!({"$in": [crew, "$user.groups"]}),
        json!({}),
    ];
    let acl = admin
        .acl(conditions.iter().map(|condition| json!({"condition": condition, "rules": hide})).collect());
    admin.grant(&reader.uuid, "read", json!({"types": ["Kind1", "Kind2"]}));
    let governed: Vec<_> = (2..size).step_by(TYPES).map(id).collect();
    admin.post(&format!("/acl/{acl}/avatars"), json!({"avatar_iri": governed})).is(204);
    assert!(reader.values(&id(1))["address"].is_object() && reader.values(&id(2))["address"].is_null());

    println!("Of {} twins | no ACL | five statements | ratio", governed.len());
    compare("A page of 100", 1501, ACL_COST_LIMIT, |side, _| {
        let page = reader.get(&format!("entities?type=Kind{}&limit=100&count=true", side + 1)).is(200);
        assert_eq!(page.header("NGSILD-Results-Count"), governed.len().to_string());
    });
    admin.send("DELETE", &format!("/acl/{acl}/avatars"), json!({"avatar_iri": governed}).to_string()).is(204);
}

fn main() {
    let full = std::env::var("TWINWARD_BENCH_TWINS").map_or(1_000_000, |count| count.parse().unwrap());
    let mut server = Server::with(&["--log-level", "warn"]);
    let owner = server.user("owner", "PROVIDER");
    println!("A twin is {} bytes of JSON", twin(full / 2).to_string().len());

    let mut callers = Vec::new();
    for twins in [0..100_000, 100_000..full] {
        grow(&owner.at(&server), &server.admin(), twins.clone());
        if callers.is_empty() {
            callers = self::callers(&server);
            callers.push(("owner of all", owner.clone(), |_| true));
        }
        report(&server, &callers, twins.end);
        report_acl(&server, twins.end);
        let (loaded, peak) = (memory_mb(&server, "VmRSS:"), memory_mb(&server, "VmHWM:"));
        let started = Instant::now();
        server.restart();
        println!(
            "Resident: {loaded} MB, at most {peak} MB; {} MB after a restart of {:.1?}\n",
            memory_mb(&server, "VmRSS:"),
            started.elapsed()
        );
        assert!(peak <= RESIDENT_LIMIT_MB, "the server outgrew {RESIDENT_LIMIT_MB} MB");
    }
}
