//! TLS, CORS and rate limits.

use std::net::TcpStream;
use std::path::Path;

use serde_json::json;

use crate::support::{Client, PASSWORD, Server, eventually, failure, twinward, utf16};

/// Writes a new self-signed certificate and its key, and returns the certificate.
fn issue(folder: &Path) -> String {
    let issued = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    std::fs::write(folder.join("cert.pem"), format!("\u{feff}{}", issued.cert.pem())).unwrap();
    std::fs::write(folder.join("key.pem"), utf16(&issued.signing_key.serialize_pem())).unwrap();
    issued.cert.pem()
}

#[test]
fn tls_serves_past_a_silent_client_and_renews_its_certificate_on_sighup() {
    let folder = tempfile::tempdir().unwrap();
    let first = issue(folder.path());
    let [cert, key] =
        ["cert.pem", "key.pem"].map(|name| folder.path().join(name).to_str().unwrap().to_owned());
    let server = Server::with(&["--tls-cert", &cert, "--tls-key", &key]);
    let address = server.url.strip_prefix("https://").unwrap();
    let _silent = TcpStream::connect(address).unwrap();
    let is_served = |root: &str| Client::trusting(&server.url, root).try_send("GET", "/health", None).is_ok();
    Client::trusting(&server.url, &first).basic("admin", PASSWORD).get("/auth/me").is(200);
    assert!(Client::new(&format!("http://{address}")).try_send("GET", "/health", None).is_err());

    let old_key = std::fs::read(&key).unwrap();
    let second = issue(folder.path());
    assert!(!is_served(&second));
    server.signal("HUP");
    eventually("the new certificate is served", || is_served(&second));

    std::fs::write(&key, old_key).unwrap();
    server.signal("HUP");
    eventually("the mismatch is reported", || server.log().contains("was not renewed"));
    assert!(is_served(&second));
    let refusal =
        |flags: &[&str]| failure(twinward().arg("serve").arg("--data").arg(folder.path()).args(flags));
    assert!(
        refusal(&["--tls-cert", &cert, "--tls-key", &key])
            .contains("is not the key of the first certificate")
    );
    assert!(refusal(&["--tls-cert", &key, "--tls-key", &cert]).contains("holds no certificate"));
    assert!(refusal(&["--tls-cert", &cert]).contains("go together"));
}

#[test]
fn only_listed_origins_may_call_and_never_with_the_browsers_own_credential() {
    let (closed, open) = (Server::start(), Server::with(&["--cors-origins", "https://App.test:443/"]));
    let preflight = |server: &Server, origin| {
        let page =
            server.anonymous().header("Origin", origin).header("Access-Control-Request-Method", "PATCH");
        page.header("Access-Control-Request-Headers", "authorization").send("OPTIONS", "entities/urn:1", "")
    };
    assert_eq!(preflight(&closed, "https://app.test").header("Access-Control-Allow-Origin"), "");
    assert_eq!(preflight(&open, "https://app.test.other.test").header("Access-Control-Allow-Origin"), "");
    let allowed = preflight(&open, "https://app.test").is(200);
    assert_eq!(
        ["Origin", "Methods", "Headers", "Credentials"]
            .map(|it| allowed.header(&format!("Access-Control-Allow-{it}"))),
        ["https://app.test", "PATCH", "authorization", ""]
    );
    let refused = open.anonymous().header("Origin", "https://app.test").get("types").is(401);
    assert!(refused.header("Access-Control-Expose-Headers").contains("ngsild-results-count"));
    assert!(
        failure(twinward().args(["serve", "--cors-origins", "app.test"])).contains("a scheme and a host")
    );
}

#[test]
fn each_caller_has_an_allowance_that_more_keys_do_not_raise() {
    let server = Server::with(&["--rate-limit", "1", "--rate-burst", "5"]);
    let (ann, bo) = (server.user("ann", "USER"), server.user("bo", "USER"));
    let [first, second] = [(); 2].map(|()| ann.with_key(json!({})));
    let replies = [&first, &second].into_iter().cycle().take(200).map(|key| key.get("/auth/me"));
    let (served, refusal) = replies.enumerate().find(|(_, reply)| reply.status != 200).unwrap();
    assert!((5..10).contains(&served), "{served}");
    assert!(refusal.fails(429, "too many requests").header("Retry-After").parse::<u8>().unwrap() >= 1);
    bo.get("/auth/me").is(200);
    assert!((0..200).any(|_| ann.bearer("a guess").get("/auth/me").status == 429));
    ann.get("/auth/me").is(200);
    eventually("the allowance grows back", || second.get("/auth/me").status == 200);
}

#[test]
fn a_forwarded_address_counts_only_from_a_trusted_proxy() {
    for (flags, for_another) in [(&[][..], 429), (&["--trusted-proxies", "127.0.0.1"], 200)] {
        let server = Server::with(flags);
        for guess in 0..10 {
            let hops = format!("198.51.100.{guess}, 192.0.2.1");
            server.anonymous().header("X-Forwarded-For", &hops).basic("admin", &hops).get("/auth").is(401);
        }
        let from = |address| server.admin().header("X-Forwarded-For", address).get("/auth").status;
        assert_eq!([from("192.0.2.1"), from("192.0.2.2")], [429, for_another]);
    }
}
