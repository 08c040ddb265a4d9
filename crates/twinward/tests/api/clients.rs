//! Unmodified NGSI-LD clients, driven by the scripts in `tests/clients`.

use serde_json::json;

use crate::support::{Receiver, Server, python};

/// Runs a client's script as a PROVIDER, with and without a tenant.
fn drive(client: &str) {
    let server = Server::start();
    server.admin().post("/tenants", json!({"name": "town"})).is(201);
    for (tenant, admin) in [("", server.admin()), ("town", server.admin().tenant("town"))] {
        let (user, receiver) = (
            admin.enrol(json!({"login": format!("user{tenant}"), "roles": ["PROVIDER"]})),
            Receiver::start(),
        );
        admin.create(json!({"id": "urn:ngsi-ld:Room:private", "type": "Room", "temperature": 99}));
        python(client, &[&server.url, &user.get("/auth").is(200).text, tenant, &receiver.url]);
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
