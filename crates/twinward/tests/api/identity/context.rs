//! Request context that a registered service has signed.

use serde_json::{Value, json};

use crate::support::{AUTHENTICATED, Server, Signer, merged, now, rule};

#[test]
fn only_a_registered_signer_makes_context_trusted_and_only_for_one_user_for_a_while() {
    let server = Server::start();
    let (admin, ann, signer) = (server.admin(), server.user("ann", "USER"), Signer::new());
    let id = admin.post("/context-signers", json!({"name": "Gate", "publicKey": signer.jwk()})).uuid();
    admin.create(json!({"id": "urn:door", "type": "T", "code": 1234}));
    admin.grant(AUTHENTICATED, "read", json!({"id": "urn:door"}));
    let at_the_gate =
        json!({"$and": [{"$eq": ["$context.trusted", true]}, {"$eq": ["$context.device", "box"]}]});
    let acl = admin.acl(json!([
        {"condition": at_the_gate, "rules": [rule("Allow", "Read", ".code")]},
        {"condition": {}, "rules": [rule("Deny", "Read", ".code")]},
    ]));
    admin.set_access("urn:door", json!({"acl": acl})).is(204);

    let claims = |other: Value| {
        merged(json!({"iss": id, "sub": ann.uuid, "exp": now() + 120, "context": {"device": "box"}}), other)
    };
    let read = |context: &str| ann.header("Twinward-Context", context).get("entities/urn:door");
    let genuine = signer.sign(&claims(json!({})));
    assert_eq!(read(&genuine).ok()["code"]["value"], 1234);
    assert_eq!(read(r#"{"device": "box"}"#).ok().get("code"), None);
    read(r#"{"device": "box", "trusted": true}"#).fails(400, "trusted");
    for (other, cause) in [
        (json!({"sub": admin.me()}), "sub: is not the caller's"),
        (json!({"exp": now() - 90}), "has expired"),
        (json!({"exp": now() + 3600}), "more than 300 seconds ahead"),
    ] {
        read(&signer.sign(&claims(other))).fails(400, cause);
    }
    read(&Signer::new().sign(&claims(json!({})))).fails(400, "no context signer");
    admin.delete(&format!("/context-signers/{id}")).is(204);
    read(&genuine).fails(400, "no context signer");

    for unfit in [json!({"kty": "oct", "k": "c2VjcmV0"}), merged(signer.jwk(), json!({"d": "AAAA"}))] {
        admin.post("/context-signers", json!({"name": "Gate", "publicKey": unfit})).fails(400, "publicKey:");
    }
}
