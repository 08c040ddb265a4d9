//! Reading under an ACL: one twin beside a bare handler, a page beside one with no ACL, and both beside broad queries.

use std::collections::HashMap;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use axum::extract::Path;
use axum::http::header::CONTENT_TYPE;
use axum::serve::ListenerExt;
use serde_json::{Value, json};

use crate::city::{self, City};
use crate::deployment::Deployment;
use crate::peer::{Peer, free_port};
use crate::report::{self, Target};
use crate::support::{AUTHENTICATED, blur, rule};
use crate::wire::{Connection, rate, request, runtime};

/// The argument with which this program is the bare server.
pub(crate) const BARE_SERVER: &str = "serve-bare";
const CONNECTIONS: usize = 32;
const REQUESTS: usize = 100_000;
const ROUNDS: usize = 7;
/// Everyone may read two kinds, the second under an ACL.
const KINDS: [usize; 2] = [1, 2];

pub(crate) fn serve_bare(port: &str, file: &str) {
    let answers: HashMap<String, String> = serde_json::from_slice(&std::fs::read(file).unwrap()).unwrap();
    let answers = &*Box::leak(Box::new(answers));
    let answer =
        async move |Path(id): Path<String>| ([(CONTENT_TYPE, "application/json")], answers[&id].as_str());
    let router = axum::Router::new().route("/ngsi-ld/v1/entities/{id}", axum::routing::get(answer));
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let listener = tokio::net::TcpListener::bind(format!("127.0.0.1:{port}")).await.unwrap();
        axum::serve(listener.tap_io(|it| it.set_nodelay(true).unwrap()), router).await.unwrap();
    });
}

/// Attaches an ACL of five statements that hides one attribute and blurs another, and returns its twins' ids.
fn govern(deployment: &Deployment, city: &City) -> Vec<String> {
    let (admin, group) = (deployment.client(&deployment.admin), &deployment.groups[0]);
    let rules = json!([rule("Deny", "Read", ".address"), blur(".location", json!({"meters": 1000}))]);
    let conditions = [
        json!({"$in": ["ADMIN", "$user.roles"]}),
        json!({"$like": ["$user.domains", "%partner%"]}),
        json!({"$and": [{"$in": [group, "$user.groups"]}, {"$gt": [{"$size": "$user.groups"}, 5]}]}),
        json!({"$in": [group, "$user.groups"]}),
        json!({}),
    ];
    // Nobody meets the first three, and would otherwise get no answer.
    let rules = (0..).map(|it| if it < 3 { json!([rule("Deny", "Read", ".")]) } else { rules.clone() });
    let acl = admin.acl(
        conditions.iter().zip(rules).map(|(it, rules)| json!({"condition": it, "rules": rules})).collect(),
    );
    admin.grant(AUTHENTICATED, "read", json!({"types": KINDS.map(city::kind_name)}));
    let ids: Vec<_> =
        (0..city.twins.len()).filter(|it| city.twins[*it].kind == KINDS[1]).map(city::id).collect();
    for some in ids.chunks(1000) {
        admin.post(&format!("/acl/{acl}/avatars"), json!({"avatar_iri": some})).is(204);
    }
    ids
}

pub(crate) fn run(deployment: &Deployment, city: &City) {
    let (ids, url, users) = (govern(deployment, city), &deployment.server.url, &deployment.users);
    let reading =
        |id: &String, user: usize| request(&format!("GET /ngsi-ld/v1/entities/{id}"), &users[user].key, "");
    let mut answers = vec![String::new(); ids.len()];
    rate(url, CONNECTIONS, &Vec::from_iter(ids.iter().map(|id| reading(id, 0))), |number, body| {
        let seen: Value = serde_json::from_slice(body).unwrap();
        assert!(
            seen["id"] == ids[number] && seen["battery"].is_object() && seen["address"].is_null(),
            "{seen}"
        );
        let stored = city.entity(ids[number].rsplit(':').next().unwrap().parse().unwrap());
        assert!(seen["name"] == stored["name"] && seen["location"] != stored["location"], "{seen}");
        answers[number] = String::from_utf8(body.to_vec()).unwrap();
    });

    let (file, port) = (tempfile::NamedTempFile::new().unwrap(), free_port());
    std::fs::write(&file, json!(HashMap::<_, _>::from_iter(ids.iter().zip(&answers))).to_string()).unwrap();
    let mut command = Command::new(std::env::current_exe().unwrap());
    let bare = Peer::start(command.args([BARE_SERVER, &port.to_string()]).arg(file.path()), port);
    let mut random = fastrand::Rng::with_seed(city.seed);
    let twins: Vec<_> = (0..REQUESTS).map(|_| random.usize(..ids.len())).collect();
    let requests: Vec<_> =
        twins.iter().map(|twin| reading(&ids[*twin], random.usize(..users.len()))).collect();
    let rates = report::in_turns(ROUNDS, |side, _| {
        let check = |number: usize, body: &[u8]| assert_eq!(body, answers[twins[number]].as_bytes());
        rate([url, &bare.url][side], CONNECTIONS, &requests, check)
    });
    report::rates("One twin under an ACL, 1,000 keys, 32 connections", "Bare axum", rates, 0.6);

    pages(deployment);
    beside_broad_queries(deployment, &requests);
}

fn pages(deployment: &Deployment) {
    let runtime = runtime();
    let mut connection = runtime.block_on(Connection::to(&deployment.server.url));
    let [plain, masked] = report::in_turns(1500, |side, round| {
        let kind = city::kind_name(KINDS[side]);
        let line =
            format!("GET /ngsi-ld/v1/entities?type={kind}&limit=100&count=true&offset={}", round % 10 * 100);
        let asking = request(&line, &deployment.users[round % deployment.users.len()].key, "");
        let started = Instant::now();
        let (answer, time) = (runtime.block_on(connection.ask(&asking)), started.elapsed());
        let page: Vec<Value> = serde_json::from_slice(answer.body).unwrap();
        assert!(page.len() == 100 && page.iter().all(|it| it["address"].is_null() == (side == 1)));
        time
    });
    let texts = [report::time(masked), format!("No ACL: {}", report::time(plain))];
    report::row("First 100 under that ACL", texts, masked.div_duration_f64(plain), Target::AtMost(1.5));
}

/// There are more broad queries than cores, so a read that had to wait for one would take about as long as it.
fn beside_broad_queries(deployment: &Deployment, reads: &[Vec<u8>]) {
    let (url, is_done) = (&deployment.server.url, AtomicBool::new(false));
    let time_each = |requests: &mut dyn Iterator<Item = &Vec<u8>>| -> Vec<Duration> {
        let runtime = runtime();
        let mut connection = runtime.block_on(Connection::to(url));
        let time = |request: &Vec<u8>| {
            let started = Instant::now();
            runtime.block_on(connection.ask(request));
            started.elapsed()
        };
        requests.map(time).collect()
    };
    let line = "GET /ngsi-ld/v1/entities?q=name~=%227.*3%22&count=true";
    let (broad, count) =
        (request(line, &deployment.owner.key, ""), 2 * std::thread::available_parallelism().unwrap().get());
    let (read, query) = std::thread::scope(|scope| {
        let asking = || time_each(&mut std::iter::repeat_n(&broad, 5));
        let queries: Vec<_> = (0..count).map(|_| scope.spawn(asking)).collect();
        let reads = scope
            .spawn(|| time_each(&mut reads.iter().cycle().take_while(|_| !is_done.load(Ordering::Relaxed))));
        let queries: Vec<_> = queries.into_iter().map(|it| it.join()).collect();
        is_done.store(true, Ordering::Relaxed);
        (
            reads.join().unwrap().into_iter().max().unwrap(),
            report::median(queries.into_iter().flat_map(Result::unwrap)),
        )
    });
    let texts = [report::time(read), format!("One such query: {}", report::time(query))];
    let work = format!("The slowest read of one twin during {count} scans of all twins");
    report::row(&work, texts, read.div_duration_f64(query), Target::AtMost(0.1));
}
