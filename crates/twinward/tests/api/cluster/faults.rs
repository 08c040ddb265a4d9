//! **Nothing lost** and **fail closed**, while nodes and the database die.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use serde_json::{Value, json};

use super::cluster;
use crate::support::{Client, Receiver, Server, eventually};

/// Creates twins until told to stop, whatever the answers, and returns the ids of those that were acknowledged.
fn write_on(client: &Client, writer: usize, acknowledged: &AtomicUsize, stop: &AtomicBool) -> Vec<String> {
    let is_created = |id: &String| {
        let entity = json!({"id": id, "type": "T", "n": 1}).to_string();
        let status = client.try_send("POST", "entities", Some(entity.into())).map_or(503, |it| it.status);
        assert!([201, 503].contains(&status), "{status}");
        acknowledged.fetch_add(usize::from(status == 201), SeqCst);
        std::thread::sleep(std::time::Duration::from_millis(20));
        status == 201
    };
    let ids = (0..3000).take_while(|_| !stop.load(SeqCst)).map(|number| format!("urn:{writer}:{number}"));
    ids.filter(is_created).collect()
}

#[test]
#[ignore = "needs PostgreSQL"]
fn killing_the_working_node_and_then_the_database_loses_no_write_and_no_notification() {
    let (postgres, _, mut nodes) = cluster::<3>(&[]);
    let (receiver, admin) = (Receiver::start(), nodes[0].admin().with_key(json!({})));
    // No other node has the tenant yet, so the first is the one that delivers.
    admin.subscribe(&receiver.url, json!({}));
    admin.create(json!({"id": "urn:first", "type": "First", "n": 0}));
    receiver.await_calls(1);

    let (count, stop, clients) =
        (AtomicUsize::new(0), AtomicBool::new(false), nodes.each_ref().map(|it| admin.at(it)));
    let await_writes = || {
        let goal = count.load(SeqCst) + 100;
        eventually("writes go through", || count.load(SeqCst) > goal);
    };
    let acknowledged = std::thread::scope(|scope| {
        let write = |writer: usize| write_on(&clients[writer % 3], writer, &count, &stop);
        let writers = [0, 1, 2, 3, 4, 5].map(|writer| scope.spawn(move || write(writer)));
        await_writes();
        nodes[0].kill();
        for _ in 0..2 {
            await_writes();
            postgres.crash();
            postgres.start();
        }
        await_writes();
        stop.store(true, SeqCst);
        writers.map(|writer| writer.join().unwrap()).concat()
    });

    clients[1].settle();
    let heard: HashSet<Value> = serde_json::from_value(receiver.got("", "/data/0/id")).unwrap();
    nodes[0].restart();
    for (id, node) in acknowledged.iter().zip(nodes.iter().cycle()) {
        assert_eq!(admin.at(node).values(id), json!({"n": 1}));
        assert_eq!(admin.at(node).history(id, "n", ""), json!([1]), "{id}");
        assert!(heard.contains(&json!(id)), "{id} was not notified");
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn without_its_database_a_node_answers_503_and_then_recovers() {
    let (postgres, _, [node]) = cluster(&["--allow-anonymous"]);
    let admin = node.admin().with_key(json!({}));
    admin.create(json!({"id": "urn:a", "type": "T"}));
    postgres.crash();
    for path in ["entities/urn:a", "/auth/me", "/data", "/health"] {
        assert_eq!(admin.get(path).fails(503, "cannot be reached").header("Retry-After"), "1");
        node.anonymous().get(path).is(503);
    }
    admin.patch("entities/urn:a", json!({"n": 1})).is(503);
    postgres.start();
    eventually("it recovers", || node.anonymous().get("/health").status == 200);
    admin.patch("entities/urn:a", json!({"n": 2})).is(204);
    assert_eq!(admin.history("urn:a", "n", ""), json!([2]));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn each_change_is_delivered_by_one_node_and_a_frozen_one_stays_out_once_replaced() {
    let (_postgres, _, nodes) = cluster::<3>(&[]);
    let (receiver, admins) = (Receiver::start(), nodes.each_ref().map(Server::admin));
    admins[0].subscribe(&receiver.url, json!({}));
    let count = |numbers: std::ops::Range<usize>, through: &[Client]| {
        for (number, admin) in numbers.zip(through.iter().cycle()) {
            admin.create(json!({"id": format!("urn:{number}"), "type": "T", "n": number}));
        }
        through[0].settle();
    };
    count(0..1, &admins[..1]);
    count(1..30, &admins);
    nodes[0].signal("STOP");
    count(30..60, &admins[1..]);
    nodes[0].signal("CONT");
    eventually("it answers", || admins[0].get("/auth/me").status == 200);
    count(60..90, &admins);
    assert_eq!(receiver.got("", "/data/0/n/value"), Value::from_iter(0..90));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_timer_and_a_task_go_on_when_their_node_dies() {
    let (_postgres, _, [mut first, second]) = cluster(&[]);
    let (receiver, admin) = (Receiver::start(), first.admin());
    let many = (0..5000).map(|number| json!({"id": format!("urn:{number}"), "type": "T"}));
    admin.post("entityOperations/create", many.collect()).is(201);
    admin.subscribe(&receiver.url, json!({"entities": [{"type": "T", "id": "urn:1"}], "timeInterval": 1}));
    receiver.await_calls(1);
    let task = json!({"find": {"query": {}}, "action": "set", "avatar": {"mark": 1}});
    let task = admin.post("/tasks", task).is(201).header("Location");
    first.kill();
    let (ticks, admin) = (receiver.calls().len(), second.admin());
    assert_eq!(admin.get(&task).ok()["state"], "running", "the kill came after the task");
    eventually("the task ends", || admin.get(&task).ok()["state"] == "done");
    assert_eq!(admin.get(&task).ok()["done"], 5000);
    receiver.await_calls(ticks + 2);
}
