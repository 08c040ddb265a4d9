//! Delivery is at least once and in order, and one receiver's trouble is nobody else's.

use serde_json::{Value, json};

use crate::support::{Client, Receiver, Server, eventually};

fn count_to(owner: &Client, last: u64) {
    let steps = (1..=last).map(|number| json!({"id": "urn:counter", "type": "Counter", "number": number}));
    assert!(owner.post("entityOperations/upsert", steps.collect()).status < 207);
}

fn numbers(receiver: &Receiver) -> Value {
    receiver.got("", "/data/0/number/value")
}

#[test]
fn failed_messages_are_sent_again_in_order_and_with_their_ids() {
    let (server, receiver) = (Server::start(), Receiver::answering(307));
    let (owner, path) = (server.admin(), server.admin().subscribe(&receiver.url, json!({})));
    count_to(&owner, 250);
    eventually("two attempts fail", || owner.deliveries(&path)["timesFailed"].as_u64() >= Some(2));
    let failing = owner.deliveries(&path);
    assert_eq!((&failing["status"], &failing["backlog"]), (&json!("failed"), &json!(250)));
    assert_eq!(failing["lastFailureReason"], "it answered 307 Temporary Redirect");
    receiver.answer(204);
    owner.settle();
    assert_eq!(numbers(&receiver), Value::from_iter(1..=250));
    assert!(receiver.attempts().iter().all(|call| call.path.is_empty()), "a redirect was followed");
    assert_eq!(receiver.attempts()[0].body["id"], receiver.calls()[0].body["id"]);
    assert_eq!(owner.deliveries(&path)["status"], "ok");
}

#[test]
fn a_silent_receiver_holds_up_no_writer_and_no_other_subscriber() {
    let (server, silent, lively) =
        (Server::start(), Receiver::answering(Receiver::SILENCE), Receiver::start());
    let (owner, patient) = (server.admin(), json!({"notification": {"endpoint": {"timeout": 60_000}}}));
    let stuck: Vec<_> = (0..40).map(|_| owner.subscribe(&silent.url, patient.clone())).collect();
    owner.subscribe(&lively.url, json!({}));
    count_to(&owner, 1);
    eventually("the silent one is called", || silent.attempts().len() >= 32);
    owner.patch("entities/urn:counter", json!({"number": 2})).is(204);
    lively.await_calls(2);
    let waiting = owner.deliveries(&stuck[0]);
    assert_eq!(
        (&waiting["backlog"], waiting.get("timesSent")),
        (&json!(2), None),
        "its first call is still open"
    );

    let other = Receiver::answering(Receiver::SILENCE);
    let hasty = owner.subscribe(&other.url, json!({"notification": {"endpoint": {"timeout": 20}}}));
    count_to(&owner, 1);
    eventually("it times out", || {
        owner.deliveries(&hasty)["lastFailureReason"] == "it did not answer within 20 ms"
    });
}

#[test]
fn an_overflow_drops_the_newest_and_shows_on_the_subscription() {
    let (mut server, receiver) = (Server::with(&["--backlog-limit", "5"]), Receiver::answering(500));
    let path = server.admin().subscribe(&receiver.url, json!({}));
    count_to(&server.admin(), 8);
    server.restart();
    let full = server.admin().deliveries(&path);
    assert_eq!(
        (&full["backlog"], &full["timesDropped"], &full["lastDropReason"]),
        (&json!(5), &json!(3), &json!("the backlog overflowed"))
    );
    receiver.answer(204);
    server.admin().settle();
    server.admin().patch("entities/urn:counter", json!({"number": 9})).is(204);
    server.admin().settle();
    assert_eq!(numbers(&receiver), json!([1, 2, 3, 4, 5, 9]));

    assert_eq!(server.stored_count("SELECT (SELECT count(*) FROM events) + count(*) FROM outbox"), 0);
}

#[test]
fn a_receiver_outside_the_outbound_setting_is_never_called() {
    let (server, receiver) = (Server::with(&["--outbound", "none"]), Receiver::start());
    let owner = server.admin();
    for scheme in ["http", "mqtt"] {
        let uri = receiver.at("topic").replace("http", scheme);
        owner.try_subscribe(&uri, json!({})).fails(400, "--outbound");
        let by_name = owner.subscribe(&uri.replace("127.0.0.1", "localhost"), json!({}));
        count_to(&owner, 2);
        eventually("it fails", || {
            owner.deliveries(&by_name)["lastFailureReason"]
                .as_str()
                .is_some_and(|it| it.contains("--outbound"))
        });
    }
    assert_eq!(receiver.attempts().len(), 0);
}
