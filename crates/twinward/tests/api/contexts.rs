//! JSON-LD contexts: where they travel, and how remote ones are fetched.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::json;

use crate::support::{CORE_CONTEXT, Server};

/// Serves a few context documents on loopback. Returns its URL and its count of requests.
fn context_host() -> (String, Arc<AtomicUsize>) {
    let (listener, requests) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(AtomicUsize::new(0)));
    let (address, counter) = (listener.local_addr().unwrap(), Arc::clone(&requests));
    std::thread::spawn(move || {
        for mut stream in listener.incoming().take(100).map(Result::unwrap) {
            let head: Vec<_> = BufReader::new(&stream)
                .lines()
                .map(Result::unwrap)
                .take_while(|line| !line.is_empty())
                .collect();
            counter.fetch_add(1, Ordering::SeqCst);
            let (status, body) = match head[0].split(' ').nth(1).unwrap() {
                "/outer" => ("200 OK".to_owned(), json!({"@context": ["inner", CORE_CONTEXT]}).to_string()),
                "/inner" => (
                    "200 OK".to_owned(),
                    json!({"@context": {"ex": "http://example.org/", "speed": "ex:speed", "Car": "ex:Car"}})
                        .to_string(),
                ),
                "/moved" => ("302 Found\r\nLocation: /inner".to_owned(), String::new()),
                "/astray" => (
                    format!("302 Found\r\nLocation: http://127.0.0.2:{}/inner", address.port()),
                    String::new(),
                ),
                "/huge" => ("200 OK".to_owned(), " ".repeat(5 << 20)),
                _ => ("200 OK".to_owned(), "<p>private page</p>".to_owned()),
            };
            _ = write!(
                stream,
                "HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{body}",
                body.len()
            );
        }
    });
    (format!("http://{address}"), requests)
}

#[test]
fn names_are_stored_as_iris_and_shown_in_the_context_of_each_request() {
    let (server, (host, requests)) = (Server::start(), context_host());
    let (plain, linked) = (server.admin(), server.admin().linking(&format!("{host}/outer")));
    linked.create(json!({"id": "urn:1", "type": "Car", "speed": 5, "kind": {"vocab": "Car"}}));
    plain.create(json!({"id": "urn:2", "type": "Car", "speed": 6}));

    let car = "http://example.org/Car";
    assert_eq!(
        plain.get("entities/urn:1?format=keyValues").ok(),
        json!({"id": "urn:1", "type": car, "http://example.org/speed": 5, "kind": {"vocab": car}})
    );
    assert_eq!(
        linked.get("entities/urn:2?format=keyValues&omit=id,type").ok(),
        json!({"ngsi-ld:default-context/speed": 6})
    );
    assert_eq!(
        (linked.find("type=Car&q=speed>0"), plain.find("type=Car&q=speed>0")),
        (vec!["urn:1".to_owned()], vec!["urn:2".to_owned()])
    );
    assert_eq!(linked.find("q=kind==Car&expandValues=kind"), ["urn:1"]);
    assert!(linked.get("entities/urn:1").header("Link").starts_with(&format!("<{host}/outer>")));
    assert_eq!(requests.load(Ordering::SeqCst), 2, "each document is fetched once");
}

#[test]
fn the_context_goes_in_the_header_or_in_the_body_but_not_both() {
    let server = Server::start();
    let admin = server.admin();
    let with_context = json!({"id": "urn:1", "type": "T", "a": 1, "@context": [{"a": "http://example.org/a"}, CORE_CONTEXT]});
    admin.post("entities", with_context.clone()).fails(400, "send application/ld+json");
    admin.json_ld().post("entities", json!({"id": "urn:1", "type": "T"})).fails(400, "@context: is required");
    admin.json_ld().linking(CORE_CONTEXT).post("entities", with_context.clone()).fails(400, "Link:");
    admin.json_ld().create(with_context);
    assert_eq!(admin.entity("urn:1")["http://example.org/a"]["value"], 1);
}

#[test]
fn fetching_is_bounded_and_obeys_the_outbound_setting_on_redirects_too() {
    let (server, (host, _)) = (Server::with(&["--outbound", "127.0.0.1"]), context_host());
    let get = |url: &str| server.admin().linking(url).get("types");
    get(&format!("{host}/moved")).is(200);
    get(&format!("{host}/astray")).fails(503, "--outbound").fails(503, "LdContextNotAvailable");
    get(&format!("{host}/huge")).fails(503, "larger than");
    assert!(!get(&format!("{host}/page")).fails(503, "not JSON").text.contains("private"));
    get("file:///context.jsonld").fails(503, "only http and https");
}

#[test]
fn with_no_outbound_calls_the_built_in_and_local_contexts_still_resolve() {
    let (folder, (host, requests)) = (tempfile::tempdir().unwrap(), context_host());
    let map = folder.path().join("map.json");
    std::fs::write(&map, json!({"https://contexts.invalid/own": "own.jsonld"}).to_string()).unwrap();
    std::fs::write(folder.path().join("own.jsonld"), r#"{"@context": {"a": "http://example.org/a"}}"#)
        .unwrap();
    let server = Server::with(&["--outbound", "none", "--contexts", map.to_str().unwrap()]);
    for url in [
        CORE_CONTEXT,
        "https://uri.etsi.org/ngsi-ld/v1/ngsi-ld-core-context.jsonld",
        "https://contexts.invalid/own",
    ] {
        server.admin().linking(url).get("types").is(200);
    }
    for url in [format!("{host}/inner"), format!("{}/inner", host.replace("127.0.0.1", "localhost"))] {
        server.admin().linking(&url).get("types").fails(503, "--outbound");
    }
    assert_eq!(requests.load(Ordering::SeqCst), 0);
}

#[test]
fn a_hosted_context_serves_its_tenant_alone_and_needs_no_call() {
    let mut server = Server::with(&["--outbound", "none"]);
    let (maker, other) = (server.user("maker", "PROVIDER"), server.user("other", "USER"));
    let document = json!({"@context": {"Car": "http://example.org/Car"}});
    maker.post("jsonldContexts", json!({"Car": "x"})).fails(400, "@context");
    maker.post("jsonldContexts", json!({"@context": {"a": 5}})).fails(400, "@context");
    let path = maker.post("jsonldContexts", document.clone()).is(201).header("Location");
    server.restart();
    let (maker, other, url) = (maker.at(&server), other.at(&server), format!("{}{path}", server.url));
    maker.linking(&url).create(json!({"id": "urn:1", "type": "Car"}));
    assert_eq!(maker.entity("urn:1")["type"], "http://example.org/Car");
    assert_eq!(
        (other.get(&path).ok(), other.get("jsonldContexts?kind=Hosted").ok()),
        (document, json!([url]))
    );

    server.admin().post("/tenants", json!({"name": "town"})).is(201);
    let abroad = server.admin().tenant("town");
    abroad.get(&path).is(404);
    abroad.linking(&url).get("types").is(503);
    other.tenant("town").get("jsonldContexts").is(403);
    other.delete(&path).is(403);
    maker.delete(&path).is(204);
    maker.linking(&url).get("types").is(503);
}

#[test]
fn a_cached_context_is_listed_for_its_user_and_can_be_reloaded_or_forgotten() {
    let (server, (host, requests)) = (Server::start(), context_host());
    let (user, url) = (server.user("user", "USER"), format!("{host}/inner"));
    user.linking(&url).get("types").is(200);
    assert_eq!(
        [&user, &server.admin()].map(|client| client.get("jsonldContexts").ok()),
        [json!([url]), json!([])]
    );
    let path = format!("jsonldContexts/{}", user.get("jsonldContexts?details=true").each("localId")[0]);
    user.get(&path).is(422);
    user.delete(&format!("{path}?reload=true")).is(204);
    assert_eq!(requests.load(Ordering::SeqCst), 2);
    user.delete(&path).is(204);
    user.delete(&path).is(404);
    user.linking(&url).get("types").is(200);
    assert_eq!(requests.load(Ordering::SeqCst), 3);
}
