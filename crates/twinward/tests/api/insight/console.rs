//! The console's guards over plain HTTP, and its pages in a browser.

use serde_json::json;

use super::shared_van;
use crate::support::{Client, PASSWORD, Reply, Server, encode, success};

fn token_in(page: &Reply) -> String {
    page.text.split(r#"name="token" value=""#).nth(1).unwrap().split('"').next().unwrap().to_owned()
}

fn submit(browser: &Client, path: &str, fields: &str) -> Reply {
    browser.header("Content-Type", "application/x-www-form-urlencoded").send("POST", path, fields)
}

fn with_cookie_of(server: &Server, reply: &Reply) -> Client {
    server.anonymous().header("Cookie", reply.header("Set-Cookie").split(';').next().unwrap())
}

fn signed_in(server: &Server, login: &str) -> Client {
    let page = server.anonymous().get("/console/sign-in").is(200);
    let fields = format!("login={login}&password={}&token={}", encode(PASSWORD), token_in(&page));
    submit(&server.anonymous(), "/console/sign-in", &fields).is(403);
    let entered = submit(&with_cookie_of(server, &page), "/console/sign-in", &fields).is(303);
    assert!(entered.header("Set-Cookie").contains("HttpOnly; SameSite=Lax"));
    with_cookie_of(server, &entered)
}

#[test]
fn a_form_needs_its_own_token_the_cookie_opens_no_api_and_signing_out_revokes_it() {
    let server = Server::with(&["--allow-anonymous"]);
    shared_van(&server);
    let (owner, other) = (signed_in(&server, "owner"), signed_in(&server, "reader"));
    let [page, others] = [&owner, &other].map(|it| it.get("/console/groups").is(200));
    assert!(page.header("Content-Security-Policy").starts_with("default-src 'none'"));
    let add = |browser: &Client, token: &str| {
        submit(browser, "/console/groups", &format!("do=add&name=Crew&token={token}")).status
    };
    let token = token_in(&page);
    assert_eq!(
        [
            add(&owner, ""),
            add(&owner, &token_in(&others)),
            add(&owner.header("Sec-Fetch-Site", "same-site"), &token)
        ],
        [403; 3]
    );
    assert_eq!(add(&owner, &token), 303);
    assert_eq!(server.admin().get("/securitygroup").each("name"), ["Crew"]);

    owner.get("entities/urn:van").is(404);
    [server.anonymous(), server.admin()].into_iter().for_each(|it| _ = it.get("/console/twins").is(303));
    ["/console/audit", "/console/users", "/console/audit?format=csv"]
        .into_iter()
        .for_each(|path| _ = owner.get(path).is(403));
    submit(&other, "/console/session", &format!("do=view-as&subject=owner&token={}", token_in(&others)))
        .is(403);
    submit(&owner, "/console/session", &format!("do=sign-out&token={token}")).is(303);
    assert_eq!(owner.get("/console/twins").is(303).header("Location"), "/console/sign-in");
}

#[test]
fn pages_and_exports_hold_only_the_view_and_users_text_stays_text() {
    let server = Server::start();
    let (owner, _) = shared_van(&server);
    owner.patch("entities/urn:van", json!({"brand": "=cmd|<script>\"x\"\n", "cold": -5})).is(204);
    let reader = signed_in(&server, "reader");
    for path in ["twins", "twins?id=VAN&q=fuel==20", "twins/urn:van", "explanation?twin=urn:van"] {
        let page = reader.get(&format!("/console/{path}")).is(200).text;
        assert!(
            page.contains("urn:van")
                && !["<script>", ">pin<", "1234<", "Who sees"].iter().any(|it| page.contains(it)),
            "{path}"
        );
    }
    assert_eq!(
        reader.get("/console/twins?format=csv").is(200).text.split_once('\n').unwrap().1,
        "\"urn:van\",\"Van\",\"brand\",\"\",\"'=cmd|<script>\"\"x\"\"\n\"\n\"urn:van\",\"Van\",\"cold\",\"\",\"-5\"\n\"urn:van\",\"Van\",\"fuel\",\"\",\"20\"\n"
    );
}

#[test]
#[ignore = "needs Chromium"]
fn a_browser_shares_a_twin_sees_it_as_the_other_user_and_uses_every_page() {
    let server = Server::with(&["--demo"]);
    let (owner, _) = (server.user("ann", "PROVIDER"), server.user("bo", "USER"));
    owner.create(json!({"id": "urn:boiler", "type": "Boiler", "heat": 63, "pin": 1234, "note": "<img src=x onerror=alert(1)><b>hot</b>"}));
    let script = format!("{}/console.js", std::env::var("TWINWARD_TEST_BROWSER").unwrap());
    success(std::process::Command::new("node").args([&script, &server.url, PASSWORD]));
    assert_eq!(server.admin().get("/audit/verification").ok()["intact"], true);
}
