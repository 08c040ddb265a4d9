//! Notifications over MQTT. The tests that need a broker take the port of a Mosquitto on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::notification_access::{hide_when_private, shared_car};
use crate::support::{Server, eventually};

/// As `.ci/run` sets up the broker.
const LOGIN: [&str; 2] = ["twinward", "p@ss word"];

const CONNACK: [u8; 4] = [0x20, 2, 0, 0];

fn port() -> String {
    std::env::var("TWINWARD_TEST_MQTT_PORT").unwrap()
}

fn options(version: &str, qos: u8) -> Value {
    let info =
        json!([{"key": "MQTT-Version", "value": version}, {"key": "MQTT-QoS", "value": qos.to_string()}]);
    json!({"notification": {"endpoint": {"notifierInfo": info, "receiverInfo": [{"key": "Site", "value": "north"}]}}})
}

#[test]
#[ignore = "needs Mosquitto"]
fn mosquitto_gets_the_messages_in_order_in_each_version_and_quality() {
    let server = Server::start();
    let (admin, topic) = (server.admin(), format!("twinward/{}", server.pid()));
    let cases: Vec<_> = ["mqtt3.1.1", "mqtt5.0"]
        .into_iter()
        .flat_map(|version| [0, 1, 2].map(|qos| (version, qos)))
        .collect();
    let mut subscriber = Command::new("stdbuf")
        .args([
            "-oL",
            "mosquitto_sub",
            "-h",
            "127.0.0.1",
            "-p",
            &port(),
            "-u",
            LOGIN[0],
            "-P",
            LOGIN[1],
            "-t",
            &format!("{topic}/#"),
        ])
        .args(["-q", "2", "-d", "-W", "30", "-C", "18", "-F", "got %t %q %p"])
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(subscriber.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert!(lines.any(|line| line.starts_with("Subscribed")));

    for (version, qos) in &cases {
        admin.subscribe(
            &format!("mqtt://twinward:p%40ss%20word@127.0.0.1:{}/{topic}/{version}/{qos}", port()),
            options(version, *qos),
        );
    }
    admin
        .post(
            "entityOperations/upsert",
            (0..3).map(|number| json!({"id": "urn:t", "type": "T", "number": number})).collect(),
        )
        .is(201);
    let lines: Vec<_> = lines.collect();
    assert!(subscriber.wait().unwrap().success(), "{lines:#?}");
    for (version, qos) in cases {
        let prefix = format!("got {topic}/{version}/{qos} {qos} ");
        let messages: Vec<Value> =
            lines.iter().filter_map(|line| line.strip_prefix(&prefix)?.parse().ok()).collect();
        assert_eq!(
            Value::from_iter(messages.iter().map(|it| it["body"]["data"][0]["number"]["value"].clone())),
            json!([0, 1, 2]),
            "{prefix}"
        );
        assert_eq!(
            [&messages[0]["metadata"]["Site"], &messages[0]["metadata"]["Content-Type"]],
            ["north", "application/json"]
        );
    }
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_refused_login_is_a_failure_and_the_message_waits() {
    let server = Server::start();
    let admin = server.admin();
    for version in ["mqtt3.1.1", "mqtt5.0"] {
        let path =
            admin.subscribe(&format!("mqtt://twinward:wrong@127.0.0.1:{}/t", port()), options(version, 1));
        admin.create(json!({"id": format!("urn:{version}"), "type": "T", "number": 1}));
        eventually("it fails", || {
            admin.deliveries(&path)["lastFailureReason"] == "the broker refused: NotAuthorized"
        });
        assert_eq!(admin.deliveries(&path)["backlog"], 1);
    }
}

/// **Revoked at once**, even for a message that was written before.
#[test]
fn a_revocation_while_connecting_withdraws_the_message() {
    for by_condition in [false, true] {
        let ((_server, owner, user, permission), broker) =
            (shared_car(), TcpListener::bind("127.0.0.1:0").unwrap());
        hide_when_private(&owner);
        user.subscribe(&format!("mqtt://{}/t", broker.local_addr().unwrap()), options("mqtt3.1.1", 0));
        owner.patch("entities/urn:car", json!({"speed": 20})).is(204);
        let (mut connection, _) = broker.accept().unwrap();
        if by_condition {
            owner.patch("entities/urn:car", json!({"private": true}))
        } else {
            owner.delete(&permission)
        }
        .is(204);
        connection.write_all(&CONNACK).unwrap();
        let mut received = Vec::new();
        connection.read_to_end(&mut received).unwrap();
        let received = String::from_utf8_lossy(&received);
        assert!(received.contains("MQTT") && !received.contains("urn:car"), "{received}");
        user.settle();
    }
}
