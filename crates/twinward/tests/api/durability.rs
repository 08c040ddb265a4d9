//! **Nothing lost**: an acknowledged write survives `kill -9`.

use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::json;

use crate::support::{Client, Server, eventually};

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
