//! **Revoked at once**, on every node; and each write is decided on the newest state.

use serde_json::json;

use super::cluster;
use crate::support::{Client, Server, eventually, psql};

#[test]
#[ignore = "needs PostgreSQL"]
fn a_thousand_revocations_on_one_node_hold_at_once_on_another() {
    let (_postgres, _, nodes) = cluster::<3>(&[]);
    let (admin, ann) =
        (nodes[0].admin().with_key(json!({})), nodes[0].user("ann", "USER").with_key(json!({})));
    admin.create(json!({"id": "urn:meter", "type": "Meter"}));
    for round in 0..1000 {
        let node = |step: usize| &nodes[(round + step) % 3];
        let (giver, taker, reader) = (admin.at(node(0)), admin.at(node(1)), ann.at(node(2)));
        let reads = |client: &Client| client.get("entities/urn:meter").status;
        if round % 10 == 0 {
            let key = giver.with_key(json!({})).at(node(2));
            assert_eq!(reads(&key), 200, "round {round}");
            taker.delete(&format!("/auth/ak/{}", key.key_id())).is(204);
            assert_eq!(reads(&key), 401, "round {round}");
        }
        let permission = giver.grant(&ann.uuid, "read", json!({"id": "urn:meter"}));
        assert_eq!(reads(&reader), 200, "round {round}");
        taker.delete(&permission).is(204);
        assert_eq!(reads(&reader), 404, "round {round}");
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn writes_to_one_twin_through_three_nodes_lose_no_update() {
    let (_postgres, _, nodes) = cluster::<3>(&[]);
    nodes[0].admin().create(json!({"id": "urn:counters", "type": "Counters"}));
    let created: usize = std::thread::scope(|scope| {
        let write = |writer: usize| {
            let (client, name) = (nodes[writer % 3].admin(), format!("w{writer}"));
            let step = |number: &u32| {
                client.patch("entities/urn:counters", json!({&name: number})).is(204);
                client.post("entities", json!({"id": format!("urn:{number}"), "type": "T"})).status == 201
            };
            (0..50).filter(step).count()
        };
        [0, 1, 2, 3, 4, 5].map(|it| scope.spawn(move || write(it))).map(|it| it.join().unwrap()).iter().sum()
    });
    assert_eq!(created, 50, "each id is given once");
    for admin in nodes.iter().map(Server::admin) {
        assert_eq!(
            admin.values("urn:counters"),
            json!({"w0": 49, "w1": 49, "w2": 49, "w3": 49, "w4": 49, "w5": 49})
        );
        assert_eq!(admin.history("urn:counters", "w4", ""), json!(Vec::from_iter(0..50)));
        assert_eq!(admin.find("type=T&limit=99"), nodes[0].admin().find("type=T&limit=99"));
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_stream_hears_of_another_nodes_writes_until_another_node_revokes() {
    let (_postgres, _, [near, far]) = cluster(&[]);
    let (admin, ann) = (far.admin(), near.user("ann", "USER"));
    ["urn:a", "urn:b"].into_iter().for_each(|id| admin.create(json!({"id": id, "type": "T"})));
    let [permission, _] = ["urn:a", "urn:b"].map(|id| admin.grant(&ann.uuid, "read", json!({"id": id})));
    let mut events = ann.follow("type=T");
    admin.patch("entities/urn:a", json!({"n": 1})).is(204);
    assert!(events.next().unwrap().1.to_string().contains("urn:a"));
    admin.delete(&permission).is(204);
    ["entities/urn:a", "entities/urn:b"]
        .into_iter()
        .for_each(|it| _ = admin.patch(it, json!({"n": 2})).is(204));
    assert!(events.next().unwrap().1.to_string().contains("urn:b"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_node_that_falls_behind_the_trimmed_log_reloads() {
    let (_postgres, url, [lively, frozen]) = cluster(&["--log-retention", "1s"]);
    let (admin, ann) = (lively.admin(), frozen.user("ann", "USER"));
    admin.create(json!({"id": "urn:a", "type": "T", "n": 0}));
    let permission = admin.grant(&ann.uuid, "read", json!({"id": "urn:a"}));
    ann.get("entities/urn:a").is(200);
    frozen.signal("STOP");
    admin.delete(&permission).is(204);
    admin.patch("entities/urn:a", json!({"n": 1})).is(204);
    eventually("the log is trimmed", || psql(&url, "SELECT count(*) FROM log") == "1");
    frozen.signal("CONT");
    // A query of its own may have timed out while it stood still.
    eventually("it answers", || ann.get("entities/urn:a").status != 503);
    ann.get("entities/urn:a").is(404);
    assert_eq!(frozen.admin().values("urn:a"), json!({"n": 1}));
    assert!(frozen.log().contains("so it reloads"));
}
