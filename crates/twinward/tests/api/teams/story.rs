use serde_json::json;

use super::{ALERT, NOTIFICATIONS, Works, await_value, pump, reading, recruit};

#[test]
fn a_service_is_published_used_by_two_companies_shared_between_them_and_given_up() {
    let mut works = Works::with(json!({
        "observers": {"too-hot": {"type": "Pump", "id": "#{observation.producer}", "q": "limit<#{observation.degrees}"}},
        "reasoners": {"cool-down": {"topics": ["/pumps/#"], "observer": "too-hot", "forEach": true, "actions": [
            {"action": "update", "attributes": {"state": "stopped", "peak": "#{observation.degrees}"}},
            {"action": "notify", "type": ALERT, "subject": "#{thing.name} is hot", "body": "It reached #{observation.degrees} degrees."},
        ]}},
    }));
    let (dairy, brewery) = (works.customer("dairy"), works.customer("brewery"));
    let actors = works.actors(&dairy);
    let technician = recruit(&dairy, "tech@dairy.test", &[&actors.viewer]);
    let bridge = recruit(&dairy, "bridge@dairy.test", &[&actors.gateway]);
    dairy.post("/auth/gateway", json!({})).fails(403, "for an invited follower");
    let gateway = bridge.bearer(&bridge.post("/auth/gateway", json!({})).is(200).text);

    gateway.create(pump("urn:pump:1", json!({"name": "Milk pump", "limit": 80, "state": "running"})));
    dairy.create(pump("urn:pump:2", json!({"name": "Whey pump"})));
    brewery.create(pump("urn:pump:1", json!({"name": "Wort pump", "limit": 80, "state": "running"})));
    assert_eq!(gateway.find("type=Pump"), ["urn:pump:1"]);
    assert_eq!(technician.find("type=Pump"), ["urn:pump:1", "urn:pump:2"]);
    technician.patch("entities/urn:pump:1", json!({"limit": 200})).fails(403, "the type check failed");

    let mut alerts = technician.follow(&format!("{NOTIFICATIONS}&format=keyValues"));
    gateway.post("/observations", reading("urn:pump:1", json!(60))).is(201);
    gateway.post("/observations", reading("urn:pump:1", json!(95))).is(201);
    let (_, alert) = alerts.next().unwrap();
    assert_eq!(
        (&alert["subject"], &alert["body"]),
        (&json!("Milk pump is hot"), &json!("It reached 95 degrees."))
    );
    await_value(&technician, "urn:pump:1", "state", json!("stopped"));
    assert_eq!(technician.history("urn:pump:1", "peak", ""), json!([95]));
    assert_eq!(brewery.values("urn:pump:1")["state"], "running");
    assert_eq!([&gateway, &brewery].map(|it| it.find(NOTIFICATIONS).len()), [0, 0]);

    dairy.set_access("urn:pump:2", json!({"guestTenants": ["brewery"]})).is(204);
    let visiting = brewery.tenant("dairy");
    assert_eq!(brewery.get("/shared").each("id"), ["urn:pump:2"]);
    assert_eq!(visiting.values("urn:pump:2")["name"], "Whey pump");
    visiting.patch("entities/urn:pump:2", json!({"name": "Ours"})).fails(403, "the tenant check failed");
    visiting.get("entities/urn:pump:1").is(404);

    works.server.restart();
    let [dairy, brewery, technician, gateway] =
        [dairy, brewery, technician, gateway].map(|it| it.at(&works.server));
    let inspector = works.server.admin().tenant("dairy");
    gateway.post("/observations", reading("urn:pump:1", json!(97))).is(201);
    await_value(&technician, "urn:pump:1", "peak", json!(97));

    dairy.delete(&works.subscription()).is(204);
    for member in [&dairy, &technician, &gateway] {
        assert_eq!(member.find("type=*"), [""; 0]);
        assert_eq!(member.get("/auth/me").ok()["actors"], json!([]));
    }
    gateway.post("/observations", reading("urn:pump:1", json!(99))).fails(403, "the type check failed");
    inspector.post("/observations", reading("urn:pump:1", json!(99))).fails(400, "root topic");
    assert_eq!(brewery.get("/shared").ok(), json!([]), "the sharing ends too");
    brewery.tenant("dairy").get("entities/urn:pump:2").is(404);
    assert_eq!(inspector.find("type=Pump"), ["urn:pump:1", "urn:pump:2"], "the data stays");

    works.accept(&dairy);
    assert_eq!(
        [&dairy, &technician].map(|it| it.find("type=Pump").len()),
        [2, 0],
        "what was handed out does not come back"
    );
}
