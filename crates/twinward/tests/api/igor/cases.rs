//! The cases of Igor's own test suite, by their numbers there.
use serde_json::json;

use super::{claims, open_server};
use crate::support::{Client, PASSWORD, Receiver, Server};

const XML: &str = "application/xml";

fn add_user(admin: &Client, name: &str) -> Client {
    admin.get(&format!("/plugin/user/add?username={name}&password={PASSWORD}")).is(200);
    admin.basic(name, PASSWORD)
}

fn new_token(client: &Client, arguments: &str) -> String {
    client.control(&format!("newToken?{arguments}")).is(200).text
}

#[test]
fn cases_013_to_039_the_defaults_of_a_fresh_store() {
    let server = open_server();
    let (anyone, admin) = (server.anonymous(), server.admin());
    assert_eq!(anyone.data("environment/systemHealth"), json!({"systemHealth": {}}));
    assert_eq!(anyone.get("/data/environment/systemHealth?x=1").is(200).text, "<systemHealth/>\n");
    assert_eq!(anyone.get("/data/identities").is(401).header("WWW-Authenticate"), "");

    anyone.write("PUT", "sandbox/a", XML, "<a>21</a>").is(200);
    assert_eq!(anyone.as_type(XML, "sandbox/a").text, "<a>21</a>\n");
    assert_eq!((anyone.text("sandbox/a"), anyone.data("sandbox/a")), ("21".to_owned(), json!({"a": 21})));
    anyone.put_text("sandbox/b", "x y").is(200);
    anyone.put_data("sandbox/c", json!({"c": 23})).is(200);
    assert_eq!(
        ["b", "c"].map(|it| anyone.as_type(XML, &format!("sandbox/{it}")).text),
        ["<b>x y</b>\n", "<c>23</c>\n"]
    );
    anyone.put_text("sandbox/a", "new").is(200);
    assert_eq!(anyone.text("sandbox/a"), "new");

    anyone.put_data("sandbox/t", json!({"x": {"key": 1}, "in": {"y": [{"key": 2}, {"key": 2}]}})).is(200);
    assert_eq!(anyone.data("sandbox/t//*[key='1']"), json!({"x": {"key": 1}}));
    let found = anyone.as_type("application/json", "sandbox/t//*[key='2']?.VARIANT=multi").each("ref");
    assert_eq!(found, ["/data/sandbox/t/in/y[1]", "/data/sandbox/t/in/y[2]"]);
    assert_eq!(anyone.data("sandbox/t//*[key='3']?.VARIANT=multi"), json!([]));

    anyone.put_text("environment/systemHealth/new", "x").is(401);
    anyone.delete("/data/environment/systemHealth").is(401);
    let logged = [
        "get /data/identities",
        "post /data/environment/systemHealth/new",
        "delete /data/environment/systemHealth",
    ];
    assert_eq!(admin.denials(), logged);
    anyone.get("/data/services/igor/accessFailures").is(404);

    let posted = ["one", "two"].map(|text| anyone.write("POST", "sandbox/l/item", "text/plain", text).text);
    assert_eq!(posted, ["/data/sandbox/l/item\n", "/data/sandbox/l/item[2]\n"]);
    assert_eq!(anyone.text("sandbox/l/item"), "one\ntwo");
    anyone.as_type(XML, "sandbox/l/item").is(400);
    assert_eq!(
        anyone.as_type("application/json", "sandbox/l/item?.VARIANT=multi").each("item"),
        ["one", "two"]
    );

    assert_eq!(anyone.delete("/data/sandbox/a").is(200).text, "");
    anyone.get("/data/sandbox/a").is(404);
}

#[test]
fn cases_040_to_055_defaults_tokens_and_raw() {
    let server = open_server();
    let (anyone, admin) = (server.anonymous(), server.admin());
    let defaults = "/data/au:access/au:defaultCapabilities";
    new_token(
        &admin,
        &format!("tokenId=admin-data&newOwner={defaults}&newPath=/data/environment/x&get=self&put=self"),
    );
    anyone.put_text("environment/x", "40").is(200);
    assert_eq!(anyone.text("environment/x"), "40");

    let cid = new_token(
        &admin,
        "tokenId=admin-data&newOwner=identities/admin&newPath=/data/environment/y&get=self&put=self&delegate=1",
    );
    admin.control("createSharedKey?sub=localhost").is(200);
    let bearer =
        anyone.bearer(&admin.control(&format!("exportToken?tokenId={cid}&subject=localhost")).is(200).text);
    bearer.put_text("environment/y", "41").is(200);
    assert_eq!(bearer.text("environment/y"), "41");
    bearer.get("/data/environment/x").is(401);

    let [plain, raw] = ["/data/", "/data/?.VARIANT=raw"].map(|path| admin.get(path).is(200).text);
    assert!(
        !plain.contains(&cid) && raw.contains(&format!("<cid>{cid}</cid>")) && raw.contains("<access xmlns="),
        "{raw}"
    );
}

#[test]
fn cases_056_to_059_users_pass_and_delegate() {
    let server = Server::start();
    let admin = server.admin();
    let [u, v] = ["u", "v"].map(|name| add_user(&admin, name));
    let changed = admin.basic("u", "another password");
    changed.get("/data/identities/u").is(401);
    admin.control("setUserPassword?username=u&password=another%20password").is(200);
    assert_eq!(changed.data("identities/u"), json!({"u": {}}));
    u.get("/data/identities/u").is(401);

    // `self` is the element alone, so it takes `child` to see the users.
    let (u, reads) = (changed, |who: &Client| who.get("/data/identities").status == 200);
    let on_identities = "newOwner=/data/identities/u&tokenId=admin-data&newPath=/data/identities";
    let cid = new_token(&admin, &format!("{on_identities}&get=self"));
    assert_eq!(u.data("identities"), json!({"identities": {"u": {}}}));
    let children = new_token(&admin, &format!("{on_identities}&get=child"));
    assert_eq!(u.data("identities"), json!({"identities": {"admin": {}, "u": {}, "v": {}}}));
    admin.control(&format!("revokeToken?parentId=admin-data&tokenId={children}")).is(200);
    u.control(&format!("passToken?tokenId={cid}&newOwner=/data/identities/v")).is(200);
    assert_eq!([reads(&u), reads(&v)], [false, true]);
    admin.control(&format!("revokeToken?parentId=admin-action&tokenId={cid}")).is(404);
    admin.control(&format!("revokeToken?parentId=admin-data&tokenId={cid}")).is(200);
    assert_eq!([reads(&u), reads(&v)], [false, false]);

    let cid = new_token(&admin, &format!("{on_identities}&get=self&delegate=1"));
    new_token(&u, &format!("tokenId={cid}&newOwner=/data/identities/v&get=self"));
    assert_eq!([reads(&u), reads(&v)], [true, true]);
    admin.control(&format!("revokeToken?parentId=admin-data&tokenId={cid}")).is(200);
    assert_eq!([reads(&u), reads(&v)], [false, false]);
}

#[test]
fn cases_061_to_069_actions_by_name_and_devices() {
    let (server, device) = (Server::start(), Receiver::answering(401));
    let admin = server.admin();
    admin.put_text("sandbox/counter", "0").is(200);
    admin.action(json!({"name": "count", "url": "/data/sandbox/counter", "method": "PUT", "data": "{/data/sandbox/counter + 1}"}));
    let button = admin.sensor(json!({"obj": "/action/count", "get": "self"}));
    for _ in 0..3 {
        assert_eq!(button.get("/action/count").is(200).text, "OK");
        admin.flush();
    }
    assert_eq!(admin.text("sandbox/counter"), "3");

    let audience = &device.url;
    admin.action(json!({"name": "call", "url": device.at("api/get")}));
    admin.get("/action/call").is(200);
    admin.flush();
    assert_eq!(device.attempts()[0].headers.get("authorization"), None);
    let failure = admin.data("services/igor/accessFailures/accessFailure")["accessFailure"].take();
    assert_eq!(
        (&failure["action"], &failure["path"]),
        (&json!("/data/actions/action[name='call']"), &json!(device.at("api/get")))
    );

    let secret = admin.control(&format!("createSharedKey?aud={audience}")).is(200).text;
    let on_device = format!("tokenId=external&aud={audience}&newPath=/api&get=child");
    let cid = new_token(&admin, &format!("{on_device}&newOwner=/data/identities/admin&delegate=1"));
    let exported =
        admin.control(&format!("exportToken?tokenId={cid}&subject=localhost&aud={audience}")).is(200).text;
    new_token(&admin, &format!("{on_device}&newOwner=/data/actions/action[name='call']"));
    device.answer(204);
    admin.get("/action/call").is(200);
    let sent = device.await_calls(1)[0].headers["authorization"].replace("Bearer ", "");
    for token in [&exported, &sent] {
        let mut check = jsonwebtoken::Validation::new(jsonwebtoken::Algorithm::HS256);
        check.set_required_spec_claims(&["iss", "aud"]);
        check.set_audience(&[audience]);
        check.set_issuer(&[admin.get("/issuer").text]);
        let key = jsonwebtoken::DecodingKey::from_secret(secret.as_bytes()).unwrap();
        jsonwebtoken::decode::<serde_json::Value>(token, &key, &check).unwrap();
        assert_eq!(
            (&claims(token)["obj"], &claims(token)["get"], claims(token).get("put")),
            (&json!("/api"), &json!("child"), None)
        );
        admin.bearer(token).get("/data/sandbox").is(401);
    }
}

#[test]
fn cases_071_to_083_actions_on_changes_and_in_plugins() {
    let server = Server::start();
    let admin = server.admin();
    let copy = |name: &str, method: &str| json!({"name": name, "xpath": "/data/sandbox/src", "url": format!("/data/sandbox/{name}"), "method": method, "data": "{.}"});
    admin.action(copy("put", "PUT"));
    admin.action(copy("posted", "POST"));
    admin.action(json!({"name": "A", "xpath": "/data/sandbox/src", "url": "/action/B"}));
    admin.action(json!({"name": "B", "url": "/data/sandbox/chained", "method": "PUT", "data": "done"}));
    ["1", "2", "3"].into_iter().for_each(|value| _ = admin.put_text("sandbox/src", value).is(200));
    admin.flush();
    assert_eq!(
        ["put", "posted", "chained"].map(|it| admin.text(&format!("sandbox/{it}"))),
        ["3", "1\n2\n3", "done"]
    );

    let plugin = json!({
        "name": "echo",
        "data": {"/data/devices/echo": {"outgoing": {}, "incoming": {}}},
        "needs": [{"obj": "/data/devices/echo", "get": "descendant", "put": "descendant"}],
        "actions": [{"xpath": "/data/devices/echo/outgoing", "url": "/data/devices/echo/incoming", "method": "PUT", "data": "{.}"}],
    });
    admin.post("/plugins", plugin).is(201);
    admin.put_text("devices/echo/outgoing", "83").is(200);
    admin.flush();
    assert_eq!(admin.text("devices/echo/incoming"), "83");
}
