use serde_json::json;

use super::SUBTREE;
use crate::support::{Server, merged};

#[test]
fn a_plugin_is_installed_whole_within_its_installers_rights_and_leaves_nothing_behind() {
    let mut server = Server::start();
    let (admin, ann) = (server.admin(), server.user("ann", "USER"));
    let bundle = json!({
        "name": "bell",
        "settings": {"tone": "ding"},
        "data": {"/data/devices/bell": {"rang": {}}},
        "needs": [{"obj": "/data/devices/bell", "put": "child"}],
        "actions": [{"name": "ring", "url": "/data/devices/bell/rang", "method": "PUT", "data": "yes"}],
        "pages": {"index.html": "<script>alert(1)</script>"},
        "static": {"bell.js": "alert(1)"},
    });
    ann.post("/plugins", bundle.clone()).fails(403, "/filesystem");
    admin.capability(json!({"obj": "/filesystem", "get": "self", "holder": ann.uuid}));
    admin.capability(json!({"obj": "/data/devices/bell", "put": SUBTREE, "holder": ann.uuid}));
    ann.post("/plugins", bundle.clone()).fails(403, "may delegate");
    admin.get("/data/devices/bell").is(404);
    admin.post("/plugins", merged(bundle.clone(), json!({"pages": {"../x": ""}}))).fails(400, "file name");
    admin.post("/plugins", merged(bundle.clone(), json!({"script": "x"}))).fails(400, "script");

    admin.capability(json!({"obj": "/data/devices", "put": SUBTREE, "delegate": true, "holder": ann.uuid}));
    ann.post("/plugins", bundle.clone()).is(201);
    admin.post("/plugins", bundle).is(409);
    server.restart();
    let (admin, ann) = (server.admin(), ann.at(&server));
    admin.get("/action/bell/ring").is(200);
    admin.flush();
    assert_eq!([admin.text("devices/bell/rang"), admin.text("plugindata/bell/tone")], ["yes", "ding"]);

    let (page, script) =
        (admin.get("/plugin/bell/page/index.html").is(200), ann.get("/static/bell.js").is(200));
    assert!(
        page.header("Content-Security-Policy").starts_with("sandbox; default-src 'none'")
            && page.text.contains("<script>")
    );
    assert!(script.header("Content-Type").starts_with("text/plain"));
    ann.get("/plugin/bell/page/index.html").is(401);
    admin.get("/plugin/bell/script/run").fails(404, "no plugin code is run");

    admin.get("/internal/pluginControl/uninstall?pluginName=bell").is(200);
    ["/data/devices/bell", "/data/plugindata/bell", "/action/bell/ring", "/static/bell.js"]
        .into_iter()
        .for_each(|it| _ = admin.get(it).is(404));
    assert!(!admin.get("/capabilities?limit=100").text.contains("plugin:bell"));
}
