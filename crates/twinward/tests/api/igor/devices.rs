//! Onboarding, and the certificates of devices.
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Client, PASSWORD, Server, failure, twinward};

fn device_command(server: &Server, login: &str, arguments: &[&str]) -> Command {
    let mut command = twinward();
    command
        .arg("device")
        .args(arguments)
        .args(["--url", &server.url, "--user", login])
        .env("TWINWARD_PASSWORD", PASSWORD);
    command
}

#[track_caller]
fn add(server: &Server, login: &str, folder: &Path, arguments: &[&str]) -> Value {
    let output =
        device_command(server, login, &[&["add", "--out", folder.to_str().unwrap()], arguments].concat())
            .output()
            .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    std::fs::read_to_string(folder.join("device.json")).unwrap().parse().unwrap()
}

#[test]
fn an_owner_onboards_a_sensor_with_what_they_can_delegate_and_takes_it_back() {
    let (server, scratch) = (Server::start(), tempfile::tempdir().unwrap());
    let (admin, owner, other) =
        (server.admin(), server.user("owner", "PROVIDER"), server.user("other", "PROVIDER"));
    owner.create(json!({"id": "urn:room:1", "type": "Room"}));
    let allow = ["probe", "--allow", "heat=put:/data/twins/urn:room:1/temperature"];
    for (login, more) in
        [("other", &[][..]), ("owner", &["--allow", "ring=get:/action/ring"]), ("owner", &["--api", "/api"])]
    {
        let refusal = failure(&mut device_command(&server, login, &[&["add"], &allow[..], more].concat()));
        assert!(refusal.contains("403") || refusal.contains("404"), "{refusal}");
    }
    other.post("/devices", json!({"name": "squatter", "isSensor": true})).is(403);
    assert_eq!([admin.get("/devices").ok(), admin.get("/shared-keys").ok()], [json!([]), json!([])]);

    let added = add(&server, "owner", &scratch.path().join("probe"), &allow);
    let sensor = admin.bearer(added["capabilities"]["heat"]["token"].as_str().unwrap());
    sensor.patch("entities/urn:room:1", json!({"temperature": 20})).is(204);
    assert_eq!(admin.text("sensors/probe/hostname"), "probe.local");
    admin.post("/devices", json!({"name": "again", "hostname": "Probe.local", "isSensor": true})).is(409);
    owner.delete("/shared-keys?subject=probe.local").fails(409, "delete the device");
    let stored = server.stored_text();
    assert!(!stored.contains(added["sensorKey"].as_str().unwrap()) && !stored.contains("PRIVATE KEY"));

    other.delete("/devices/probe").is(404);
    assert!(device_command(&server, "owner", &["delete", "probe"]).output().unwrap().status.success());
    sensor.patch("entities/urn:room:1", json!({"temperature": 21})).is(401);
    admin.get("/data/sensors/probe").is(404);
    assert_eq!([admin.get("/devices").ok(), admin.get("/shared-keys").ok()], [json!([]), json!([])]);
}

#[test]
fn igors_own_route_adds_a_device_that_is_a_sensor_too() {
    let server = Server::start();
    let admin = server.admin();
    admin.action(json!({"name": "ring", "url": "/data/sandbox/rang", "method": "PUT"}));
    let description = json!({"deviceType": "activeSensorDevice", "actions": {"press": {"verb": "get", "obj": "/action/ring"}}});
    let added = admin
        .get(&format!(
            "/plugin/device/add?name=bell&description={}",
            crate::support::encode(&description.to_string())
        ))
        .ok();
    assert_ne!(added["audSharedKeyId"].as_str().unwrap(), added["subSharedKeyId"].as_str().unwrap());
    admin.bearer(added["actions"]["press"]["token"].as_str().unwrap()).get("/action/ring").is(200);
    let on_api = format!("/capabilities/{}", added["deviceTokenId"].as_str().unwrap());
    assert_eq!(admin.get(&on_api).ok()["aud"], "bell.local");
    assert_eq!(admin.get("/plugin/device/list").each("entry"), ["/data/devices/bell"]);
    admin.get("/plugin/device/delete?name=bell").is(200);
    admin.get(&on_api).is(404);
}

#[test]
fn an_action_trusts_a_device_by_its_certificate_until_that_is_revoked() {
    let (server, scratch) = (Server::start(), tempfile::tempdir().unwrap());
    let admin = server.admin();
    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let (host, folder) = (port.to_string(), scratch.path().join("lamp"));
    let added = add(&server, "admin", &folder, &["lamp", "--api", "/", "--hostname", &host]);
    let [key, certificate] =
        ["tls.key", "tls.pem"].map(|name| folder.join(name).to_str().unwrap().to_owned());
    let device = Server::with(&["--listen", &host, "--tls-key", &key, "--tls-cert", &certificate]);
    Client::trusting(&device.url, added["caCertificate"].as_str().unwrap()).get("/health").is(200);

    admin.action(json!({"name": "ping", "url": format!("{}/health", device.url)}));
    let ping = || {
        admin.get("/action/ping").is(200);
        admin.flush();
        admin.progress("ping")["lastFailure"]["reason"].take()
    };
    assert_eq!(ping(), json!(null));
    admin.delete("/devices/lamp").is(204);
    admin.post("/devices", json!({"name": "lamp", "isDevice": true, "hostname": host})).is(201);
    assert!(ping().as_str().unwrap().contains("Revoked"));
}

#[test]
#[ignore = "needs OpenSSL"]
fn openssl_accepts_a_certificate_until_its_device_is_deleted() {
    let (mut server, scratch) = (Server::start(), tempfile::tempdir().unwrap());
    add(&server, "admin", &scratch.path().join("lamp"), &["lamp", "--api", "/api"]);
    add(&server, "admin", &scratch.path().join("door"), &["door"]);
    let verify = |server: &Server, name: &str, purpose: &str| {
        for (file, path) in [("ca.pem", "/ca/certificate"), ("crl.pem", "/ca/crl")] {
            std::fs::write(scratch.path().join(file), server.anonymous().get(path).is(200).text).unwrap();
        }
        let checks = format!(
            "verify -x509_strict -CAfile ca.pem -crl_check -CRLfile crl.pem -purpose {purpose} -verify_hostname {name}.local {name}/tls.pem"
        );
        let output =
            Command::new("openssl").args(checks.split(' ')).current_dir(scratch.path()).output().unwrap();
        if output.status.success() { Ok(()) } else { Err(String::from_utf8(output.stderr).unwrap()) }
    };
    assert_eq!(
        [verify(&server, "lamp", "sslserver"), verify(&server, "door", "sslclient")],
        [Ok(()), Ok(())]
    );
    assert!(verify(&server, "door", "sslserver").unwrap_err().contains("purpose"));

    server.admin().delete("/devices/lamp").is(204);
    server.restart();
    assert!(verify(&server, "lamp", "sslserver").unwrap_err().contains("certificate revoked"));
    assert_eq!(verify(&server, "door", "sslclient"), Ok(()));
}

#[test]
fn nobody_takes_a_subject_or_a_hostname_in_order_to_sign_what_others_export() {
    let server = Server::start();
    let (admin, ann) = (server.admin(), server.user("ann", "USER"));
    let in_sandbox = json!({"obj": "/data/sandbox/a", "get": "self"});
    ann.post("/shared-keys", json!({"subject": "door"})).is(201);
    let export = format!("/capabilities/{}/export", admin.capability(in_sandbox));
    admin.post(&export, json!({"subject": "door"})).fails(403, "another user's");
    let own = json!({"obj": "/data/identities/ann/a", "put": "self"});
    ann.post("/devices", json!({"name": "gate", "capabilities": {"a": own}}))
        .fails(403, "/data/sensors/gate");
}
