//! Avatars as Turtle, in and out.

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::support::{Client, PASSWORD, Server, avatar, rule, twinward, update};

const CAR: &str = "http://x.test/car";
const PREFIXES: &str = "@prefix : <http://x.test/> . @prefix iot: <http://orange-labs.fr/fog/ont/iot.owl#> .
    @prefix xsd: <http://www.w3.org/2001/XMLSchema#> . @prefix ngsi: <https://uri.etsi.org/ngsi-ld/> .\n";

fn turtle(client: &Client) -> Client {
    client.header("Content-Type", "text/turtle").header("Accept", "text/turtle")
}

/// Every kind of value, and text that would break out of a careless serializer.
fn awkward_car() -> Value {
    let odd = "\" . <urn:a> <urn:b> \"\"\" \\ \n\r\t\u{1} é 🚗";
    json!({
        "_iri": CAR, "_classes": ["http://x.test/Car"], "_visibility": 0, "brand": odd, "seats": 4, "mass": 1.5e-7, "whole": 2.0, "taxi": false,
        "tags": [odd, 1], "empty": [], "plan": {"a": null}, "label": {"languageMap": {"en": "car", "fr": ["auto", "voiture"]}},
        "built": {"@type": "DateTime", "@value": "2020-01-01T00:00:00Z"}, "fake": {"@type": "http://www.w3.org/2001/XMLSchema#int", "@value": "x"},
        "location": {"type": "Point", "coordinates": [1.5, 2]}, "http://orange-labs.fr/fog/ont/iot.owl#owner": "forged",
        "_outE": [
            {"_label": "http://www.w3.org/1999/02/22-rdf-syntax-ns#type", "_targetIRI": "http://x.test/Forged"},
            {"_label": "driver", "_targetIRI": "urn:ann", "since": 2020},
            {"_label": "parkedAt", "_targetIRI": "urn:garage"}
        ]
    })
}

/// The owner of the awkward car, and a user from whom all but its brand is hidden.
fn masked() -> (Server, Client, Client) {
    let server = Server::start();
    let (owner, user) = (server.user("owner", "PROVIDER"), server.user("user", "USER"));
    owner.post("/avatars", awkward_car()).is(201);
    let rules = [rule("Deny", "Read", [".*", "-*->"]), rule("Allow", "Update", ".brand")];
    let acl = owner.acl(json!([{"condition": {"$ne": ["$user.uuid", "$avatar.owner"]}, "rules": rules}]));
    owner.set_access(CAR, json!({"acl": acl})).is(204);
    (server, owner, user)
}

#[test]
fn turtle_becomes_attributes_and_edges() {
    let server = Server::start();
    let admin = server.admin();
    let car = r#":car a :Car ; :seats 4 ; :mass 1.5 ; :taxi true ; :tag "a", "b", "a" ; :name "car"@en, "auto"@fr ; :steps (2 1) ;
        :built "2020-01-01T00:00:00Z"^^xsd:dateTime ; :address [ :city "Lyon" ] ; :driver :ann ; iot:visibility 0 ;
        iot:hasProperty [ iot:label "brand" ; iot:type "Property" ; ngsi:hasValue "Ami" ] ;
        iot:hasRelationship [ iot:label "http://x.test/driver" ; ngsi:hasObject :ann ; :since 2020 ] ."#;
    turtle(&admin).send("POST", "/avatars", [PREFIXES, car].concat()).is(201);
    assert_eq!(
        admin.values(CAR),
        json!({
            "http://x.test/seats": 4, "http://x.test/mass": 1.5, "http://x.test/taxi": true, "http://x.test/tag": ["a", "b"],
            "http://x.test/name": {"languageMap": {"en": "car", "fr": "auto"}}, "http://x.test/steps": [2, 1],
            "http://x.test/built": {"@type": "DateTime", "@value": "2020-01-01T00:00:00Z"}, "http://x.test/address": {"http://x.test/city": "Lyon"},
            "http://x.test/driver": "http://x.test/ann", "brand": "Ami"
        })
    );
    let shown = admin.get(&avatar(CAR)).ok();
    assert_eq!((&shown["_visibility"], &shown["_outE"][0]["http://x.test/since"]), (&json!(0), &json!(2020)));
    assert_eq!(
        turtle(&admin)
            .send("POST", "/batch/avatars", [PREFIXES, ":a :p 1 . :b :p 2 ."].concat())
            .is(201)
            .json()[1]["iri"],
        "http://x.test/b"
    );
}

#[test]
fn faulty_turtle_is_refused() {
    let server = Server::start();
    let admin = turtle(&server.admin());
    for (text, fault) in [
        (":a :p .", "invalid Turtle on line 3"),
        (":a :p 1 . :b :p 1 .", "describes 2 avatars"),
        (":a :p _:x . _:x :p _:x .", "a blank node is used twice"),
        ("[] :p 1 .", "an avatar needs an IRI"),
        (":a :p \"NaN\"^^xsd:double .", "http://x.test/p: \"NaN\" is not a value"),
        (":A a <http://www.w3.org/2002/07/owl#Class> .", "/ontologies"),
    ] {
        admin.send("POST", "/avatars", [PREFIXES, text].concat()).fails(400, fault);
    }
}

#[test]
fn what_is_written_as_turtle_reads_back_the_same() {
    let (_server, owner, _) = masked();
    let (before, text) = (owner.entity(CAR), turtle(&owner).get(&avatar(CAR)).is(200).text);
    owner.put(&update("replace", CAR), json!({})).is(204);
    turtle(&owner).send("PUT", &update("replace", CAR), text).is(204);
    assert_eq!(owner.entity(CAR), before);
}

#[test]
fn a_denied_attribute_is_a_listed_placeholder_that_is_never_written_back() {
    let (_server, owner, user) = masked();
    let (before, text) = (owner.entity(CAR), turtle(&user).get(&avatar(CAR)).is(200).text);
    for shown in [
        "default-context/seats> 0 ;",
        "default-context/taxi> false ;",
        "iot:obfuscation",
        "<https://uri.etsi.org/ngsi-ld/location> .",
    ] {
        assert!(text.contains(shown), "{shown} is not in {text}");
    }
    for secret in ["voiture", "1.5", "2020-01", "driver", "garage", "forged"] {
        assert!(!text.contains(secret), "{secret} is in {text}");
    }
    turtle(&user).send("PUT", &update("replace", CAR), text).is(204);
    assert_eq!(owner.entity(CAR), before);
}

/// The triples that Raptor reads, as N-Triples.
fn raptor(turtle: &str) -> String {
    let mut command = Command::new("rapper");
    command.args(["--quiet", "--input", "turtle", "--output", "ntriples", "-", "http://base.invalid/"]);
    let mut process =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    process.stdin.take().unwrap().write_all(turtle.as_bytes()).unwrap();
    let output = process.wait_with_output().unwrap();
    assert!(
        output.status.success() && output.stderr.is_empty(),
        "{}\n{turtle}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

#[test]
#[ignore = "needs rapper, from Raptor"]
fn an_independent_parser_reads_the_output_and_finds_nothing_forged() {
    let (_server, owner, user) = masked();
    owner
        .post(
            "/avatars",
            json!({"_iri": "http://orange-labs.fr/fog/ont/iot.owl#odd.", "_visibility": 0, "a": 1}),
        )
        .is(201);
    for (client, placeholders) in [(&owner, 0), (&user, 12)] {
        let triples = raptor(
            &turtle(client)
                .header("Content-Type", "application/json")
                .post("/avatars/find", json!({"query": {}}))
                .is(200)
                .text,
        );
        let count = |start: &str| triples.lines().filter(|line| line.starts_with(start)).count();
        assert_eq!(count("<http://x.test/car> <http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"), 1);
        assert_eq!(count("<http://x.test/car> <http://orange-labs.fr/fog/ont/iot.owl#owner>"), 1);
        assert_eq!((count("<urn:a>"), count("<http://orange-labs.fr/fog/ont/iot.owl#odd.>")), (0, 6));
        assert_eq!(triples.matches("iot.owl#attribute>").count(), placeholders, "{triples}");
    }
}

#[test]
fn an_import_reports_a_thing_without_an_iri_even_beside_a_schema() {
    let (server, folder) = (Server::start(), tempfile::tempdir().unwrap());
    let file = folder.path().join("rooms.ttl");
    let text = "@prefix : <urn:x:> . @prefix owl: <http://www.w3.org/2002/07/owl#> .
        :Room a owl:Class . [] a owl:AllDisjointClasses . :hall a :Room .";
    for (more, is_whole) in [("", true), ("[] a :Lamp .", false)] {
        std::fs::write(&file, format!("{text} {more}")).unwrap();
        let flags = [
            "import",
            "--url",
            &server.url,
            "--user",
            "admin",
            "--password",
            PASSWORD,
            "--existing",
            "update",
        ];
        let output = twinward().args(flags).arg(&file).output().unwrap();
        assert_eq!(output.status.success(), is_whole, "{output:?}");
        assert_eq!(String::from_utf8_lossy(&output.stderr).contains("needs an IRI"), !is_whole);
    }
}
