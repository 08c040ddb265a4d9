//! The authorization code flow, against a provider that can be made to answer wrongly.

use std::collections::HashMap;

use serde_json::{Value, json};
use url::Url;

use crate::support::{Client, Issuer, Reply, Server, merged};

struct Attempt {
    /// With the cookie.
    browser: Client,
    asked: HashMap<String, String>,
}

impl Attempt {
    fn begin(server: &Server, provider: &str, query: &str) -> Self {
        Self::begin_with(server, provider, query, &[])
    }

    fn begin_with(server: &Server, provider: &str, query: &str, cookies: &[String]) -> Self {
        let sent = server.anonymous().get(&format!("/auth{provider}/login{query}")).is(303);
        let cookie = sent.header("Set-Cookie");
        assert!(cookie.contains("; HttpOnly; SameSite=Lax"), "{cookie}");
        Self {
            browser: server.anonymous().header("Cookie", &[cookies, &[cookie_of(&sent)]].concat().join("; ")),
            asked: Url::parse(&sent.header("Location")).unwrap().query_pairs().into_owned().collect(),
        }
    }

    fn end(&self, issuer: &Issuer, claims: Value) -> Reply {
        let id_token = issuer.token(merged(json!({"aud": "console", "nonce": self.asked["nonce"]}), claims));
        let access_token = issuer.token(json!({"realm_access": {"roles": ["stellio-creator"]}}));
        issuer.site.publish("token", json!({"id_token": id_token, "access_token": access_token}));
        self.browser.get(&format!("/auth/callback?code=c&state={}&session_state=s", self.asked["state"]))
    }
}

fn cookie_of(reply: &Reply) -> String {
    reply.header("Set-Cookie").split(';').next().unwrap().to_owned()
}

fn register(server: &Server, issuer: &Issuer, settings: Value) -> String {
    let client = json!({"id": "console", "redirectUri": format!("{}/auth/callback", server.url)});
    issuer.register(&server.admin(), merged(json!({"client": client}), settings))
}

#[test]
fn only_the_browser_that_began_a_sign_in_ends_it_and_only_with_its_own_answer() {
    let (server, issuer) = (Server::start(), Issuer::start());
    let provider = register(&server, &issuer, json!({}));
    assert_eq!(server.anonymous().get("/auth/providers").each("name"), ["Town"]);
    let [attempt, other] = [(); 2].map(|()| Attempt::begin(&server, &provider, ""));
    assert_eq!(attempt.asked["code_challenge_method"], "S256");

    let back = format!("/auth/callback?code=c&state={}", attempt.asked["state"]);
    server.anonymous().get(&back).fails(401, "did not start that sign-in");
    other.browser.get(&back).fails(401, "did not start that sign-in");
    attempt.browser.get(&format!("{back}&iss=elsewhere")).fails(401, "another issuer");
    attempt.browser.get("/auth/callback?error=access_denied").fails(401, "access_denied");
    attempt.end(&issuer, json!({"nonce": other.asked["nonce"]})).fails(401, "another sign-in");
    attempt.end(&issuer, json!({"aud": "other"})).fails(401, "wrong audience");
    let key = attempt.end(&issuer, json!({})).is(200).text;
    assert_eq!(server.anonymous().bearer(&key).get("/auth/me").ok()["roles"], json!(["PROVIDER"]));
}

#[test]
fn an_invitation_is_accepted_on_the_way() {
    let (server, issuer) = (Server::start(), Issuer::start());
    let provider = register(&server, &issuer, json!({"requireInvitation": true}));
    let ann = json!({"email": "ann@town.test", "email_verified": true});
    Attempt::begin(&server, &provider, "").end(&issuer, ann.clone()).fails(401, "takes an invitation");
    let invitation = server.admin().invite(json!({"email": "ann@town.test", "roles": ["SUPERVISOR"]}));
    let key = Attempt::begin(&server, &provider, &format!("?invitation={invitation}"))
        .end(&issuer, ann)
        .is(200)
        .text;
    assert_eq!(
        server.anonymous().bearer(&key).get("/auth/me").ok()["roles"],
        json!(["PROVIDER", "SUPERVISOR"])
    );
}

#[test]
fn a_sign_in_that_the_console_began_ends_in_the_console() {
    let (server, issuer) = (Server::start(), Issuer::start());
    let provider = register(&server, &issuer, json!({}));
    let link = provider.replace("/providers", "/console/sign-in");
    assert!(server.anonymous().get("/console/sign-in").is(200).text.contains(&link));
    let sent = server.anonymous().get(&link).is(303);
    assert_eq!(sent.header("Location"), format!("/auth{provider}/login"));

    let attempt = Attempt::begin_with(&server, &provider, "", &[cookie_of(&sent)]);
    let back = attempt.end(&issuer, json!({"preferred_username": "ann"})).is(303);
    assert_eq!((back.header("Location").as_str(), back.text.as_str()), ("/console/twins", ""));
    server.anonymous().header("Cookie", &cookie_of(&back)).get("/console/twins").is(200);
}
