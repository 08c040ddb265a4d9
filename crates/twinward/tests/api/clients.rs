//! Unmodified NGSI-LD clients, driven by the scripts in `tests/clients`.

use std::path::Path;
use std::process::Command;

use serde_json::json;

use crate::support::{Receiver, Server};

/// Runs a client's script as a PROVIDER, with and without a tenant, in the virtual environment of that name.
fn drive(client: &str) {
    let python = Path::new(&std::env::var("TWINWARD_TEST_CLIENTS").unwrap()).join(client).join("bin/python");
    let script = format!("{}/tests/clients/with_{client}.py", env!("CARGO_MANIFEST_DIR"));
    let server = Server::start();
    server.admin().post("/tenants", json!({"name": "town"})).is(201);
    for (tenant, admin) in [("", server.admin()), ("town", server.admin().tenant("town"))] {
        let (user, receiver) = (
            admin.enrol(json!({"login": format!("user{tenant}"), "roles": ["PROVIDER"]})),
            Receiver::start(),
        );
        admin.create(json!({"id": "urn:ngsi-ld:Room:private", "type": "Room", "temperature": 99}));
        let output = Command::new(&python)
            .args([&script, &server.url, &user.get("/auth").is(200).text, tenant, &receiver.url])
            .env("NO_PROXY", "127.0.0.1")
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        assert_eq!(receiver.got("", "/data/0/temperature/value"), json!([31]));
    }
}

#[test]
#[ignore = "needs ngsildclient"]
fn ngsildclient() {
    drive("ngsildclient");
}

#[test]
#[ignore = "needs FiLiP"]
fn filip() {
    drive("filip");
}
