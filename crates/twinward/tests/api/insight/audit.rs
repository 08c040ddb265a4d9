//! The audit log.

use serde_json::{Value, json};

use super::shared_van;
use crate::support::{Client, PASSWORD, Server, chosen_database, eventually, success};

fn entries(admin: &Client, query: &str) -> Vec<Value> {
    serde_json::from_value(admin.get(&format!("/audit?limit=1000&{query}")).ok()["entries"].take()).unwrap()
}

fn texts(admin: &Client, query: &str) -> Vec<String> {
    entries(admin, query).iter().rev().map(|it| it["text"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn changes_survive_a_kill_and_sign_ins_and_refusals_are_logged_without_secrets_or_values() {
    let mut server = Server::start();
    let (owner, reader) = shared_van(&server);
    owner.patch("entities/urn:van", json!({"brand": "confidential"})).is(204);
    server.restart();
    let (admin, reader, stranger) = (server.admin(), reader.at(&server), server.user("stranger", "USER"));
    let changes = texts(&admin, "kind=change&user=owner");
    let starts = ["set the permission", "set the ACL \"Vans\"", "set the access of the twin"];
    assert!(
        changes.len() == 3 && changes.iter().zip(starts).all(|(text, start)| text.starts_with(start)),
        "{changes:?}"
    );

    reader.patch("entities/urn:van", json!({"brand": "confidential"})).is(403);
    ["urn:van", "urn:none"].into_iter().for_each(|id| _ = stranger.get(&format!("entities/{id}")).is(404));
    reader.basic("reader", "confidential").get("types").is(401);
    reader.basic("confidential", "wrong").get("types").is(401);
    reader.get("entities/urn:van").is(200);
    assert_eq!(
        texts(&admin, "kind=refusal"),
        [
            "PATCH /ngsi-ld/v1/entities/{id}: this needs the `write` right on the target",
            "GET /ngsi-ld/v1/entities/{id}: answered as missing, since this needs the `read` right on the target"
        ]
    );
    let failed = entries(&admin, "kind=failed-sign-in");
    assert_eq!(
        json!([failed[0]["by"], failed[1]["by"]["name"], failed[1]["address"]]),
        json!([null, "reader", "127.0.0.1"])
    );
    assert_eq!([texts(&admin, "kind=sign-in&user=stranger").len(), texts(&admin, "kind=read").len()], [1, 0]);
    let all = json!(entries(&admin, "")).to_string();
    assert!(!["confidential", PASSWORD, "argon2"].iter().any(|secret| all.contains(secret)));

    let page = admin.get("/audit?limit=2&kind=change").ok();
    assert_eq!(
        entries(&admin, &format!("kind=change&before={}", page["next"])),
        entries(&admin, "kind=change")[2..]
    );
    admin.post("/tenants", json!({"name": "port"})).is(201);
    assert!(!json!(entries(&admin.tenant("port"), "")).to_string().contains("urn:van"));
    assert_eq!(server.copy_to(chosen_database()).admin().get("/audit/verification").ok()["intact"], true);
}

#[test]
fn a_flood_is_counted_and_crowds_out_nobody_else() {
    let mut server = Server::with(&["--audit-reads"]);
    let (admin, noisy, (_, reader)) = (server.admin(), server.user("noisy", "USER"), shared_van(&server));
    admin
        .post(
            "entityOperations/create",
            (0..300).map(|it| json!({"id": format!("urn:{it}"), "type": "T"})).collect(),
        )
        .is(201);
    (0..300).for_each(|it| _ = noisy.get(&format!("entities/urn:{it}")).is(404));
    for _ in 0..5 {
        reader.delete("entities/urn:van").is(403);
        reader.get("entities/urn:van").is(200);
    }
    server.signal("TERM");
    server.wait();
    server.restart();
    let total =
        |query| entries(&server.admin(), query).iter().map(|it| it["count"].as_u64().unwrap()).sum::<u64>();
    // The flood may straddle two minutes.
    assert!(total("kind=refusal&user=noisy") <= 120);
    assert_eq!(total("kind=refusal&user=noisy") + total("kind=flood"), 300);
    assert_eq!([total("kind=refusal&user=reader"), total("kind=read&twin=urn:van")], [5, 5]);
}

#[test]
fn old_entries_go_and_the_rest_still_verifies() {
    let server = Server::with(&["--audit-retention", "2s"]);
    let admin = server.admin().with_key(json!({}));
    shared_van(&server);
    eventually("the log empties", || server.stored_count("SELECT count(*) FROM audit") == 0);
    admin.group("Crew", &[]);
    let found = admin.get("/audit/verification").ok();
    assert!(found["intact"] == true && found["newest"]["number"].as_u64() > Some(4), "{found}");
}

#[test]
fn verify_finds_an_entry_that_is_altered_removed_or_cut_off() {
    for (damage, fault) in [
        ("UPDATE audit SET body = json_set(body, '$.text', 'nothing') WHERE sequence = 3", "entry 3 is missing or has been altered"),
        ("DELETE FROM audit WHERE sequence = 0", "entry 0 is missing"),
        ("DELETE FROM audit WHERE sequence >= 4", "entry 4 is missing"),
        (
            "UPDATE records SET body = json_set(body, '$.next', 4, '$.last', (SELECT seal FROM audit WHERE sequence = 3)) WHERE kind = 'audit-head';
             DELETE FROM audit WHERE sequence >= 4",
            "two ends has been altered",
        ),
    ] {
        let mut server = Server::embedded();
        shared_van(&server);
        server.kill();
        let verify = |server: &Server| {
            let mut command = crate::support::twinward();
            command.args(["audit", "verify", "--data"]).arg(server.data());
            command
        };
        assert!(success(&mut verify(&server)).contains("entries are intact"));
        rusqlite::Connection::open(server.data().join("twinward.db")).unwrap().execute_batch(damage).unwrap();
        let output = verify(&server).output().unwrap();
        assert!(!output.status.success() && String::from_utf8_lossy(&output.stdout).contains(fault), "{output:?}");
        server.restart();
        server.admin().group("Written since", &[]);
        assert!(server.admin().get("/audit/verification").ok()["fault"].as_str().unwrap().contains(fault));
    }
}
