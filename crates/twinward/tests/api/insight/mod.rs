//! Explanations, what-if, policy files, the audit log, AuthZEN and the console.

mod agreement;
mod audit;
mod authzen;
mod console;
mod explain;
mod policy;

use serde_json::{Value, json};

use crate::support::{Client, Server, blur, rule};

/// `urn:van`, which `owner` shares with `reader` under an ACL that hides `pin` and blurs `fuel`.
fn shared_van(server: &Server) -> (Client, Client) {
    let (owner, reader) = (server.user("owner", "PROVIDER"), server.user("reader", "USER"));
    owner.create(json!({"id": "urn:van", "type": "Van", "brand": "Volt", "fuel": 18, "pin": 1234}));
    owner.grant(&reader.uuid, "read", json!({"id": "urn:van"}));
    let statements = json!([
        {"condition": {"$in": ["SUPERVISOR", "$user.roles"]}, "rules": []},
        {"condition": {}, "rules": [rule("Deny", "Read", ".pin"), blur(".fuel", json!({"step": 10}))]},
    ]);
    let acl = owner.post("/acl", json!({"desc": "Vans", "statements": statements})).uuid();
    owner.set_access("urn:van", json!({"acl": acl})).is(204);
    (owner, reader)
}

fn question(user: &str, action: &str, twin: &str) -> Value {
    let kind = if user == "public" { "anonymous" } else { "user" };
    json!({"subject": {"type": kind, "id": user}, "action": {"name": action}, "resource": {"type": "twin", "id": twin}})
}
