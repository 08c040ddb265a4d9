//! Metrics of the server, of a user and of a twin.

use serde_json::json;

use crate::support::Server;

#[test]
fn the_requests_of_a_user_and_to_a_twin_are_counted_and_measured() {
    let server = Server::start();
    let (ann, bo, supervisor) =
        (server.user("ann", "PROVIDER"), server.user("bo", "USER"), server.user("eye", "SUPERVISOR"));
    let (entity, patch) = (json!({"id": "urn:1", "type": "T"}), json!({"a": 12345}));
    ann.create(entity.clone());
    ann.patch("entities/urn:1", patch.clone()).is(204);
    let read = ann.get("entities/urn:1").is(200).text.len() as f64;
    bo.get("entities/urn:1").is(404);
    let [created, patched] = [entity, patch].map(|body| body.to_string().len() as f64);

    let figures = |path: &str| {
        let shown = supervisor.get(path).ok();
        ["twins", "operations", "meanRequestBytes", "meanResponseBytes"].map(|name| shown[name].as_f64())
    };
    let of_ann = format!("/users/{}/metrics", ann.uuid);
    assert_eq!(figures(&of_ann), [1.0, 3.0, (created + patched) / 3.0, read / 3.0].map(Some));
    assert_eq!(figures("/twins/urn:1/metrics"), [None, Some(2.0), Some(patched / 2.0), Some(read / 2.0)]);
    bo.get(&of_ann).is(404);
    bo.get("/twins/urn:1/metrics").is(404);
    ann.grant(&bo.uuid, "read", json!({"id": "urn:1"}));
    bo.get("/twins/urn:1/metrics").is(403);
}

#[test]
fn a_scrape_shows_the_callers_tenant_and_no_text_of_a_request() {
    let server = Server::start();
    server.admin().post("/tenants", json!({"name": "port"})).is(201);
    let boss = server.admin().tenant("port").enrol(json!({"login": "boss", "roles": ["ADMIN"]}));
    boss.create(json!({"id": "urn:confidential", "type": "T"}));
    boss.get("entities/urn:confidential").is(200);
    boss.get("/confidential").is(404);
    boss.try_send("CONFIDENTIAL", "/health", None).unwrap();

    let (own, all) = (boss.get("/metrics").is(200).text, server.admin().get("/metrics").is(200).text);
    let series = r#"{tenant="port",method="GET",route="/ngsi-ld/v1/entities/{id}",status="200"} 1"#;
    for line in [
        format!("twinward_requests_total{series}"),
        format!("twinward_request_duration_seconds_count{series}"),
        r#"twinward_twins{tenant="port"} 1"#.to_owned(),
    ] {
        assert!(own.lines().any(|it| it == line) && all.contains(&line), "{line} in {own}");
    }
    assert!(all.contains(r#"tenant="default""#) && !own.contains(r#"tenant="default""#));
    assert!(!all.to_lowercase().contains("confidential") && all.ends_with("# EOF\n"));
}
