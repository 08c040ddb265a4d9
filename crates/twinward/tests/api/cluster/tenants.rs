//! A node holds the twins of only those tenants that it is asked for.

use serde_json::json;

use super::cluster;
use crate::support::{Server, eventually};

fn holds(node: &Server, tenant: &str) -> bool {
    node.admin().get("/metrics").is(200).text.contains(&format!("twinward_twins{{tenant=\"{tenant}\"}}"))
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_tenant_is_loaded_when_asked_for_dropped_when_idle_and_whole_when_it_returns() {
    let (_postgres, url, [home]) = cluster(&[]);
    home.admin().post("/tenants", json!({"name": "town"})).is(201);
    let (town, other) = (home.admin().tenant("town"), Server::node(&url, &["--tenant-idle", "2s"]));
    let ann = town.enrol(json!({"login": "ann", "roles": ["USER"]})).at(&other);
    town.create(json!({"id": "urn:a", "type": "T"}));
    town.grant(&ann.uuid, "read", json!({"types": ["T"]}));
    assert!(holds(&home, "town") && !holds(&other, "town"));
    assert_eq!(ann.find("type=T"), ["urn:a"]);
    assert!(holds(&other, "town"));

    eventually("the tenant is dropped", || !holds(&other, "town"));
    town.create(json!({"id": "urn:b", "type": "T"}));
    town.delete("entities/urn:a").is(204);
    assert!(!holds(&other, "town"));
    assert_eq!(ann.find("type=T"), ["urn:b"]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn what_is_shared_from_a_tenant_that_a_node_has_not_loaded_is_listed() {
    let (_postgres, _, [home, other]) = cluster(&[]);
    home.admin().post("/tenants", json!({"name": "town"})).is(201);
    let town = home.admin().tenant("town");
    town.create(json!({"id": "urn:a", "type": "T"}));
    town.set_access("urn:a", json!({"guestTenants": ["default"]})).is(204);
    assert!(other.user("ann", "USER").get("/shared").is(200).text.contains("urn:a"));
}
