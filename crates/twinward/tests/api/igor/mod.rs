//! Capabilities, the document tree, actions, plugins and devices.
mod actions;
mod cases;
mod check;
mod delegation;
mod devices;
mod plugins;
mod tree;
mod twins;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde_json::{Value, json};

use crate::support::{Client, PASSWORD, Reply, Server, python};

const SUBTREE: &str = "descendant-or-self";

fn open_server() -> Server {
    Server::with(&["--allow-anonymous"])
}

fn claims(token: &str) -> Value {
    serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(token.split('.').nth(1).unwrap()).unwrap()).unwrap()
}

/// Paths are relative to `/data/`.
impl Client {
    fn as_type(&self, accept: &str, path: &str) -> Reply {
        self.header("Accept", accept).get(&format!("/data/{path}"))
    }

    #[track_caller]
    fn data(&self, path: &str) -> Value {
        self.as_type("application/json", path).ok()
    }

    #[track_caller]
    fn text(&self, path: &str) -> String {
        self.as_type("text/plain", path).is(200).text.trim_end().to_owned()
    }

    fn write(&self, method: &str, path: &str, media_type: &str, body: &str) -> Reply {
        self.header("Accept", "text/plain").header("Content-Type", media_type).send(
            method,
            &format!("/data/{path}"),
            body,
        )
    }

    fn put_text(&self, path: &str, text: &str) -> Reply {
        self.write("PUT", path, "text/plain", text)
    }

    fn put_data(&self, path: &str, json: Value) -> Reply {
        self.write("PUT", path, "application/json", &json.to_string())
    }

    fn control(&self, call: &str) -> Reply {
        self.get(&format!("/internal/accessControl/{call}"))
    }

    /// Returns what a capability's holder calls the new action.
    #[track_caller]
    fn action(&self, action: Value) -> String {
        self.write("POST", "actions/action", "application/json", &action.to_string()).is(200);
        self.progress(action["name"].as_str().unwrap())["holder"].as_str().unwrap().to_owned()
    }

    #[track_caller]
    fn progress(&self, action: &str) -> Value {
        self.get("/actions").ok().as_array().unwrap().iter().find(|it| it["name"] == action).unwrap().clone()
    }

    #[track_caller]
    fn flush(&self) {
        self.get("/internal/flush?timeout=60").is(200);
    }

    /// The logged denials, each as its operation and path.
    fn denials(&self) -> Vec<String> {
        let all = self.data("services/igor/accessFailures?.VARIANT=content")["accessFailure"].take();
        let line =
            |it: &Value| format!("{} {}", it["operation"].as_str().unwrap(), it["path"].as_str().unwrap());
        all.as_array().into_iter().flatten().map(line).collect()
    }
}

#[test]
#[ignore = "needs igor-iot"]
fn igors_own_client_reads_and_writes_with_a_password_and_with_a_token() {
    let server = Server::start();
    let admin = server.admin();
    let verbs = json!({"obj": "/data/sensors/door", "get": SUBTREE, "put": SUBTREE, "post": SUBTREE, "delete": SUBTREE});
    python("igor-iot", &[&server.url, PASSWORD, &admin.export(&admin.capability(verbs), "door")]);
    assert_eq!(admin.data("sandbox/ann"), json!({"ann": {"last": "é <&>"}}));
    assert_eq!(admin.data("sensors/door"), json!({"door": {"last": "é <&>"}}));
}
