//! **Nothing lost**: an acknowledged write survives `kill -9`.

use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::json;

use crate::support::{Client, Receiver, Server, eventually};

const WRITERS: usize = 8;

/// Creates twins and counts them on one shared twin, until the server dies. Returns how often both were acknowledged.
fn write_until_killed(client: &Client, name: &str, acknowledged: &AtomicUsize) -> usize {
    let is_acknowledged = |method, path, body: serde_json::Value, status| {
        client.try_send(method, path, Some(body.to_string().into())).map(|reply| reply.is(status)).is_ok()
    };
    let step = |number: &usize| {
        acknowledged.fetch_add(1, Ordering::SeqCst);
        is_acknowledged(
            "POST",
            "entities",
            json!({"id": format!("urn:{name}:{number}"), "type": name, "number": number}),
            201,
        ) && is_acknowledged("PATCH", "entities/urn:counters", json!({name: number + 1}), 204)
    };
    (0..900).take_while(step).count()
}

#[test]
fn every_acknowledged_write_is_there_after_a_kill_during_concurrent_writes() {
    let mut server = Server::start();
    server.admin().create(json!({"id": "urn:counters", "type": "Counters"}));
    for round in 0..3 {
        let (client, progress) = (server.admin(), AtomicUsize::new(0));
        let names: Vec<_> = (0..WRITERS).map(|writer| format!("r{round}w{writer}")).collect();
        let counts: Vec<_> = std::thread::scope(|scope| {
            let writers: Vec<_> = names
                .iter()
                .map(|name| scope.spawn(|| write_until_killed(&client, name, &progress)))
                .collect();
            eventually("the writers get going", || progress.load(Ordering::SeqCst) > 200);
            server.kill();
            writers.into_iter().map(|writer| writer.join().unwrap()).collect()
        });
        assert!(counts.iter().all(|count| *count < 900), "the kill came after the writes");

        server.restart();
        let counters = server.admin().get("entities/urn:counters?format=keyValues").ok();
        for (name, count) in names.iter().zip(counts) {
            let stored =
                server.admin().get(&format!("entities?type={name}&format=keyValues&limit=1000")).ok();
            for number in 0..count {
                assert_eq!(
                    stored[number],
                    json!({"id": format!("urn:{name}:{number}"), "type": name, "number": number})
                );
            }
            assert!(counters[name].as_u64().unwrap_or(0) >= count as u64, "an update by {name} was lost");
        }
    }
}

#[test]
fn a_kill_loses_no_history_and_no_due_notification() {
    let (mut server, receiver, down) = (Server::start(), Receiver::start(), Receiver::answering(503));
    for endpoint in [&receiver, &down] {
        server.admin().subscribe(&endpoint.url, json!({}));
    }
    let (client, progress) = (server.admin(), AtomicUsize::new(0));
    let write = |number: &usize| {
        let upsert = json!([{"id": "urn:counter", "type": "Counter", "number": number}]).to_string();
        progress.fetch_add(1, Ordering::SeqCst);
        client
            .try_send("POST", "entityOperations/upsert", Some(upsert.into()))
            .is_ok_and(|reply| reply.status < 207)
    };
    let acknowledged = std::thread::scope(|scope| {
        let writer = scope.spawn(|| (0..900).take_while(write).count());
        eventually("the writer gets going", || progress.load(Ordering::SeqCst) > 150);
        server.kill();
        writer.join().unwrap()
    });
    assert!((150..900).contains(&acknowledged), "the kill came at {acknowledged}");
    down.answer(204);
    server.restart();
    server.admin().settle();

    let history = server.admin().history("urn:counter", "number", "");
    let [heard, heard_late] = [receiver, down].map(|endpoint| endpoint.got("", "/data/0/number/value"));
    for numbers in [history, heard, heard_late] {
        // What was under way may come twice. Its first arrivals are in order, with none left out.
        let mut seen = std::collections::HashSet::new();
        let firsts: Vec<_> =
            numbers.as_array().unwrap().iter().filter(|number| seen.insert(*number)).cloned().collect();
        assert!(firsts.len() >= acknowledged, "{} of {acknowledged}", firsts.len());
        assert_eq!(firsts, (0..firsts.len()).map(|number| json!(number)).collect::<Vec<_>>());
    }
}
