//! `twinward import`.

use std::path::Path;

use serde_json::{Value, json};

use crate::support::{PASSWORD, Server, twinward};

pub(crate) struct Run {
    pub(crate) succeeded: bool,
    pub(crate) summary: String,
    pub(crate) faults: String,
}

pub(crate) fn import(server: &Server, login: &str, flags: &[&str], file: &Path) -> Run {
    let mut command = twinward();
    command.args(["import", "--url", &server.url, "--user", login]).env("TWINWARD_PASSWORD", PASSWORD);
    let output = command.args(flags).arg(file).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap().trim().to_owned();
    Run { succeeded: output.status.success(), summary: text(output.stdout), faults: text(output.stderr) }
}

pub(crate) fn import_bytes(server: &Server, flags: &[&str], name: &str, bytes: &[u8]) -> Run {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), bytes).unwrap();
    import(server, "admin", flags, &folder.path().join(name))
}

fn entities() -> [Value; 2] {
    [
        json!({"id": "urn:1", "type": "T", "name": "Café 🚲 }]"}),
        json!({"id": "urn:2", "type": "T", "name": "x"}),
    ]
}

#[test]
fn every_layout_and_encoding_gives_the_same_entities() {
    let server = Server::start();
    let [first, second] = entities();
    let layouts = [
        format!("{:#}", json!(entities())),
        format!("{first}\n\n{second}\n"),
        format!("{first:#}\n{second:#}"),
        format!("{:#}", json!({"@graph": entities(), "@context": {}})),
    ];
    let encodings: [fn(&str) -> Vec<u8>; 5] = [
        |text| text.into(),
        |text| format!("\u{feff}\r\n{}", text.replace('\n', "\r\n")).into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    for (layout, encode) in layouts.iter().flat_map(|layout| encodings.map(|encode| (layout, encode))) {
        let run = import_bytes(&server, &[], "data.json", &encode(layout));
        assert!(run.succeeded && run.summary == "2 imported, 0 failed", "{layout}: {}", run.faults);
        assert_eq!(server.admin().get("entities?type=T&format=keyValues").ok(), json!(entities()));
        server.admin().delete("entities?type=T").is(204);
    }
}

#[test]
fn the_context_of_a_graph_applies_to_its_entities() {
    let server = Server::start();
    let context = json!({"name": "http://example.org/name"});
    let [first, second] = entities();
    for document in
        [json!({"@context": context, "@graph": [first]}), json!({"@graph": [second], "@context": context})]
    {
        assert!(import_bytes(&server, &[], "graph.jsonld", document.to_string().as_bytes()).succeeded);
    }
    assert_eq!(server.admin().find("attrs=http://example.org/name"), ["urn:1", "urn:2"]);
}

#[test]
fn bad_entities_are_reported_by_place_and_the_good_ones_go_in() {
    let server = Server::start();
    let lines: [&[u8]; 7] = [
        br#"{"id": "urn:cut", "type": "#,
        br#"{"id": "urn:1", "type": "T"}"#,
        br#"{"id": "urn:bad", "type": "T", "owner": {"object": "no uri"}}"#,
        b"{\"id\": \"urn:latin\", \"type\": \"T\", \"name\": \"Caf\xE9\"}",
        br#"{"type": "T"}"#,
        br#"{"id": "urn:1", "type": "T"}"#,
        br#"{"id": "urn:2", "type": "T"}"#,
    ];
    let run = import_bytes(&server, &[], "data.jsonl", &lines.join(&b'\n'));
    assert_eq!((run.succeeded, run.summary.as_str()), (false, "2 imported, 5 failed"));
    for fault in [
        "data.jsonl:1: entity 1: invalid JSON on line 1",
        "data.jsonl:3: entity 3 \"urn:bad\": owner.object: \"no uri\" is not a URI",
        "data.jsonl:4: entity 4: line 4 is not UTF-8",
        "data.jsonl:5: entity 5: id: is missing",
        "data.jsonl:6: entity 6 \"urn:1\": the id urn:1 is taken",
    ] {
        assert!(run.faults.contains(fault), "{fault} is not in:\n{}", run.faults);
    }
    assert_eq!(server.admin().find("type=T"), ["urn:1", "urn:2"]);
}

#[test]
fn a_file_larger_than_a_batch_can_be_imported_again() {
    let server = Server::start();
    let file = |value: u32| {
        (0..2500)
            .map(|number| format!("{}\n", json!({"id": format!("urn:{number}"), "type": "T", "a": value})))
            .collect::<String>()
    };
    assert_eq!(import_bytes(&server, &[], "a.jsonl", file(1).as_bytes()).summary, "2500 imported, 0 failed");
    assert_eq!(
        import_bytes(&server, &["--existing", "update"], "a.jsonl", file(2).as_bytes()).summary,
        "2500 imported, 0 failed"
    );
    assert_eq!(server.admin().get("entities?q=a==2&count=true").header("NGSILD-Results-Count"), "2500");
}

#[test]
fn a_wrong_credential_tenant_or_file_is_named() {
    let server = Server::start();
    let missing = Path::new("no-such-file.json");
    for (run, fault) in [
        (import(&server, "nobody", &[], missing), "wrong login or password"),
        (import(&server, "admin", &["--tenant", "nowhere"], missing), "there is no tenant nowhere"),
        (import(&server, "admin", &[], missing), "no-such-file.json: "),
        (import_bytes(&server, &[], "a.json.gz", b"\x1F\x8B\x08\x00"), "compressed"),
    ] {
        assert!(!run.succeeded && run.faults.contains(fault), "{}", run.faults);
    }
}

#[test]
fn nothing_around_a_graph_is_dropped_in_silence() {
    let server = Server::start();
    let graph = |id: &str| format!(r#""@graph": [{{"id": "{id}", "type": "T"}}]"#);
    for (text, summary, fault) in [
        (format!("{{{}}}\n{{{}}}", graph("urn:1"), graph("urn:2")), "2 imported, 0 failed", ""),
        (r#"{"@graph": {"id": "urn:3", "type": "T"}}"#.to_owned(), "1 imported, 0 failed", ""),
        (
            format!(r#"{{"id": "urn:outer", {}}}"#, graph("urn:4")),
            "1 imported, 1 failed",
            "\"id\" stands beside @graph",
        ),
        (
            format!(r#"{{"@context": {{}}, {}, {}}}"#, graph("urn:5"), graph("urn:6")),
            "1 imported, 1 failed",
            "appears twice",
        ),
        (format!(r#"{{"@context": {{}}, {}, "x""#, graph("urn:7")), "1 imported, 1 failed", "invalid JSON"),
    ] {
        let run = import_bytes(&server, &[], "graph.json", text.as_bytes());
        assert!(
            run.summary == summary && run.faults.contains(fault),
            "{text}: {} {}",
            run.summary,
            run.faults
        );
    }
    let units = r#"{"id": "urn:8", "type": "T", "a": "?"}"#
        .encode_utf16()
        .map(|unit| if unit == u16::from(b'?') { 0xD800 } else { unit });
    assert!(
        import_bytes(&server, &[], "a.json", &units.flat_map(u16::to_le_bytes).collect::<Vec<_>>())
            .faults
            .contains("faulty UTF-16")
    );
}

#[test]
fn turtle_brings_avatars_and_an_ontology() {
    let server = Server::start();
    let turtle = |speed: u32| {
        format!(
            "\u{feff}@prefix : <urn:x:> .\r\n:Taxi <http://www.w3.org/2000/01/rdf-schema#subClassOf> :Car .\r\n\
             :one a :Taxi .\r\n:bad :count \"many\"^^<http://www.w3.org/2001/XMLSchema#int> .\r\n:one :speed {speed} .\r\n"
        )
    };
    let run = import_bytes(
        &server,
        &[],
        "cars.ttl",
        &turtle(1).encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    );
    assert_eq!((run.succeeded, run.summary.as_str()), (false, "1 imported, 1 failed"));
    assert!(
        run.faults.contains("cars.ttl: avatar 2 \"urn:x:bad\": urn:x:count: \"many\" is not a value"),
        "{}",
        run.faults
    );
    assert_eq!(
        import_bytes(&server, &["--existing", "replace"], "cars.ttl", turtle(2).as_bytes()).summary,
        "1 imported, 1 failed"
    );
    let query =
        json!({"query": {"$classes": {"$contains": "urn:x:Car", "$inheritance": true}, "urn:x:speed": 2}});
    assert_eq!(server.admin().found(query), ["urn:x:one"]);
    let run = import_bytes(&server, &[], "cut.ttl", b"<urn:a> <urn:b> 1 .\n<urn:a> <urn:c> .");
    assert!(
        run.summary == "0 imported, 1 failed" && run.faults.contains("cut.ttl: invalid Turtle on line 2"),
        "{}",
        run.faults
    );
}
