//! Random requests, aimed at what is hidden.

use fastrand::Rng;
use serde_json::{Value, json};
use twinward_model::Iri;

use super::world::{CELL, any_id};
use crate::support::{Client, PUBLIC, Reply, avatar, encode, update};

const NAMES: [&str; 13] = [
    "brand", "fuel", "note", "knows", "secret", "pinCode", "pinExtra", "driver", "speed", "plate",
    "location", "home", "unique",
];

#[derive(Debug)]
pub(super) struct Request {
    method: &'static str,
    path: String,
    body: Option<Value>,
    accept: &'static str,
}

impl Request {
    fn new(method: &'static str, path: impl Into<String>, body: Option<Value>) -> Self {
        Self { method, path: path.into(), body, accept: "application/json" }
    }

    pub(super) fn may_write(&self) -> bool {
        self.method != "GET"
    }

    pub(super) fn send(&self, client: &Client, with_turtle: bool) -> Reply {
        let client = if self.path.contains("shared") { &client.tenant("home") } else { client };
        let client = if self.path.starts_with("/console") { &client.in_browser() } else { client };
        let client = client
            .header("Accept", if self.accept == "text/turtle" && !with_turtle { "*/*" } else { self.accept });
        client
            .try_send(self.method, &self.path, self.body.as_ref().map(|body| body.to_string().into()))
            .unwrap()
    }
}

fn pick<T: Clone>(rng: &mut Rng, items: &[T]) -> T {
    items[rng.usize(..items.len())].clone()
}

fn place(rng: &mut Rng) -> Value {
    json!([(rng.f64() - 0.5) * CELL, rng.f64() * 2.0 * CELL])
}

fn term(rng: &mut Rng) -> String {
    let (name, number, other) = (pick(rng, &NAMES), rng.u8(..80), any_id(rng));
    let terms = [
        name.to_owned(),
        format!("{name}>{number}"),
        format!("speed<{}", number / 20 * 20),
        format!("{name}!={number}"),
        format!("{name}=={other}"),
        format!("{name}~=[0-4]"),
        format!("speed.gear>{}", number % 4),
        "speed.observedAt>2024-01-01T10:30:00Z".to_owned(),
        format!("knows{{{name}}}"),
        format!("driver{{fuel}}>{number}"),
    ];
    pick(rng, &terms)
}

fn filter(rng: &mut Rng) -> String {
    let (name, geo) = (pick(rng, &NAMES), pick(rng, &["location", "home"]));
    let filters = [
        format!("q={}", encode(&term(rng))),
        format!("q={}", encode(&[term(rng), term(rng)].join(pick(rng, &[";", "|"])))),
        format!("type={}&scopeQ=/City", pick(rng, &["*", "Car", "Secret"])),
        format!("type=*&id={},{}", any_id(rng), any_id(rng)),
        format!("attrs={name}"),
        format!(
            "geoproperty={geo}&georel=near;maxDistance=={}&geometry=Point&coordinates={}",
            rng.u32(100..900),
            place(rng)
        ),
    ];
    pick(rng, &filters)
}

pub(super) fn ngsi_ld_read(rng: &mut Rng) -> Request {
    let (name, id) = (pick(rng, &NAMES), any_id(rng));
    let shape = pick(
        rng,
        &[
            "options=sysAttrs",
            "format=keyValues",
            "format=concise",
            "join=inline&joinLevel=2&options=sysAttrs",
            "join=flat",
        ],
    );
    let orders = [
        format!("{name};desc"),
        "modifiedAt".to_owned(),
        "speed.modifiedAt".to_owned(),
        format!("location;dist-asc&orderFrom={}", place(rng)),
    ];
    let paths = [
        format!("entities?{}&{shape}&count=true&limit={}&offset={}", filter(rng), rng.u8(1..6), rng.u8(..3)),
        format!("entities?{}&limit=2", filter(rng)),
        format!("entities?type=*&orderBy={}&pick=id", pick(rng, &orders)),
        format!("entities/{id}?{shape}"),
        format!("entities/{id}?{}={name}", pick(rng, &["attrs", "pick", "geometryProperty"])),
        pick(rng, &["types", "types?details=true", "types/Car", "types/Secret", "attributes?details=true"])
            .to_owned(),
        format!("attributes/{name}"),
    ];
    let accept = pick(rng, &["application/json", "application/ld+json", "application/geo+json, */*;q=0.1"]);
    Request { accept, ..Request::new("GET", pick(rng, &paths), None) }
}

pub(super) fn ngsi_ld_write(rng: &mut Rng) -> Request {
    let (name, id) = (pick(rng, &NAMES), any_id(rng));
    let values = [
        json!(rng.u8(..80)),
        json!({"object": any_id(rng)}),
        json!("urn:ngsi-ld:null"),
        json!({"value": 1, "datasetId": "urn:d"}),
    ];
    // Using a relationship's name for a property, or the reverse, where a pattern hides it, is a stated exception.
    let value = if name.starts_with("pin") { values[0].clone() } else { pick(rng, &values) };
    let (entity, change) = (format!("entities/{id}"), json!({name: value}));
    match rng.u8(..10) {
        0 => Request::new("PATCH", entity, Some(change)),
        1 => Request::new("PATCH", format!("{entity}/attrs"), Some(change)),
        2 => Request::new("POST", format!("{entity}/attrs?options=noOverwrite"), Some(change)),
        3 => Request::new(pick(rng, &["PATCH", "PUT"]), format!("{entity}/attrs/{name}"), Some(value)),
        4 => Request::new("DELETE", format!("{entity}/attrs/{name}?deleteAll=true"), None),
        5 => Request::new(
            "PUT",
            entity,
            Some(json!({"type": pick(rng, &["Car", "Meter"]), "scope": "/City", name: value})),
        ),
        6 => Request::new("DELETE", format!("{}{entity}", pick(rng, &["", "temporal/"])), None),
        7 => Request::new(
            "POST",
            pick(rng, &["entityOperations/merge", "entityOperations/update"]),
            Some(json!([{"id": id, name: value}])),
        ),
        8 => Request::new("DELETE", format!("entities?{}", filter(rng)), None),
        _ => Request::new(
            "POST",
            "entities",
            Some(json!({"id": format!("urn:own:{}", rng.u8(..4)), "type": "Car", "knows": {"object": id}})),
        ),
    }
}

pub(super) fn history_read(rng: &mut Rng) -> Request {
    let (name, id, time) = (pick(rng, &NAMES), any_id(rng), format!("2024-01-01T10:{:02}:00Z", rng.u8(..60)));
    let windows = [
        format!("timerel={}&timeAt={time}", pick(rng, &["before", "after"])),
        format!(
            "timerel=after&timeAt={time}&timeproperty={}",
            pick(rng, &["createdAt", "modifiedAt", "deletedAt"])
        ),
    ];
    let window = pick(rng, &windows);
    let shape = pick(
        rng,
        &[
            "options=sysAttrs",
            "lastN=1&options=sysAttrs",
            "format=temporalValues",
            "format=aggregatedValues&aggrMethods=totalCount,distinctCount",
        ],
    );
    let paths = [
        format!("temporal/entities/{id}?{shape}"),
        format!("temporal/entities/{id}?{window}&{shape}"),
        format!("temporal/entities/{id}?attrs={name}&format=aggregatedValues&aggrMethods=max"),
        format!("temporal/entities?{}&{window}&{shape}&count=true&limit={}", filter(rng), rng.u8(1..6)),
        format!("temporal/entities?type=*&{window}&orderBy={name};desc&pick=id"),
    ];
    Request::new("GET", pick(rng, &paths), None)
}

pub(super) fn history_write(rng: &mut Rng) -> Request {
    let (name, id) = (pick(rng, &NAMES), any_id(rng));
    let (history, instance) = (
        format!("temporal/entities/{id}"),
        json!({"value": rng.u8(..80), "observedAt": "2024-01-01T10:30:00Z"}),
    );
    match rng.u8(..3) {
        0 => Request::new("POST", format!("{history}/attrs"), Some(json!({name: [instance]}))),
        1 => Request::new("DELETE", format!("{history}/attrs/{name}?deleteAll=true"), None),
        _ => Request::new(
            "DELETE",
            format!("{history}/attrs/{name}/urn:ngsi-ld:Instance:{}", Iri::uuid_of(name)),
            None,
        ),
    }
}

fn find(rng: &mut Rng) -> Value {
    let (name, relation, geo) =
        (pick(rng, &NAMES), pick(rng, &["knows", "driver"]), pick(rng, &["location", "home"]));
    let point = json!({"type": "Point", "coordinates": place(rng)});
    let queries = [
        json!({name: {"$exists": rng.bool()}}),
        json!({name: {"$gt": rng.u8(..80)}}),
        json!({"$classes": "Secret"}),
        json!({"$domain": "urn:hidden"}),
        json!({geo: {"$distance": {"$geometry": point, "$lt": rng.u32(100..900)}}}),
        json!([{"$alias": "a", format!("->{relation}"): "b"}, {"$alias": "b"}]),
        json!([{"$alias": "a", format!("<-{relation}"): "b"}, {"$alias": "b", "fuel": {"$gt": rng.u8(..80)}}]),
        json!([{"$alias": "a", geo: {"$distance": {"$alias": "b", "$lt": rng.u32(1..600)}}}, {"$alias": "b", "$iri": any_id(rng)}]),
    ];
    match pick(rng, &queries) {
        blocks @ Value::Array(_) => json!({"query": blocks, "return": "a"}),
        block => json!({"query": block}),
    }
}

pub(super) fn avatar_read(rng: &mut Rng) -> Request {
    let request = match rng.u8(..4) {
        0 => Request::new("GET", avatar(&any_id(rng)), None),
        1 => Request::new("POST", "/avatars/count", Some(find(rng))),
        _ => Request::new("POST", format!("/avatars/find?size={}", rng.u8(1..6)), Some(find(rng))),
    };
    Request { accept: pick(rng, &["application/json", "text/turtle"]), ..request }
}

pub(super) fn avatar_write(rng: &mut Rng) -> Request {
    let (id, edge) = (
        any_id(rng),
        json!({"_label": pick(rng, &["knows", "driver", "secret"]), "_targetIRI": any_id(rng)}),
    );
    let changes = [
        json!({"_iri": id, pick(rng, &NAMES): rng.u8(..80)}),
        json!({"_iri": id, "_outE": [edge]}),
        json!({"_iri": id, "_visibility": 0}),
    ];
    let (verb, change) = (pick(rng, &["set", "unset", "replace"]), pick(rng, &changes));
    match rng.u8(..8) {
        0 => Request::new("DELETE", avatar(&id), None),
        1 => Request::new("POST", "/avatars/delete", Some(find(rng))),
        2 => Request::new("PUT", format!("/batch/avatars/update/{verb}"), Some(json!([change]))),
        _ => Request::new("PUT", update(verb, &id), Some(change)),
    }
}

fn xpath(rng: &mut Rng) -> String {
    let (name, id, number) = (pick(rng, &NAMES), any_id(rng), rng.u8(..4));
    let predicates = [
        String::new(),
        String::new(),
        "[secret]".to_owned(),
        format!("[.//state={number}]"),
        "[@room='b']".to_owned(),
        format!("[count(../*)>{number}]"),
        format!("[string-length(.)>{number}]"),
        format!("[{}]", pick(rng, &["1", "2", "last()"])),
        format!("[/data/devices/safe/state>{number}]"),
        format!("[{name}>{}]", rng.u8(..80)),
        format!("[/data/twins/{id}/{name}]"),
    ];
    let (device, part) = (
        pick(rng, &["devices/lamp", "devices/fan", "devices/safe", "sensors/door", "*/*"]),
        pick(rng, &["state", "state", "secret", "log/line", "*"]),
    );
    let (predicate, twin) = (pick(rng, &predicates), format!("twins/{id}"));
    let paths = [
        format!("{device}{predicate}"),
        format!("{device}{predicate}/{part}"),
        format!("{device}/{part}{predicate}"),
        format!("{device}/{part}"),
        format!("/{}{predicate}", pick(rng, &["state", "secret", "line"])),
        format!("{}{predicate}", pick(rng, &["twins/*", &twin])),
        format!("{twin}/{name}"),
    ];
    pick(rng, &paths)
}

pub(super) fn tree_read(rng: &mut Rng) -> Request {
    let path = match rng.u8(..4) {
        0 => format!("/evaluate/{}(/data/{})", pick(rng, &["count", "string"]), xpath(rng)),
        _ => format!("/data/{}?.VARIANT={}", xpath(rng), pick(rng, &["", "multi", "multi", "ref"])),
    };
    Request {
        accept: pick(rng, &["application/json", "application/xml", "text/plain"]),
        ..Request::new("GET", path, None)
    }
}

pub(super) fn tree_write(rng: &mut Rng) -> Request {
    let bodies =
        [json!({}), json!({"state": rng.u8(..4)}), json!({"line": 1}), json!({"secret": {}, "@room": "a"})];
    let method = pick(rng, &["PUT", "PUT", "POST", "DELETE"]);
    Request::new(method, format!("/data/{}", xpath(rng)), (method != "DELETE").then(|| pick(rng, &bodies)))
}

/// Sent to the spy's own tenant.
pub(super) fn shared(rng: &mut Rng) -> Request {
    match rng.u8(..3) {
        0 => Request::new("GET", format!("/shared?count=true&offset={}", rng.u8(..6)), None),
        1 => Request::new("POST", "/avatars/count?shared=true", Some(find(rng))),
        _ => {
            Request::new("POST", format!("/avatars/find?shared=true&index={}", rng.u8(..20)), Some(find(rng)))
        }
    }
}

pub(super) fn management(rng: &mut Rng) -> Request {
    let id = any_id(rng);
    match rng.u8(..7) {
        6 => Request::new("PATCH", format!("/twins/{id}/access"), Some(json!({"guestTenants": ["third"]}))),
        0 => Request::new("GET", format!("/twins/{id}/access"), None),
        1 => {
            Request::new("PATCH", format!("/twins/{}/access", Iri::uuid_of(&id)), Some(json!({"acl": null})))
        }
        2 => Request::new(
            "GET",
            format!("auth/permissions/urn:ngsi-ld:Permission:own:{}", Iri::uuid_of(&id)),
            None,
        ),
        3 => Request::new(
            "POST",
            "auth/permissions",
            Some(json!({"assignee": "x", "action": "read", "target": {"id": id}})),
        ),
        4 => Request::new("POST", "/securitygroup", Some(json!({"avatars": [id]}))),
        _ => Request::new(
            "GET",
            format!("auth/permissions{}?action=read&details=true&count=true", pick(rng, &["", "/assigned"])),
            None,
        ),
    }
}

pub(super) fn insight(rng: &mut Rng) -> Request {
    let (id, action) = (any_id(rng), pick(rng, &["read", "find", "update", "delete", "admin"]));
    let attribute = pick(rng, &["secret", "speed", "pinCode", "location", "absent"]);
    let mut question = json!({
        "subject": {"type": "user", "id": "spy"},
        "action": {"name": action, "properties": if rng.bool() { json!({"attribute": attribute}) } else { json!({}) }},
        "resource": {"type": pick(rng, &["twin", "Car", "Meter"]), "id": id}
    });
    let grant = json!({"grant": {"assignee": PUBLIC, "action": "read", "target": {"id": id}}});
    match rng.u8(..8) {
        0..3 => Request::new("GET", format!("/twins/{id}/explanation?action={action}"), None),
        3 => Request::new("GET", format!("/twins/{id}/who-can?attribute={attribute}"), None),
        4 => Request::new("POST", "/what-if", Some(json!({"changes": [grant]}))),
        _ => {
            let route = pick(
                rng,
                &["evaluation", "evaluations", "search/resource", "search/action", "search/subject"],
            );
            question["evaluations"] = json!([{}, {"resource": {"type": "twin", "id": any_id(rng)}}]);
            Request::new("POST", format!("/access/v1/{route}"), Some(question))
        }
    }
}

pub(super) fn console(rng: &mut Rng) -> Request {
    let (id, q) = (any_id(rng), encode(&term(rng)));
    let pages = [
        format!("twins?q={q}"),
        format!("twins?q={q}&format=csv"),
        format!("twins/{id}"),
        format!("twins/{id}?values=now"),
        format!("explanation?twin={id}&action={}", pick(rng, &["read", "update", "admin"])),
    ];
    Request::new("GET", format!("/console/{}", pick(rng, &pages)), None)
}
