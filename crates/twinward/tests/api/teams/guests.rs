//! Guest tenants and guest users.

use serde_json::json;

use super::{Works, pump, recruit};
use crate::support::{Client, PUBLIC, Server, avatar, rule, rule_path, update};

fn member(server: &Server, tenant: &str, login: &str, role: &str) -> Client {
    server.admin().post("/tenants", json!({"name": tenant}));
    server.admin().tenant(tenant).enrol(json!({"login": login, "roles": [role]}))
}

#[test]
fn a_guest_tenant_reads_under_the_acl_and_nothing_more_even_as_an_admin_at_home() {
    let server = Server::start();
    let owner = server.user("owner", "PROVIDER");
    let (boss, clerk) = (member(&server, "port", "boss", "ADMIN"), member(&server, "port", "clerk", "USER"));
    let stranger = member(&server, "mill", "stranger", "ADMIN").tenant("default");
    for id in ["urn:1", "urn:2"] {
        owner.create(pump(id, json!({"a": 1, "code": 7, "next": {"object": "urn:2"}})));
    }
    let acl = owner.acl(
        json!([{"condition": {}, "rules": [rule("Deny", "Read", ".code"), rule("Allow", "Update", ".a")]}]),
    );
    owner.set_access("urn:1", json!({"guestTenants": ["port"], "acl": acl})).is(204);
    owner.set_access("urn:2", json!({"visibility": 0})).is(204);
    assert_eq!(owner.get("/twins/urn:1/access").ok()["guestTenants"], json!(["port"]));
    for guest in [boss.tenant("default"), clerk.with_key(json!({})).tenant("default")] {
        assert_eq!(guest.values("urn:1"), json!({"a": 1, "next": "urn:2"}));
        assert_eq!([guest.find("type=Pump"), guest.find("q=code|next{a}")], [vec!["urn:1"], vec![]]);
        assert_eq!(guest.history("urn:1", "a", ""), json!([1]));
        assert_eq!(guest.get(&avatar("urn:1")).ok().get("_guestTenants"), None);
        guest.patch("entities/urn:1", json!({"a": 2})).fails(403, "the tenant check failed");
        guest.delete("entities/urn:1").fails(403, "the tenant check failed");
        guest.set_access("urn:1", json!({"guestTenants": ["port"]})).fails(403, "`admin`");
        guest.get("/twins/urn:1/access").is(403);
    }
    stranger.get("entities/urn:1").is(404);

    // It is the table at home that says what a role there means.
    server.admin().delete(&rule_path("USER", "AVATAR:Read")).is(204);
    clerk.tenant("default").get("entities/urn:1").is(200);
    boss.delete(&rule_path("USER", "AVATAR:Read")).is(204);
    clerk.tenant("default").get("entities/urn:1").is(404);
    owner.put(&update("set", "urn:1"), json!({"_guestTenants": []})).is(204);
    boss.tenant("default").get("entities/urn:1").is(404);
}

#[test]
fn a_guest_user_acts_abroad_only_with_actors_that_the_host_has_in_force() {
    let works = Works::with(json!({}));
    let brewery = works.customer("brewery");
    let actors = works.actors(&brewery);
    let (mechanic, colleague) = (
        recruit(&brewery, "m@brewery.test", &[&actors.gateway]),
        recruit(&brewery, "c@brewery.test", &[&actors.gateway]),
    );
    let host = member(&works.server, "dairy", "host", "ADMIN");
    host.create(pump("urn:1", json!({})));
    host.set_access("urn:1", json!({"guestUsers": [mechanic.uuid], "guestTenants": ["brewery"]})).is(204);
    let change = |guest: &Client| guest.tenant("dairy").patch("entities/urn:1", json!({"a": 1}));
    change(&mechanic).fails(403, "the tenant check failed");
    works.accept(&host);
    change(&mechanic).is(204);
    mechanic.tenant("dairy").delete("entities/urn:1").fails(403, "the type check failed");
    mechanic.tenant("dairy").post("entities", pump("urn:2", json!({}))).fails(403, "only a member");
    change(&brewery).fails(403, "the tenant check failed");
    change(&colleague).is(404);
    host.delete(&works.subscription()).is(204);
    change(&mechanic).fails(403, "the tenant check failed");
}

#[test]
fn a_listing_and_a_find_include_what_is_shared_and_tell_twins_of_one_iri_apart() {
    let server = Server::start();
    let [dairy, mill, port] = ["dairy", "mill", "port"].map(|name| member(&server, name, name, "PROVIDER"));
    for (owner, size) in [(&dairy, 1), (&mill, 2), (&port, 3)] {
        owner.create(pump("urn:1", json!({"size": size})));
        owner.create(pump("urn:2", json!({"size": size})));
        owner.grant(PUBLIC, "read", json!({"id": "urn:2"}));
    }
    dairy.set_access("urn:1", json!({"guestTenants": ["mill"]})).is(204);
    port.set_access("urn:1", json!({"guestUsers": [mill.uuid]})).is(204);
    assert_eq!(mill.get("/shared").each("tenant"), ["dairy", "port"]);
    assert_eq!(server.admin().tenant("mill").get("/shared").each("tenant"), ["dairy"]);
    let second = mill.get("/shared?offset=1&count=true");
    assert_eq!(
        (second.header("NGSILD-Results-Count"), &second.ok()[0]["types"]),
        ("2".to_owned(), &json!(["Pump"]))
    );
    dairy.tenant("mill").get("/shared").fails(403, "only a member");

    let query = json!({"query": {"$classes": "Pump"}});
    let found = mill.post("/avatars/find?shared=true&index=1", query.clone()).ok();
    let items =
        found["items"].as_array().unwrap().iter().map(|it| json!([it["_tenant"], it["_iri"], it["size"]]));
    assert_eq!(
        json!(Vec::from_iter(items)),
        json!([["mill", "urn:2", 2], ["dairy", "urn:1", 1], ["port", "urn:1", 3]])
    );
    let count = |suffix: &str| {
        mill.post(&format!("/avatars/count{suffix}"), query.clone()).ok()["total_items"].take()
    };
    assert_eq!([count(""), count("?shared=true"), found["total_items"].clone()], [2, 4, 4]);
    mill.header("Accept", "text/turtle").post("/avatars/find?shared=true", query).is(406);
}

#[test]
fn a_guest_must_exist_and_leaves_the_list_with_their_account_or_the_twin() {
    let mut server = Server::start();
    let (owner, ann) = (server.user("owner", "PROVIDER"), member(&server, "port", "ann", "USER"));
    owner.create(pump("urn:1", json!({})));
    for (fields, cause) in [
        (json!({"guestTenants": ["later"]}), "guestTenants: there is no tenant later"),
        (json!({"guestTenants": ["_ALL"]}), "there is no tenant"),
        (json!({"guestTenants": ["default"]}), "own tenant"),
        (json!({"guestTenants": "port"}), "expected an array"),
        (json!({"guestUsers": [uuid::Uuid::nil()]}), "guestUsers: there is no user"),
        (json!({"guestUsers": vec![&ann.uuid; 1001]}), "at most 1000"),
    ] {
        owner.set_access("urn:1", fields).fails(400, cause);
    }
    owner
        .set_access("urn:1", json!({"guestUsers": [ann.uuid, owner.uuid], "guestTenants": ["port"]}))
        .is(204);
    server.admin().tenant("port").delete(&format!("/users/{}", ann.uuid)).is(204);
    server.restart();
    let owner = owner.at(&server);
    let lists =
        || ["guestTenants", "guestUsers"].map(|name| owner.get("/twins/urn:1/access").ok()[name].take());
    assert_eq!(lists(), [json!(["port"]), json!([owner.uuid])]);
    owner.delete("entities/urn:1").is(204);
    owner.create(pump("urn:1", json!({})));
    assert_eq!(lists(), [json!([]), json!([])]);
}

#[test]
fn naming_a_guest_user_takes_all_that_they_could_gain_and_taking_guests_back_takes_no_actor() {
    let works = Works::with(json!({}));
    let (dairy, brewery) = (works.customer("dairy"), works.customer("brewery"));
    let actors = works.actors(&dairy);
    let owner = recruit(&dairy, "owner@dairy.test", &[&actors.gateway]);
    owner.create(pump("urn:1", json!({})));
    owner.set_access("urn:1", json!({"guestUsers": [brewery.uuid]})).fails(403, "the type check failed");
    owner.set_access("urn:1", json!({"guestTenants": ["brewery"]})).is(204);
    dairy.set_actors(&owner, &[]).is(204);
    assert_eq!(brewery.get("/shared").each("id"), ["urn:1"]);
    owner.set_access("urn:1", json!({"guestTenants": ["brewery"]})).is(404);
    owner.set_access("urn:1", json!({"guestTenants": [], "guestUsers": []})).is(204);
    assert_eq!(brewery.get("/shared").ok(), json!([]));
}
