//! Secrets at rest.

use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::support::{Issuer, PASSWORD, Server, failure};

/// The Base64 with which every Ed25519 key in PKCS #8 starts.
const PRIVATE_KEY: &str = "MC4CAQAwBQYDK2Vw";

#[test]
fn no_secret_is_in_the_database_an_answer_or_the_log() {
    let (server, issuer) = (Server::with(&["--log-level", "trace"]), Issuer::start());
    let admin = server.admin();
    let client = json!({"id": "console", "secret": "client-secret", "redirectUri": server.url});
    let provider = issuer.register(&admin, json!({"client": client}));
    let receiver = json!({"receiverInfo": [{"key": "Authorization", "value": "receiver-secret"}]});
    admin.subscribe("http://127.0.0.1:9/", json!({"notification": {"endpoint": receiver}}));
    let (invitation, token) = (admin.invite(json!({"email": "ann@town.test"})), issuer.token(json!({})));
    admin.bearer(&token).get("/auth/me").is(200);
    admin.post("/auth/signing-keys", json!({})).is(201);
    admin.post("/federation/public-key", json!({})).is(200);

    let answers =
        [&provider, "/providers", "/invitations", "/federation", "/auth/signing-keys", "/users", "/metrics"];
    let (stored, told) =
        (server.stored_text(), answers.map(|path| admin.get(path).is(200).text).concat() + &server.log());
    assert!(stored.contains("ann@town.test") && told.contains("ann@town.test"));
    for secret in ["client-secret", "receiver-secret", PRIVATE_KEY, PASSWORD, &invitation, &token] {
        assert!(!stored.contains(secret) && !told.contains(secret), "{secret}");
    }
    assert_eq!(server.data().join("twinward.key").metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn a_missing_or_wrong_key_file_is_named_and_harms_nothing() {
    let mut server = Server::start();
    let key = server.admin().with_key(json!({}));
    server.kill();
    let file = server.data().join("twinward.key");
    let right = std::fs::read_to_string(&file).unwrap();
    let refusal = || failure(&mut server.command("serve"));
    std::fs::remove_file(&file).unwrap();
    assert!(refusal().contains("it is missing") && !file.exists());
    for (text, cause) in
        [("A".repeat(43) + "=", "encrypted with another key"), (String::new(), "32 bytes in Base64")]
    {
        std::fs::write(&file, text).unwrap();
        assert!(refusal().contains(cause), "{cause}");
    }
    std::fs::write(&file, format!("\u{feff}{}\r\n", right.trim())).unwrap();
    server.restart();
    key.at(&server).get("/auth/me").is(200);
}
