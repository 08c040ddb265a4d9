//! `/data`: formats, what a scope covers, and bad input.
use serde_json::json;

use super::{SUBTREE, open_server};
use crate::support::{Server, encode};

#[test]
fn json_reads_back_as_written_and_in_the_same_order_after_a_kill() {
    let mut server = Server::start();
    let admin = server.admin();
    let value = json!({"code": "007", "one": [1], "off": false, "none": null, "empty": [], "a b/é": {"@unit": "C", "#text": 1.5}, "grid": [[1, 2], []]});
    admin.put_data("sandbox/v", value.clone()).is(200);
    admin.put_data("notes", json!({"a": 1, "b": 2, "c": 3})).is(200);
    admin.put_data("notes", json!({"c": 3, "d": 4, "a": 0})).is(200);
    admin.write("POST", "notes/c", "text/plain", "<&>\u{1}").is(200);
    server.restart();

    let admin = server.admin();
    assert_eq!(admin.data("sandbox/v?.VARIANT=content"), value);
    assert_eq!(admin.text(&format!("sandbox/v/{}/@unit", encode("a b/é"))), "C");
    assert_eq!(
        admin.get("/data/notes").text,
        "<notes><c>3</c><d>4</d><a>0</a><c>&lt;&amp;&gt;\u{fffd}</c></notes>\n"
    );
    assert_eq!(admin.text("notes/*[last()]?.VARIANT=ref"), "/data/notes/c[2]");
    assert_eq!(admin.get("/evaluate/sum(/data/notes/*[.>0])").text, "7\n");
    admin.get("/data/notes/e?.METHOD=PUT&x=1&y=a+b").is(200);
    assert_eq!(admin.data("notes/e"), json!({"e": {"x": 1, "y": "a b"}}));
    admin.delete("/data/notes").is(200);
    server.restart();
    server.admin().get("/data/notes").is(404);
}

#[test]
fn a_scope_covers_the_elements_that_it_names_and_no_others() {
    let server = Server::start();
    let (admin, room) = (server.admin(), json!({"@name": "lab", "lamp": {"on": true, "key": "k1"}}));
    admin.put_data("devices/room", room.clone()).is(200);
    let with = |verb: &str, scope: &str| admin.sensor(json!({"obj": "/data/devices/room", verb: scope}));

    assert_eq!(with("get", "self").data("devices/room"), json!({"room": {"@name": "lab"}}));
    let child = with("get", "child");
    assert_eq!(child.data("devices/room/lamp"), json!({"lamp": {}}));
    for hidden in
        ["devices/room", "devices/room/lamp/key", "devices/room/lamp/none", "devices/none", "sandbox"]
    {
        child.get(&format!("/data/{hidden}")).fails(401, "allows get on");
    }
    assert_eq!(child.data("devices/room[@name='lab']/lamp?.VARIANT=multi"), json!([]));
    assert_eq!(child.data("/*[key='k1']?.VARIANT=multi"), json!([]));
    assert_eq!(child.get("/evaluate/concat(string(/),count(//key))").text, "0\n");

    with("put", "self").put_data("devices/room", json!({"lamp": {}})).is(401);
    with("put", "self").put_data("devices/room", json!({"@name": "hall"})).is(200);
    with("delete", "self").delete("/data/devices/room").fails(401, "holds elements");
    with("post", "child").put_data("devices/room/fan", json!({"speed": 1})).is(401);
    with("post", "child").put_text("devices/room/lamp", "x").is(401);
    with("put", "descendant").write("POST", "devices/room/lamp", "text/plain", "x").is(401);
    with("put", "self").put_text("devices/room[2]", "x").is(401);
    child.put_text("devices/room/a/b/c", "x").is(401);
    assert_eq!(admin.data("devices/room"), json!({"room": {"@name": "hall", "lamp": room["lamp"]}}));

    // A right follows the name, whatever namesakes come.
    let appending = admin.sensor(json!({"obj": "/data/devices/log/line", "post": "self"}));
    (0..3).for_each(|line| {
        _ = appending.write("POST", "devices/log/line", "text/plain", &line.to_string()).is(200)
    });
    assert_eq!(admin.text("devices/log"), "012");
}

#[test]
fn members_have_their_own_entries_and_learn_of_no_others() {
    let server = Server::start();
    let (admin, ann, bo) = (server.admin(), server.user("ann@town.test", "USER"), server.user("bo", "USER"));
    assert_eq!(bo.data("people"), json!({"people": {"bo": {}}}));
    assert_eq!(ann.put_text("people/ann@town.test/home", "yes").text, "/data/people/ann%40town.test/home\n");
    ann.put_text("identities/ann@town.test/phone", "123").is(200);
    assert_eq!(bo.text("people/ann%40town.test/home"), "yes");
    bo.put_text("people/ann@town.test/home", "no").is(401);
    bo.get("/data/identities/ann@town.test").is(401);

    admin.get("/plugin/user/delete?username=ann@town.test").is(200);
    assert!(!admin.get("/data").is(200).text.contains("ann@"));
    bo.get("/plugin/user/add?username=cy&password=long%20enough").is(401);
    admin.get("/plugin/user/add?username=bo&password=long%20enough").fails(400, "taken");
}

#[test]
fn the_tree_is_a_tenants_own_and_closed_to_guests_and_narrow_keys() {
    let server = Server::start();
    let admin = server.admin();
    admin.post("/tenants", json!({"name": "town"})).is(201);
    let guest = admin.tenant("town").enrol(json!({"login": "guest", "roles": ["ADMIN"]}));
    admin.put_text("sandbox/a", "here").is(200);
    guest.get("/data/sandbox/a").is(404);
    guest.tenant("default").get("/data/sandbox/a").is(401);
    admin.with_key(json!({"scopes": ["AVATAR:Read"]})).put_text("sandbox/a", "x").is(401);
    server.anonymous().get("/data/sandbox/a").is(401);

    let sensor = guest.sensor(json!({"obj": "/data/sandbox", "put": SUBTREE}));
    sensor.put_text("sandbox/a", "there").is(200);
    sensor.tenant("default").put_text("sandbox/a", "x").is(401);
    assert_eq!([admin.text("sandbox/a"), guest.text("sandbox/a")], ["here", "there"]);
}

#[test]
fn bad_input_is_refused_with_its_cause_and_changes_nothing() {
    let server = open_server();
    let (anyone, admin) = (server.anonymous(), server.admin());
    let xml = |body: &str| anyone.write("PUT", "sandbox/a", "application/xml; charset=utf-8", body);
    xml("\u{feff}<?xml version='1.0'?>\n<a>\n <b>&lt;&#233;<![CDATA[&]]></b><!-- c --><b/>\n</a>").is(200);
    let before = anyone.get("/data/sandbox").text;
    assert_eq!(before, "<sandbox><a><b>&lt;é&amp;</b><b/></a></sandbox>\n");

    xml(r#"<!DOCTYPE a [<!ENTITY x "y">]><a>&x;</a>"#).fails(400, "DTD");
    xml(r#"<a xmlns:au="urn:au"><au:capability/></a>"#).fails(400, "namespace");
    xml("<b/>").fails(400, "its root is");
    xml("<a><b/>late</a>").fails(400, "text after a child");
    xml(&format!("{}{}", "<a>".repeat(31), "</a>".repeat(31))).fails(400, "32 levels");
    anyone.write("PUT", "sandbox/a", "application/json", "[1]").fails(400, "an object");
    anyone.write("PUT", "sandbox/a", "image/png", "x").fails(400, "image/png");
    anyone.put_text("sandbox/a/b", "x").fails(400, "several");
    anyone.put_text("sandbox/a/*", "x").fails(400, "must be a name");
    anyone.put_text("sandbox/a/b[9]/c", "x").is(404);
    anyone.put_text("sandbox/big", &"x".repeat(1 << 20)).fails(400, "at most");
    anyone.get("/data/sandbox/a[").fails(400, "XPath");
    anyone.get(&format!("/evaluate/{}1{}", "(".repeat(5000), ")".repeat(5000))).fails(400, "XPath");
    anyone.get("/data/sandbox?.VARIANT=x").fails(400, ".VARIANT");
    anyone.as_type("image/png", "sandbox").is(406);
    admin.delete("/data/sandbox").fails(400, "always there");
    admin.write("POST", "sandbox", "text/plain", "").fails(400, "no two");
    assert_eq!(anyone.get("/data/sandbox").text, before);

    anyone.put_data("sandbox/wide", json!({"n": vec![1; 5000]})).is(200);
    anyone.get("/data/sandbox//*[count(//*)>0]").fails(400, "too many steps");
}

#[test]
fn no_other_site_changes_state_through_a_browser() {
    let server = open_server();
    let admin = server.admin();
    admin.action(json!({"name": "ring", "url": "/data/sandbox/rang", "method": "PUT"}));
    let changes = [
        "/data/sandbox/a?.METHOD=PUT&a=1",
        "/action/ring",
        "/internal/accessControl/createSharedKey?sub=s",
        "/plugin/user/add?username=x&password=long%20enough",
    ];
    let forged = [
        admin.header("Sec-Fetch-Site", "cross-site"),
        admin.header("Sec-Fetch-Site", "same-site"),
        admin.header("Origin", "null"),
        admin.header("Referer", "https://elsewhere.test/page"),
        server.anonymous().header("Cookie", "session=1"),
    ];
    for browser in &forged {
        changes.iter().for_each(|path| _ = browser.get(path).is(401));
        browser.write("POST", "sandbox/a", "text/plain", "1").is(401);
        browser.get("/data/sandbox").is(200);
    }
    changes.iter().for_each(|path| _ = admin.try_send("HEAD", path, None).unwrap().is(401));
    admin.flush();
    assert_eq!(admin.data("sandbox"), json!({"sandbox": {}}));

    let own_page = admin.header("Sec-Fetch-Site", "same-origin").header("Referer", &server.url);
    changes.iter().for_each(|path| _ = own_page.get(path).is(200));
    own_page.get("/plugin/user/delete?username=x&returnTo=//elsewhere.test").fails(400, "returnTo");
    assert_eq!(
        own_page.get("/plugin/user/delete?username=x&returnTo=/static/a").is(303).header("Location"),
        "/static/a"
    );
}

#[test]
fn a_value_that_only_becomes_an_array_is_stored() {
    let server = Server::start();
    for value in [json!({"a": 1}), json!({"a": [1]}), json!({"a": 1})] {
        server.admin().put_data("sandbox/v", value.clone()).is(200);
        assert_eq!(server.admin().data("sandbox/v")["v"], value);
    }
}
