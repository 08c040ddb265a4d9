use serde_json::json;

use super::*;

fn process(context: Json) -> Context {
    Context::process(&context, &Documents::new()).unwrap()
}

fn fault(context: Json, documents: &Documents) -> String {
    match Context::process(&context, documents) {
        Err(Unresolved::Invalid(fault)) => fault.to_string(),
        other => panic!("expected a fault, got {:?}", other.map(|context| context.term_count())),
    }
}

#[test]
fn core_terms_win_wherever_the_core_is_listed() {
    let own = json!({"location": "http://example.org/place", "where": "ngsi-ld:location", "@vocab": "http://example.org/"});
    let context = process(json!([CORE_URL, own]));
    assert_eq!(context.expand("location").unwrap().as_str(), "https://uri.etsi.org/ngsi-ld/location");
    assert_eq!(context.compact("https://uri.etsi.org/ngsi-ld/location"), "location");
    assert_eq!(
        context.expand("speed").unwrap().as_str(),
        "https://uri.etsi.org/ngsi-ld/default-context/speed"
    );
}

#[test]
fn names_compact_to_what_expands_back() {
    let context =
        process(json!({"ex": "http://example.org/", "speed": "ex:velocity", "mass": {"@id": "ex:m"}}));
    for (iri, name) in [
        ("http://example.org/velocity", "speed"),
        ("http://example.org/m", "mass"),
        ("http://example.org/other", "ex:other"),
        ("http://example.com/other", "http://example.com/other"),
        ("https://uri.etsi.org/ngsi-ld/default-context/colour", "colour"),
        ("https://uri.etsi.org/ngsi-ld/default-context/speed", "ngsi-ld:default-context/speed"),
        ("https://uri.etsi.org/ngsi-ld/default-context/a:b", "ngsi-ld:default-context/a:b"),
    ] {
        assert_eq!(context.compact(iri), name);
        assert_eq!(context.expand(name).unwrap().as_str(), iri);
    }
}

#[test]
fn remote_contexts_are_asked_for_one_by_one() {
    let context = json!("http://example.org/a/outer.jsonld");
    let mut documents = Documents::new();
    for (url, document) in [
        (
            "http://example.org/a/outer.jsonld",
            json!({"@context": {"@import": "inner.jsonld", "speed": "ex:speed"}}),
        ),
        ("http://example.org/a/inner.jsonld", json!({"@context": {"ex": "http://example.org/"}})),
    ] {
        assert_eq!(Context::process(&context, &documents).unwrap_err(), Unresolved::Needs(url.into()));
        documents.insert(url.into(), Arc::new(document));
    }
    let context = Context::process(&context, &documents).unwrap();
    assert_eq!(context.expand("speed").unwrap().as_str(), "http://example.org/speed");
}

#[test]
fn hostile_contexts_are_refused() {
    let none = Documents::new();
    let chain = |length: usize, suffix: &str| -> Json {
        let links = (0..length).map(|n| (format!("t{n}"), json!(format!("t{}:{suffix}/", n + 1))));
        Json::Object(links.collect())
    };
    assert!(fault(chain(20_000, "x"), &none).contains("through over 10 terms"));
    assert!(fault(chain(5, &"x".repeat(1000)), &none).contains("more than 2048 bytes"));
    assert!(fault(json!({"a": "b:x", "b": "a:x"}), &none).contains("in a loop"));
    assert!(
        fault(json!({"a": {"@id": "http://example.org/a", "@context": {}}}), &none)
            .contains("a: NGSI-LD does not allow")
    );
    assert!(fault(json!(vec![json!({}); 65]), &none).contains("more than 64 parts"));
    assert!(fault(json!(7), &none).contains("expected a URL or an object"));
    assert!(fault(json!({"a": 7}), &none).contains("not valid JSON-LD"));

    let url = "http://example.org/self.jsonld";
    let documents = Documents::from([(url.to_owned(), Arc::new(json!({"@context": url})))]);
    assert!(fault(json!(url), &documents).contains("in a loop"));
}

#[test]
fn a_term_without_an_id_takes_the_vocabulary_beside_it() {
    let context = process(
        json!({"ex": "http://example.org/", "@vocab": "http://example.org/v/", "a": {"@type": "@id"}}),
    );
    assert_eq!(context.expand("a").unwrap().as_str(), "http://example.org/v/a");
}

#[test]
fn bad_names_are_refused() {
    let context = process(json!({"gone": null}));
    for name in ["", "a b", "a(b)", "a=b", "@graph", "gone", "id", "a\"b"] {
        assert!(context.expand(name).is_err(), "{name}");
    }
}
