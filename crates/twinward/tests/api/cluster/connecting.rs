//! Starting on a database: once for all nodes, over verified TLS, and never on the wrong data.

use serde_json::json;

use super::cluster;
use crate::support::{PostgresServer, SECRET_KEY, Server, failure, psql, success, twinward};

fn refusal(url: &str, secret_key: &str) -> String {
    failure(twinward().args(["serve", "--database", url]).env("TWINWARD_SECRET_KEY", secret_key))
}

#[test]
#[ignore = "needs PostgreSQL"]
fn nodes_that_start_together_set_up_once_and_accept_each_others_keys() {
    let (_postgres, url, nodes) = cluster::<3>(&[]);
    assert_eq!(psql(&url, "SELECT count(*) FROM twinward"), "1");
    assert_eq!(nodes[0].admin().get("/users").each("login"), ["admin"]);
    nodes[1].admin().post("/auth/signing-keys", json!({})).is(201);
    let key = nodes[2].admin().with_key(json!({}));
    nodes.iter().for_each(|node| _ = key.at(node).get("/auth/me").is(200));

    let command = |name| success(nodes[0].command(name).env("TWINWARD_SECRET_KEY", SECRET_KEY));
    assert_eq!(command("check"), "Nothing is wrong.\n");
    let said = command("reset-password");
    let renewed = key.basic("admin", said.split_whitespace().last().unwrap());
    assert_eq!([renewed, nodes[1].admin(), key].map(|it| it.get("/tenants").status), [200, 401, 401]);

    assert!(refusal(&url, &("A".repeat(43) + "=")).contains("encrypted with another key"));
    psql(&url, "UPDATE twinward SET format = 99");
    assert!(refusal(&url, SECRET_KEY).contains("format 99"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn tls_is_verified_and_never_falls_back() {
    let issue = || rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let (own, other, folder) = (issue(), issue(), tempfile::tempdir().unwrap());
    let files = [
        ("server.crt", &*own.cert.pem()),
        ("server.key", &own.signing_key.serialize_pem()),
        ("pg_hba.conf", "hostssl all all 127.0.0.1/32 trust"),
    ];
    let (secure, plain) = (PostgresServer::with("ssl = on", &files), PostgresServer::with("", &[]));
    let (url, root) = (secure.new_schema(), folder.path().join("root.pem"));
    let verified = format!("{url}&sslrootcert={}", root.display());
    std::fs::write(&root, other.cert.pem()).unwrap();
    assert!(refusal(&verified, SECRET_KEY).contains("certificate"));
    assert!(refusal(&format!("{url}&sslmode=disable"), SECRET_KEY).contains("no encryption"));
    assert!(refusal(&format!("{}&sslmode=require", plain.new_schema()), SECRET_KEY).contains("TLS"));
    std::fs::write(&root, own.cert.pem()).unwrap();
    Server::node(&verified, &[]).admin().create(json!({"id": "urn:a", "type": "T"}));
}

#[test]
fn a_bad_url_is_refused_without_repeating_its_password() {
    let closed = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    for (url, cause) in [
        (format!("mysql://a:hush@{closed}/twins"), "must start with postgres://"),
        (format!("postgres://a:hush@{closed}/twins?sslmode=allow"), "sslmode must be"),
        (format!("postgres://a:hush@{closed}/twins?colour=red"), "colour"),
        (format!("postgres://a:hush@{closed}/twins"), "cannot be reached"),
    ] {
        let said = refusal(&url, SECRET_KEY);
        assert!(said.contains(cause) && !said.contains("hush"), "{said}");
    }
}
