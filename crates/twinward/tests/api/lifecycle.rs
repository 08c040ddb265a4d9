//! Starting, configuring, observing and stopping the server.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::support::{PASSWORD, Server, eventually, failure, twinward};

#[test]
fn a_random_first_password_is_printed_once_and_never_logged() {
    let mut server = Server::custom(|_, _| {});
    let password = server.greeting.split_whitespace().last().unwrap().to_owned();
    server.restart();
    assert_eq!(server.greeting, "");
    server.anonymous().basic("admin", &password).get("/auth/me").is(200);
    assert!(!server.log().contains(&password));
}

#[test]
fn a_folder_in_use_and_a_weak_first_password_are_refused() {
    let (server, fresh) = (Server::embedded(), tempfile::tempdir().unwrap());
    assert!(
        failure(twinward().arg("serve").arg("--data").arg(server.data()))
            .contains("in use by another Twinward process")
    );
    let weak = failure(
        twinward().arg("serve").arg("--data").arg(fresh.path()).env("TWINWARD_ADMIN_PASSWORD", "admin"),
    );
    assert!(weak.contains("at least 8 characters"), "{weak}");
}

#[test]
fn a_request_under_way_finishes_before_the_server_stops() {
    let mut server = Server::start();
    let (key, body) = (server.admin().get("/auth").text, r#"{"id": "urn:late", "type": "T"}"#);
    let mut stream = TcpStream::connect(server.url.trim_start_matches("http://")).unwrap();
    let mut lines = BufReader::new(stream.try_clone().unwrap())
        .lines()
        .map(Result::unwrap)
        .filter(|line| line.starts_with("HTTP"));
    let head = format!(
        "Authorization: Bearer {key}\r\nContent-Type: application/json\r\nContent-Length: {}",
        body.len()
    );
    write!(
        stream,
        "POST /ngsi-ld/v1/entities HTTP/1.1\r\nHost: test\r\nExpect: 100-continue\r\n{head}\r\n\r\n"
    )
    .unwrap();
    assert_eq!(lines.next().unwrap(), "HTTP/1.1 100 Continue");
    server.signal("TERM");
    eventually("the server begins to stop", || server.log().contains("stopping"));
    stream.write_all(body.as_bytes()).unwrap();
    assert_eq!(lines.next().unwrap(), "HTTP/1.1 201 Created");
    assert!(server.wait().success());
    assert!(!server.data().join("twinward.db-wal").exists(), "the database was not closed");
    server.restart();
    server.admin().get("entities/urn:late").is(200);
}

#[test]
fn the_log_is_json_and_holds_no_secret_and_no_data() {
    let server = Server::with(&["--log-level", "trace"]);
    let ann = server.user("ann", "PROVIDER");
    let key = ann.get("/auth").is(200).text;
    ann.bearer(&key).create(json!({"id": "urn:confidential", "type": "T", "a": "confidential"}));
    ann.get("entities/urn:confidential?pick=confidential").is(404);
    ann.basic("mistyped-password", "wrong-password").get("/auth").is(401);

    let log = server.log();
    for secret in [PASSWORD, &key, "confidential", "mistyped-password", "wrong-password", "argon2"] {
        assert!(!log.contains(secret), "{secret}");
    }
    let events: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let read = events.iter().find(|event| event["route"] == "/ngsi-ld/v1/entities/{id}").unwrap();
    assert_eq!(
        (&read["status"], &read["user"], &read["tenant"]),
        (&json!(404), &json!(ann.uuid), &json!("default"))
    );
}

#[test]
fn a_flag_beats_a_variable_which_beats_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("twinward.toml");
    std::fs::write(&file, "allow-anonymous = true\nlog_level = \"error\"\noutbound = [\"none\"]").unwrap();
    let config = ["--config", file.to_str().unwrap()];
    let from_file = Server::with(&config);
    from_file.anonymous().get("types").is(200);
    assert_eq!(from_file.log(), "");
    let overridden = Server::custom(|command, _| {
        command
            .args(config)
            .env("TWINWARD_ALLOW_ANONYMOUS", "0")
            .env("TWINWARD_LOG_LEVEL", "warn")
            .args(["--log-level", "info"]);
    });
    overridden.anonymous().get("types").is(401);
    assert!(overridden.log().contains("serving"));

    for (text, fault) in [
        ("alow-anonymous = true", "is not a setting"),
        ("log-level = \"loud\"", "loud"),
        ("demo = ", "line 1"),
    ] {
        std::fs::write(&file, text).unwrap();
        let message = failure(twinward().arg("serve").args(config));
        assert!(message.contains(fault) && message.contains("twinward.toml"), "{message}");
    }
}

#[test]
fn the_description_of_the_api_and_the_health_check_are_open_and_whole() {
    let server = Server::start();
    let anonymous = server.anonymous();
    let document = anonymous.get("/openapi.json").is(200);
    for reference in
        document.text.split("#/components/schemas/").skip(1).map(|rest| rest.split('"').next().unwrap())
    {
        assert!(document.json()["components"]["schemas"].get(reference).is_some(), "{reference}");
    }
    assert_eq!(anonymous.get("/health").ok(), json!({"status": "ok"}));
}

#[test]
fn the_demo_prints_requests_that_get_different_answers() {
    let server = Server::with(&["--demo"]);
    let answers: Vec<_> = server
        .greeting
        .lines()
        .filter_map(|line| line.trim().strip_prefix("curl -u "))
        .map(|line| {
            let (credential, url) = line.split_once(' ').unwrap();
            let (login, password) = credential.split_once(':').unwrap();
            server
                .anonymous()
                .basic(login, password)
                .get(url.trim_matches('\'').strip_prefix(&server.url).unwrap())
                .ok()
        })
        .collect();
    let (meters, vans, routes) = (&answers[..3], &answers[3..6], &answers[6..]);
    assert_eq!(meters.iter().map(|answer| answer.as_array().unwrap().len()).collect::<Vec<_>>(), [5, 2, 1]);
    let seen: Vec<_> = vans
        .iter()
        .map(|van| (van["brand"].is_string(), van["location"]["coordinates"][1].as_f64()))
        .collect();
    assert_eq!(seen, [(true, Some(47.2352)), (true, None), (false, Some(47.23234))]);
    assert_eq!(
        routes.iter().map(|route| route["location"]["values"].as_array().unwrap().len()).collect::<Vec<_>>(),
        [6, 3]
    );
    assert!(!server.greeting.contains(PASSWORD));
}

#[test]
fn completions_name_the_commands_and_their_flags() {
    for shell in ["bash", "zsh", "fish"] {
        let script = crate::support::success(twinward().args(["completions", shell]));
        assert!(script.contains("restore") && script.contains("tenant-idle"), "{shell}");
    }
}
