//! Signing in at `oidc-provider`, a certified OpenID provider, which `tests/provider/serve.js` runs.

use std::collections::BTreeMap;

use serde_json::json;

use crate::support::{Client, Reply, Server, part};

const FORM: &str = "application/x-www-form-urlencoded";

/// Follows redirects and keeps cookies. Both sites are one host, as far as cookies go.
#[derive(Default)]
struct Browser {
    cookies: BTreeMap<String, String>,
    page: String,
}

impl Browser {
    fn open(&mut self, url: &str, form: Option<&str>) -> Reply {
        let cookies: Vec<_> = self.cookies.iter().map(|(name, value)| format!("{name}={value}")).collect();
        let url = url::Url::parse(url).unwrap();
        assert_eq!(url.host_str(), Some("127.0.0.1"));
        let client = Client::new(&url.origin().ascii_serialization()).header("Cookie", &cookies.join("; "));
        let path = &url[url::Position::BeforePath..];
        let reply = match form {
            Some(form) => client.header("Content-Type", FORM).send("POST", path, form),
            None => client.get(path),
        };
        for line in reply.headers.get_all("Set-Cookie") {
            let (name, value) = line.to_str().unwrap().split(';').next().unwrap().split_once('=').unwrap();
            self.cookies.insert(name.to_owned(), value.to_owned());
        }
        self.page = url.to_string();
        match reply.status {
            302 | 303 => self.open(url.join(&reply.header("Location")).unwrap().as_str(), None),
            _ => reply,
        }
    }

    fn submit(&mut self, form: &str) -> Reply {
        self.open(&self.page.clone(), Some(form))
    }
}

#[test]
#[ignore = "needs oidc-provider"]
fn a_service_and_a_person_sign_in_before_and_after_the_provider_replaces_its_keys() {
    let issuer = format!("http://127.0.0.1:{}", std::env::var("TWINWARD_TEST_PROVIDER_PORT").unwrap());
    let (server, site) = (Server::start(), Client::new(&issuer));
    let client = json!({"id": "console", "secret": "console: secret", "redirectUri": format!("{}/auth/callback", server.url)});
    let settings = json!({"name": "Real", "issuer": issuer, "audience": "twinward", "client": client});
    let provider = server.admin().post("/providers", settings).uuid();

    let service_token = || {
        let service = site.basic("importer", "importer-secret").header("Content-Type", FORM);
        let answer = service.send("POST", "/token", "grant_type=client_credentials").ok();
        answer["access_token"].as_str().unwrap().to_owned()
    };
    let person = || {
        let mut browser = Browser::default();
        browser.open(&format!("{}/auth/providers/{provider}/login", server.url), None).is(200);
        browser.submit("prompt=login&login=ann&password=any").is(200);
        let key = browser.submit("prompt=consent").is(200).text;
        server.anonymous().bearer(&key)
    };

    let (first_token, ann) = (service_token(), person());
    let service = server.anonymous().bearer(&first_token);
    service.create(json!({"id": "urn:1", "type": "T"}));
    service.grant("crew", "read", json!({"id": "urn:1"}));
    assert_eq!(
        (ann.find("type=T"), &ann.get("/auth/me").ok()["login"]),
        (vec!["urn:1".to_owned()], &json!("ann"))
    );

    site.post("/rotate", json!({})).is(204);
    let second_token = service_token();
    assert_ne!(part(&first_token, 0)["kid"], part(&second_token, 0)["kid"]);
    assert_eq!(service.bearer(&second_token).find("type=T"), ["urn:1"]);
    service.get("/auth/me").fails(401, "no key that the provider publishes");
    assert_eq!(person().me(), ann.me());
    assert_eq!(server.admin().get("/users").each("login"), ["admin", "ann", "importer"]);
}
