//! Deployments that recognise each other's access keys.

use std::path::PathBuf;
use std::process::Command;

use serde_json::json;

use crate::support::{AUTHENTICATED, PUBLIC, Server, failure, part, rule, twinward, utf16};

struct Federator(tempfile::TempDir);

impl Federator {
    fn new() -> Self {
        let federator = Self(tempfile::tempdir().unwrap());
        assert!(federator.command("init", "Region").output().unwrap().status.success());
        federator
    }

    fn command(&self, verb: &str, name: &str) -> Command {
        let mut command = twinward();
        command.args(["federation", verb, "--name", name, "--root"]).arg(self.0.path());
        command
    }

    fn file(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Issues and installs a deployment's certificate, and returns it.
    fn certify(&self, server: &Server, name: &str) -> Vec<u8> {
        std::fs::write(
            self.file("peer.pem"),
            server.admin().post("/federation/public-key", json!({})).is(200).text,
        )
        .unwrap();
        let issued =
            self.command("issue", name).arg("--public-key").arg(self.file("peer.pem")).output().unwrap();
        server
            .admin()
            .send("PUT", "/federation/certificate", utf16(str::from_utf8(&issued.stdout).unwrap()))
            .is(204);
        issued.stdout
    }

    fn be_trusted_by(&self, server: &Server) -> String {
        server
            .admin()
            .send("POST", "/federation/federators", std::fs::read(self.file("federator.pem")).unwrap())
            .uuid()
    }
}

#[test]
fn the_admin_of_a_peer_reads_visible_twins_under_their_acls_and_nothing_else() {
    let (federator, home, mut host) = (Federator::new(), Server::start(), Server::start());
    federator.certify(&home, "home.test");
    let admin = host.admin();
    for id in ["urn:shown", "urn:grouped", "urn:members", "urn:public", "urn:private"] {
        admin.create(json!({"id": id, "type": "T", "open": 1, "hidden": 2}));
    }
    let acl =
        admin.acl(json!([{"condition": {}, "rules": [rule("Deny", "Read", ".hidden"), rule("Allow", "Update", ".open")]}]));
    admin.set_access("urn:shown", json!({"visibility": 0, "acl": acl})).is(204);
    admin.set_access("urn:grouped", json!({"visibility": 0, "group": admin.group("crew", &[])})).is(204);
    admin.grant(AUTHENTICATED, "read", json!({"id": "urn:members"}));
    admin.grant(PUBLIC, "read", json!({"id": "urn:public"}));
    admin.grant("ADMIN", "admin", json!({"types": "T"}));
    admin.post("/tenants", json!({"name": "closed"})).is(201);

    let key = home.admin().with_key(json!({}));
    key.at(&host).get("/auth/me").fails(401, "trusts no federator");
    federator.be_trusted_by(&host);
    key.at(&host).get("entities/urn:shown").fails(403, "not open to the users of other deployments");
    admin.patch("/tenant", json!({"federated": true})).is(204);
    host.restart();

    let visitor = key.at(&host);
    assert_eq!(
        (visitor.find("type=T"), visitor.values("urn:shown")),
        (vec!["urn:shown".to_owned()], json!({"open": 1}))
    );
    assert_eq!(visitor.find("type=T&q=hidden==2"), [""; 0]);
    visitor.patch("entities/urn:shown", json!({"open": 3})).is(403);
    visitor.post("entities", json!({"id": "urn:new", "type": "T"})).is(403);
    visitor.try_subscribe("http://127.0.0.1:9/", json!({})).is(403);
    visitor.tenant("closed").get("entities?type=T").is(403);
    for path in [
        "/auth",
        "/users",
        "/tenants",
        "/metrics",
        "/acl",
        "/labels",
        "/accesscontrol/roles",
        "auth/permissions",
    ] {
        visitor.get(path).is(403);
    }
    assert_ne!(visitor.me(), key.me());
    assert_eq!(
        home.admin().with_key(json!({"domains": ["urn:elsewhere"]})).at(&host).find("type=T"),
        [""; 0]
    );
}

#[test]
fn trust_survives_a_rotation_and_ends_when_the_peer_or_its_federator_is_dropped() {
    let (federator, home, host) = (Federator::new(), Server::start(), Server::start());
    let uncertified = home.admin().with_key(json!({}));
    federator.certify(&home, "Home.test");
    federator.certify(&host, "host.test");
    let (root, admin) = (federator.be_trusted_by(&host), host.admin());
    admin.patch("/tenant", json!({"federated": true})).is(204);
    uncertified.at(&host).get("/auth/me").is(401);

    home.admin().post("/auth/signing-keys", json!({})).is(201);
    let [for_host, for_another] =
        ["host.test", "third.test"].map(|name| home.admin().with_key(json!({"audience": name})));
    let visitor = for_host.at(&host);
    visitor.get("/auth/me").is(200);
    for_host.get("/auth/me").fails(401, "wrong audience");
    for_another.at(&host).get("/auth/me").fails(401, "wrong audience");

    admin.put("/federation/distrusted/HOME.test", json!({})).is(204);
    visitor.get("/auth/me").fails(401, "does not trust the deployment");
    admin.delete("/federation/distrusted/home.test").is(204);
    visitor.get("/auth/me").is(200);
    admin.delete(&format!("/federation/federators/{root}")).is(204);
    visitor.get("/auth/me").is(401);
}

#[test]
fn a_certificate_vouches_only_for_its_own_key_and_only_from_a_trusted_root() {
    let (federator, rival, home, host) =
        (Federator::new(), Federator::new(), Server::start(), Server::start());
    federator.be_trusted_by(&host);
    host.admin().patch("/tenant", json!({"federated": true})).is(204);
    rival.certify(&home, "home.test");
    home.admin().with_key(json!({})).at(&host).get("/auth/me").fails(401, "trusts no federator");

    let certificate = federator.certify(&home, "home.test");
    let genuine = home.admin().get("/auth").text;
    let header = serde_json::from_value(part(&genuine, 0)).unwrap();
    let forged = crate::support::Signer::new().sign_under(&header, &part(&genuine, 1));
    host.anonymous().bearer(&forged).get("/auth/me").fails(401, "did not sign");
    host.admin()
        .send("PUT", "/federation/certificate", certificate.clone())
        .fails(400, "not for this deployment");
    host.admin().send("POST", "/federation/federators", certificate).fails(400, "not a federator's root");
    assert!(failure(&mut federator.command("init", "Again")).contains("already holds a federator"));
}

#[test]
fn a_key_of_a_withdrawn_signing_key_does_not_come_back_as_a_foreigner() {
    let (federator, server) = (Federator::new(), Server::start());
    let admin = server.admin();
    federator.certify(&server, "here.test");
    federator.be_trusted_by(&server);
    admin.patch("/tenant", json!({"federated": true})).is(204);
    let key = admin.get("/auth").is(200).text;
    admin.post("/auth/signing-keys", json!({})).is(201);
    admin.delete(&format!("/auth/signing-keys/{}", part(&key, 0)["kid"].as_str().unwrap())).is(204);
    admin.delete("/federation/certificate").is(204);
    admin.bearer(&key).get("/auth/me").is(401);
}
