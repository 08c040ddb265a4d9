//! Published entities and contexts, which are not part of this repository.
//!
//! `TWINWARD_TEST_DATA` names their folder; `docs/development.md` describes it.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use twinward_model::context::{Context, Documents};

use crate::import::import;
use crate::support::{Server, encode};

fn data(path: &str) -> PathBuf {
    PathBuf::from(
        std::env::var_os("TWINWARD_TEST_DATA").unwrap_or_else(|| panic!("TWINWARD_TEST_DATA is not set")),
    )
    .join(path)
}

fn read(path: &Path) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

/// Each example's file, verdict and reason.
fn verdicts() -> Vec<(PathBuf, String, String)> {
    let table = std::fs::read_to_string(data("smart-data-models/verdicts.tsv")).unwrap();
    let rows = table.lines().skip(1).map(|row| row.split('\t').collect::<Vec<_>>());
    rows.map(|row| (data("smart-data-models").join(row[0]), row[1].to_owned(), row[2].to_owned())).collect()
}

fn server() -> Server {
    Server::with(&["--contexts", data("contexts/contexts.json").to_str().unwrap()])
}

#[test]
#[ignore = "needs TWINWARD_TEST_DATA"]
fn valid_entities_read_back_equal_for_their_owner_and_are_absent_for_a_stranger_until_granted() {
    let server = server();
    let (owner, stranger) = (server.user("owner", "PROVIDER"), server.user("stranger", "USER"));
    let valid: Vec<_> =
        verdicts().into_iter().filter(|(_, verdict, reason)| verdict == "valid" && reason == "ok").collect();
    assert!(valid.len() > 60);
    for (file, ..) in valid {
        let run = import(&server, "owner", &[], &file);
        assert!(run.succeeded, "{}", run.faults);

        let mut expected = read(&file);
        let context = expected.as_object_mut().unwrap().remove("@context").unwrap();
        let id = expected["id"].as_str().unwrap();
        // A query by POST can carry the whole context, where a Link header could name only one URL.
        let query =
            json!({"type": "Query", "entities": [{"type": expected["type"], "id": id}], "@context": context});
        let found_by = |client: &crate::support::Client| {
            client.json_ld().post("entityOperations/query", query.clone()).ok()
        };
        assert_eq!(found_by(&owner), json!([expected]), "{}", file.display());
        assert_eq!(found_by(&stranger), json!([]));
        stranger.get(&format!("entities/{}", encode(id))).is(404);
        owner.grant(&stranger.uuid, "read", json!({"id": id}));
        assert_eq!(found_by(&stranger), json!([expected]));
        // Two of the examples share an id.
        owner.delete(&format!("temporal/entities/{}", encode(id))).is(204);
    }
}

#[test]
#[ignore = "needs TWINWARD_TEST_DATA"]
fn invalid_entities_are_refused_with_a_field_that_the_verdict_names() {
    let server = server();
    let admin = server.admin().json_ld();
    let mut refused = 0;
    for (file, verdict, reason) in verdicts().into_iter().filter(|(_, _, reason)| reason != "ok") {
        let reply = admin.send("POST", "entities", std::fs::read(&file).unwrap());
        assert!([201, 400].contains(&reply.status), "{}: {}", file.display(), reply.text);
        if verdict == "invalid" {
            let detail = reply.is(400).json()["detail"].as_str().unwrap().to_owned();
            let field = detail.split([':', '.']).next().unwrap();
            assert!(reason.contains(field), "{}: {detail}, but the verdict is {reason}", file.display());
            refused += 1;
        }
    }
    assert!(refused > 15);
}

/// Compares the built-in table for `url` with the published document, and returns the terms that differ.
fn differing_terms(url: &str, file: &Path) -> Vec<String> {
    let built_in = Context::process(&json!(url), &Documents::new()).unwrap();
    let published = read(file)["@context"].as_object().unwrap().clone();
    let differs = |(term, definition): &(&String, &Value)| {
        let iri = definition.get("@id").unwrap_or(definition).as_str().unwrap();
        let prefixed = iri
            .split_once(':')
            .and_then(|(prefix, rest)| Some(format!("{}{rest}", published.get(prefix)?.as_str()?)));
        !iri.starts_with('@') && built_in.expand(term).unwrap().as_str() != prefixed.as_deref().unwrap_or(iri)
    };
    published
        .iter()
        .filter(|(term, _)| !term.starts_with('@'))
        .filter(differs)
        .map(|(term, _)| term.clone())
        .collect()
}

#[test]
#[ignore = "needs TWINWARD_TEST_DATA"]
fn the_built_in_contexts_match_the_published_ones() {
    let map = read(&data("contexts/contexts.json"));
    let mut compared = 0;
    for (url, file) in map.as_object().unwrap().iter().map(|(url, file)| (url, file.as_str().unwrap())) {
        // One table, that of v1.9, serves all versions. These are the terms that ETSI has since changed or dropped.
        let expected: &[&str] = match file {
            "core/ngsi-ld-core-context-v1.9.jsonld"
            | "core/ngsi-ld-core-context-v1.6.jsonld"
            | "core/ngsi-ld-core-context-v1.5.jsonld" => &[],
            "core/ngsi-ld-core-context-v1.8.jsonld" => {
                &["attributeCount", "attributeDetails", "objectsLists"]
            }
            "core/ngsi-ld-core-context-v1.7.jsonld" => {
                &["VocabularyProperty", "attributeCount", "attributeDetails"]
            }
            "core/ngsi-ld-core-context-v1.4.jsonld" | "core/ngsi-ld-core-context-v1.3.jsonld" => {
                &["attributeCount", "attributeDetails"]
            }
            "core/ngsi-ld-core-context.jsonld" => &[
                "title",
                "name",
                "description",
                "expires",
                "properties",
                "relationships",
                "start",
                "end",
                "geometry",
                "coordinates",
                "time",
                "endTime",
            ],
            "egm/authorization.jsonld" => &[],
            _ => continue,
        };
        assert_eq!(differing_terms(url, &data("contexts").join(file)), expected, "{url}");
        compared += 1;
    }
    assert_eq!(compared, 10);
    let published = read(&data("contexts/core/ngsi-ld-core-context-v1.9.jsonld"));
    assert_eq!(
        Context::core().term_count(),
        published["@context"].as_object().unwrap().keys().filter(|key| !key.starts_with('@')).count()
    );
}

#[test]
#[ignore = "needs TWINWARD_TEST_DATA"]
fn every_published_context_resolves() {
    let server = server();
    for url in read(&data("contexts/contexts.json")).as_object().unwrap().keys() {
        // That one uses scoped contexts, which NGSI-LD forbids.
        let expected = if url.contains("data-integrity") { 400 } else { 200 };
        assert_eq!(server.admin().linking(url).get("types").status, expected, "{url}");
    }
}
