//! What creators see, what they may publish, and what a publication does to subscribers.

use serde_json::json;

use super::{ALERT, Works, found, pump, recruit};
use crate::support::{PASSWORD, actor, merged};

#[test]
fn creators_see_their_own_and_the_published_thing_types_and_all_observation_types() {
    let works = Works::with(json!({}));
    let (rival, mate) =
        (found(&works.server, "rival", "ACTIVITY-CREATOR"), recruit(&works.creator, "mate@works.test", &[]));
    let draft =
        format!("/types/{}", works.creator.post("/types", json!({"kind": "thing", "name": "Draft"})).uuid());
    assert_eq!(works.creator.get("/types").each("name"), ["Reading", "Pump", "Valve", ALERT, "Draft"]);
    for other in [&rival, &mate] {
        assert_eq!(other.get("/types").each("name"), ["Reading", "Pump", "Valve"]);
        assert_eq!(other.get("/types?kind=observation").each("name"), ["Reading"]);
        other.get(&draft).is(404);
        other.delete(&format!("/types/{}", other.get("/types").each("uuid")[1])).fails(403, "its maker");
        other.get(&format!("/activities/{}", works.id)).is(404);
        other.delete(&format!("/activities/{}/publication", works.id)).is(404);
    }
    rival.tenant("works").get("/types").fails(403, "only a member");
    works.creator.with_key(json!({"scopes": "avatar:read"})).get("/types").is(403);
    for (definition, status, cause) in [
        (json!({"kind": "thing", "name": "Pump"}), 409, "defined already"),
        (json!({"kind": "thing", "name": ALERT}), 400, "name: is reserved"),
        (json!({"kind": "thing", "name": "A", "produces": ["Noise"]}), 400, "is not an observation type"),
        (json!({"kind": "notification", "name": "a:b"}), 400, "name: must be a word"),
        (json!({"kind": "event", "name": "A"}), 400, "kind: unknown variant"),
    ] {
        works.creator.post("/types", definition).fails(status, cause);
    }
    works.creator.post("/topics", json!({"name": "/a/b"})).fails(400, "one level");
    works
        .creator
        .delete(&format!("/topics/{}", mate.get("/topics").each("uuid")[0]))
        .fails(409, "still bundles");
    works.creator.delete(&format!("/activities/{}", works.id)).fails(409, "withdraw it first");

    let left = mate.post("/activities", json!({"name": "Left behind"})).uuid();
    works.creator.delete(&format!("/users/{}", mate.uuid)).is(204);
    assert_eq!(works.creator.get("/activities").each("uuid"), [works.id, left]);
}

#[test]
fn publishing_checks_that_the_parts_fit() {
    let works = Works::with(json!({}));
    let (creator, rival) = (&works.creator, found(&works.server, "rival", "ACTIVITY-CREATOR"));
    let create =
        |parts| creator.post("/activities", merged(json!({"name": "A", "topics": ["/pumps"]}), parts));
    let publish = |id: &str| creator.post(&format!("/activities/{id}/publication"), json!({}));
    let reasoner = |parts| {
        let send = json!({"action": "send", "type": "Reading", "topic": "/pumps"});
        json!({"reasoners": {"r": merged(json!({"topics": ["/pumps"], "actions": [send]}), parts)}})
    };
    let notify = json!({"action": "notify", "type": ALERT, "subject": "", "body": ""});
    for (parts, cause) in [
        (reasoner(json!({"actions": []})), "reasoners.r: has no action"),
        (reasoner(json!({"topics": ["/#"]})), "is not under a root topic"),
        (reasoner(json!({"observer": "none"})), "there is no observer"),
        (reasoner(json!({"actions": [notify]})), "not among the activity's notification types"),
        (
            json!({"actors": [creator.actor("spy", &[&format!("{ALERT} read")])]}),
            "another activity's notifications",
        ),
        (json!({"actors": [creator.actor("spy", &["urn:twinward:Observation read"])]}), "another activity's"),
        (json!({"types": [works.activity["types"][3]]}), "another activity's notifications"),
        (
            json!({"actors": [creator.actor("wide", &["Ledger read"])]}),
            "not among the activity's thing types",
        ),
    ] {
        publish(&create(parts).uuid()).fails(400, cause);
    }
    for (parts, cause) in [
        (json!({"guestTenants": ["later"]}), "guestTenants: there is no tenant"),
        (json!({"topics": ["/other"]}), "not a root topic"),
        (json!({"actors": [rival.actor("theirs", &[])]}), "actors: there is no actor"),
        (reasoner(json!({"actions": [{"action": "delete"}]})), "reasoners.r.actions[0]: acts on a thing"),
        (reasoner(json!({"forEach": true})), "observer: is needed"),
        (
            reasoner(json!({"actions": [{"action": "create", "id": "#{thing.id}", "type": "T"}]})),
            "needs forEach",
        ),
        (json!({"observers": {"o": {"type": "T", "q": "name==\"#{observation.name}\""}}}), "observers.o.q"),
        (json!({"observers": {"o": {"type": "T", "id": "#{observation"}}}), "no closing }"),
    ] {
        create(parts).fails(400, cause);
    }

    let theirs = rival.post("/types", json!({"kind": "thing", "name": "Fan", "published": true})).uuid();
    let own = creator.post("/types", json!({"kind": "thing", "name": "Draft"})).uuid();
    let id = create(json!({"types": [theirs, own]})).uuid();
    let published = publish(&id).ok();
    assert!(published["warnings"].to_string().contains("Draft is not published"), "{published}");
    rival.patch(&format!("/types/{theirs}"), json!({"published": false})).is(204);
    publish(&id).fails(400, "another creator's unpublished type");
}

#[test]
fn guest_tenants_say_who_may_subscribe_and_withdrawing_ends_it_for_all() {
    let mut works = Works::with(json!({"guestTenants": []}));
    let [dairy, mill] = ["dairy", "mill"].map(|name| found(&works.server, name, "FOLLOWER"));
    works.publish(json!({"guestTenants": ["dairy"]})).is(200);
    assert_eq!([&dairy, &mill].map(|it| it.get("/services").each("name").len()), [1, 0]);
    mill.put(&works.subscription(), json!({"version": 2})).is(404);
    dairy.put(&works.subscription(), json!({"version": 1})).fails(409, "not the current version");
    recruit(&dairy, "x@dairy.test", &[])
        .put(&works.subscription(), json!({"version": 2}))
        .fails(403, "a team admin");
    works.publish(json!({"guestTenants": ["dairy", "mill"]})).is(200);
    for head in [&dairy, &mill] {
        works.accept(head);
        head.create(pump("urn:1", json!({})));
    }
    let viewer = works.actors(&dairy).viewer;
    let ann = recruit(&dairy, "ann@both.test", &[&viewer]);
    ann.post(
        "/register",
        json!({"invitation": mill.invite(json!({"email": "ann@both.test", "actors": [viewer]}))}),
    )
    .is(201);
    let late = json!({"invitation": dairy.invite(json!({"email": "bo@dairy.test", "actors": [viewer]})), "password": PASSWORD});
    let seen =
        || [&dairy, &mill, &ann.tenant("dairy"), &ann.tenant("mill")].map(|it| it.find("type=Pump").len());
    assert_eq!(seen(), [1; 4]);

    works.creator.delete(&format!("/activities/{}/publication", works.id)).is(204);
    assert_eq!(seen(), [0; 4]);
    works.publish(json!({})).is(200);
    [&dairy, &mill].into_iter().for_each(|head| works.accept(head));
    assert_eq!(seen(), [1, 1, 0, 0]);
    let bo = works.server.anonymous().post("/register", late).uuid();
    assert_eq!(dairy.get(&format!("/users/{bo}/actors")).ok(), json!([]));
    works.publish(json!({"guestTenants": ["dairy"]})).is(200);
    assert_eq!(seen(), [1, 0, 0, 0]);
}

#[test]
fn an_edit_narrows_at_once_and_widens_only_once_accepted() {
    let mut works = Works::with(json!({}));
    let (head, admin) = (works.customer("dairy"), works.server.admin().tenant("dairy"));
    let ann = recruit(&head, "ann@dairy.test", &[&works.actors(&head).viewer]);
    admin.create(pump("urn:pump", json!({})));
    admin.create(json!({"id": "urn:valve", "type": "Valve"}));
    let noise =
        admin.post("/observations", json!({"type": "Noise", "topic": "/pumps"})).is(201).json()["id"].take();
    let viewer = format!("/actors/{}", works.activity["actors"][2].as_str().unwrap());
    let mut edit = |policies: &[&str]| {
        works.creator.put(&viewer, actor("viewer", policies)).is(204);
        works.publish(json!({})).is(200);
        (works.service(&head)["subscription"]["pending"].take(), json!(ann.find("type=*")))
    };
    assert_eq!(edit(&["Pump read"]), (json!(false), json!(["urn:pump"])));
    assert_eq!(edit(&["Pump read update", "Valve read"]), (json!(true), json!(["urn:pump"])));
    ann.patch("entities/urn:pump", json!({"a": 1})).is(403);
    assert_eq!(edit(&["Pump read own", "Valve read"]), (json!(true), json!([])));
    assert_eq!(edit(&["Pump read", "Valve read"]), (json!(true), json!([])));
    works.accept(&head);
    assert_eq!(ann.find("type=*"), ["urn:pump", "urn:valve"]);

    works.creator.post("/types", json!({"kind": "observation", "name": "Noise"})).is(201);
    works
        .creator
        .patch(
            &format!("/types/{}", works.activity["types"][2].as_str().unwrap()),
            json!({"produces": ["Noise"]}),
        )
        .is(204);
    let added = works.creator.actor("auditor", &["Valve update"]);
    works.publish(json!({"actors": [works.activity["actors"][2], added]})).is(200);
    assert_eq!(
        (head.get("/actors").each("name"), ann.find("type=Noise").len()),
        (vec!["viewer".to_owned()], 0)
    );
    works.accept(&head);
    assert_eq!((head.get("/actors").each("name").len(), json!(ann.find("type=Noise"))), (2, json!([noise])));
}
