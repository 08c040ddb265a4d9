//! The temporal API, and what today's rules leave of it.

use serde_json::{Value, json};

use crate::support::{Client, Server, blur, eventually, rule, update};

const CAR: &str = "temporal/entities/urn:car";
const ALWAYS: &str = "timerel=after&timeAt=2000-01-01T00:00:00Z";

fn at(minute: u8) -> String {
    format!("2024-01-01T10:{minute:02}:00Z")
}

fn observed(value: impl serde::Serialize, minute: u8) -> Value {
    json!({"value": value, "observedAt": at(minute)})
}

/// The owner of a car whose speed and pin were observed once a minute.
fn driven(flags: &[&str], speeds: &[u8]) -> (Server, Client) {
    let server = Server::with(flags);
    let owner = server.user("owner", "PROVIDER");
    owner.create(json!({"id": "urn:car", "type": "Car"}));
    for (minute, speed) in (0..).zip(speeds) {
        owner
            .post(
                "entities/urn:car/attrs",
                json!({"speed": observed(speed, minute), "pin": observed(minute, minute)}),
            )
            .is(204);
    }
    (server, owner)
}

#[test]
fn windows_last_n_and_temporal_values() {
    let (_server, owner) = driven(&[], &[10, 20, 30, 40]);
    for (query, speeds) in [
        (String::new(), json!([10, 20, 30, 40])),
        (format!("timerel=before&timeAt={}", at(2)), json!([10, 20])),
        (format!("timerel=after&timeAt={}", at(2)), json!([30, 40])),
        (format!("timerel=between&timeAt={}&endTimeAt={}", at(1), at(3)), json!([20, 30])),
        (format!("lastN=2&timerel=before&timeAt={}", at(3)), json!([30, 20])),
        (format!("timeproperty=createdAt&timerel=before&timeAt={}", at(9)), json!([])),
    ] {
        assert_eq!(owner.history("urn:car", "speed", &query), speeds, "{query}");
    }
    assert_eq!(
        owner.get(&format!("{CAR}?attrs=speed&lastN=1&format=temporalValues")).ok(),
        json!({"id": "urn:car", "type": "Car", "speed": {"type": "Property", "values": [[40, at(3)]]}})
    );
    for (query, cause) in [
        ("timerel=after", "go together"),
        ("lastN=0", "lastN"),
        ("timeproperty=x", "timeproperty"),
        ("format=aggregatedValues", "aggrMethods"),
    ] {
        owner.get(&format!("{CAR}?{query}")).fails(400, cause);
    }
}

#[test]
fn every_api_feeds_history_and_a_deletion_leaves_a_mark() {
    let (_server, owner) = driven(&[], &[]);
    owner.patch("entities/urn:car", json!({"fuel": 1})).is(204);
    owner
        .post("entityOperations/upsert?options=update", json!([{"id": "urn:car", "type": "Car", "fuel": 2}]))
        .is(204);
    for _ in 0..2 {
        owner.put(&update("set", "urn:car"), json!({"fuel": 3})).is(204);
    }
    owner.delete("entities/urn:car").is(204);
    assert_eq!(owner.history("urn:car", "fuel", ""), json!([1, 2, 3, "urn:ngsi-ld:null"]));
    assert_eq!(owner.history("urn:car", "fuel", ALWAYS), json!([]), "none was observed");
    assert!(owner.get(&format!("{CAR}?timeproperty=deletedAt")).ok()["fuel"][0]["deletedAt"].is_string());

    owner.create(json!({"id": "urn:car", "type": "Car", "fuel": 4}));
    assert_eq!(owner.history("urn:car", "fuel", "lastN=3"), json!([4, "urn:ngsi-ld:null", 3]));
    owner.delete(CAR).is(204);
    owner.create(json!({"id": "urn:car", "type": "Car", "fuel": 5}));
    assert_eq!(owner.history("urn:car", "fuel", ""), json!([5]));
}

#[test]
fn a_query_sees_only_the_instances_in_its_window() {
    let (_server, owner) = driven(&[], &[10, 90, 10]);
    owner.create(json!({"id": "urn:bus", "type": "Car", "speed": observed(50, 2), "location": observed(json!({"type": "Point", "coordinates": [1, 1]}), 2)}));
    let find = |minute, query| {
        owner.get(&format!("temporal/entities?timerel=after&timeAt={}&{query}", at(minute))).each("id")
    };
    assert_eq!(find(0, "q=speed>60"), ["urn:car"]);
    assert_eq!(find(2, "q=speed>40"), ["urn:bus"]);
    assert_eq!(find(0, "attrs=pin"), ["urn:car"]);
    assert_eq!(find(0, "georel=near;maxDistance==9&geometry=Point&coordinates=[1,1]"), ["urn:bus"]);
    assert_eq!(find(2, "type=Car&orderBy=speed;desc"), ["urn:bus", "urn:car"]);
    assert_eq!(find(3, "type=Car"), [""; 0]);
    let query = json!({"type": "Query", "entities": [{"type": "Car"}], "temporalQ": {"timerel": "before", "timeAt": at(2)}});
    assert_eq!(
        owner
            .post("temporal/entityOperations/query?count=true", query)
            .is(200)
            .header("NGSILD-Results-Count"),
        "1"
    );
}

#[test]
fn aggregates_are_by_period_and_an_unfit_method_is_refused() {
    let (_server, owner) = driven(&[], &[10, 20, 60]);
    let aggregate = |query| owner.get(&format!("{CAR}?format=aggregatedValues&{query}"));
    assert_eq!(
        aggregate("attrs=speed&aggrMethods=avg,max&aggrPeriodDuration=PT2M").ok()["speed"],
        json!({"type": "Property", "avg": [[15.0, at(0), at(2)], [60.0, at(2), at(4)]], "max": [[20, at(0), at(2)], [60, at(2), at(4)]]})
    );
    assert_eq!(aggregate("aggrMethods=sum").ok()["speed"]["sum"], json!([[90, at(0), at(2)]]));
    owner.patch("entities/urn:car", json!({"brand": "Ami"})).is(204);
    aggregate("aggrMethods=sum").fails(400, "sum does not suit the values of brand");
}

#[test]
fn a_truncated_answer_says_which_span_it_covers_in_full() {
    let (_server, owner) = driven(&["--history-limit", "3"], &[1, 2, 3, 4, 5]);
    owner.post(&format!("{CAR}/attrs"), json!({"fuel": [observed(9, 1), observed(8, 4)]})).is(204);
    for (query, range, fuel) in
        [("", format!("{}-{}/*", at(0), at(2)), 9), ("lastN=4", format!("{}-{}/4", at(4), at(2)), 8)]
    {
        let reply = owner.get(&format!("{CAR}?format=temporalValues&{query}")).is(206);
        assert_eq!(reply.header("Content-Range"), format!("date-time {range}"));
        let [speeds, fuels] =
            ["speed", "fuel"].map(|name| reply.json()[name]["values"].as_array().unwrap().clone());
        assert_eq!((speeds.len(), fuels.len(), &fuels[0][0]), (3, 1, &json!(fuel)));
    }
    assert_eq!(owner.history("urn:car", "speed", "lastN=3"), json!([5, 4, 3]));
}

#[test]
fn history_can_be_created_added_to_corrected_and_erased() {
    let server = Server::start();
    let owner = server.user("owner", "PROVIDER");
    let other = json!({"value": 7, "datasetId": "urn:d"});
    let history = json!({"id": "urn:car", "type": "Car", "speed": [observed(3, 3), observed(1, 1), other]});
    owner.post("temporal/entities", history).is(201);
    owner
        .post(
            "temporal/entities",
            json!({"id": "urn:car", "type": "Car", "speed": [observed(2, 2), observed(11, 1)]}),
        )
        .is(204);
    assert_eq!(owner.history("urn:car", "speed", ""), json!([11, 2, 3, 7]));

    let path = |position: usize| {
        format!(
            "{CAR}/attrs/speed/{}",
            owner.get(CAR).ok()["speed"][position]["instanceId"].as_str().unwrap()
        )
    };
    let (first, second) = (path(0), path(1));
    owner.patch(&first, observed(12, 9)).is(204);
    owner.patch(&first, json!({"object": "urn:x"})).fails(400, "stays a property");
    owner.delete(&second).is(204);
    owner.delete(&second).fails(404, "no instance");
    assert_eq!((owner.history("urn:car", "speed", ""), path(1)), (json!([3, 12, 7]), first));
    owner.delete(&format!("{CAR}/attrs/speed")).is(204);
    assert_eq!(owner.history("urn:car", "speed", ""), json!([7]));
    assert_eq!(owner.values("urn:car")["speed"], json!({"dataset": {"@none": 3, "urn:d": 7}}));

    let stranger = server.user("stranger", "PROVIDER");
    stranger.post("temporal/entities", json!({"id": "urn:car", "type": "Car", "speed": 1})).is(403);
    stranger.post(&format!("{CAR}/attrs"), json!({"speed": 1})).is(404);
}

#[test]
fn todays_mask_hides_blurs_and_protects_the_past() {
    let (server, owner) = driven(&[], &[11, 12, 21, 19, 9]);
    let user = server.user("user", "USER");
    user.get(CAR).is(404);
    let permission = owner.grant(&user.uuid, "write", json!({"id": "urn:car"}));
    let pin = user.get(CAR).ok()["pin"][0]["instanceId"].as_str().unwrap().to_owned();

    let rules = json!([rule("Deny", "Read", ".pin"), blur(".speed", json!({"step": 10}))]);
    owner
        .set_access("urn:car", json!({"acl": owner.acl(json!([{"condition": {}, "rules": rules}]))}))
        .is(204);
    let speeds = json!({"type": "Property", "values": [[10, at(0)], [20, at(2)], [10, at(4)]]});
    assert_eq!(
        user.get(&format!("{CAR}?format=temporalValues")).ok(),
        json!({"id": "urn:car", "type": "Car", "speed": speeds})
    );
    assert_eq!(
        user.history("urn:car", "speed", &format!("timerel=after&timeAt={}", at(3))),
        json!([10]),
        "a window's edge starts no cell"
    );
    let sums =
        user.get(&format!("{CAR}?format=aggregatedValues&aggrMethods=sum,totalCount")).ok()["speed"].take();
    assert_eq!((&sums["sum"][0][0], &sums["totalCount"][0][0]), (&json!(40), &json!(3)));
    assert_eq!(
        ["pin", "speed==21", "speed==20"]
            .map(|q| user.get(&format!("temporal/entities?{ALWAYS}&q={q}")).each("id").len()),
        [0, 0, 1]
    );

    for hidden in [format!("{CAR}/attrs/pin"), format!("{CAR}/attrs/pin/{pin}")] {
        user.delete(&hidden).is(404);
    }
    user.delete(&format!("{CAR}/attrs/speed")).is(403);
    user.post(&format!("{CAR}/attrs"), json!({"pin": 1})).is(403);
    user.post(&format!("{CAR}/attrs"), json!({"note": 1})).is(204);

    owner.delete("entities/urn:car").is(204);
    assert_eq!(
        (user.history("urn:car", "pin", ""), user.history("urn:car", "speed", ALWAYS)),
        (json!([]), json!([10, 20, 10]))
    );
    owner.delete(&permission).is(204);
    user.get(CAR).is(404);
}

#[test]
fn a_time_grid_blurs_the_times_and_the_windows_on_them() {
    let (server, owner) = driven(&[], &[10, 20, 30, 40]);
    let user = server.user("user", "USER");
    owner.grant(&user.uuid, "read", json!({"id": "urn:car"}));
    let rules = json!([blur(".speed", json!({"step": 10, "seconds": 120}))]);
    owner
        .set_access("urn:car", json!({"acl": owner.acl(json!([{"condition": {}, "rules": rules}]))}))
        .is(204);
    let values = |window: String| {
        user.get(&format!("{CAR}?format=temporalValues&{window}")).ok()["speed"]["values"].take()
    };
    assert_eq!(values(format!("timerel=before&timeAt={}", at(1))), json!([[10, at(0)], [20, at(0)]]));
    assert_eq!(values(format!("timerel=after&timeAt={}", at(1))), json!([[30, at(2)], [40, at(2)]]));
    assert_eq!(user.get(CAR).ok()["speed"][0].get("instanceId"), None);
}

#[test]
fn retention_removes_old_history_and_then_the_remains_that_guarded_it() {
    let (mut server, owner) = driven(&["--history-retention", "1s"], &[10, 20]);
    owner.create(json!({"id": "urn:gone", "type": "Car", "speed": 1}));
    owner.delete("entities/urn:gone").is(204);
    eventually("history ages", || owner.history("urn:gone", "speed", "") == json!([]));
    assert_eq!(
        (owner.history("urn:car", "speed", ""), &owner.values("urn:car")["speed"]),
        (json!([]), &json!(20))
    );
    server.restart();
    eventually("the id is freed", || owner.at(&server).get("temporal/entities/urn:gone").status == 404);
}

#[test]
fn neither_backfill_nor_a_retry_nor_erasure_exposes_a_move_within_a_cell() {
    let (server, owner) = driven(&[], &[]);
    let user = server.user("user", "USER");
    owner.grant(&user.uuid, "read", json!({"id": "urn:car"}));
    let rules = json!([blur(".speed", json!({"step": 10}))]);
    owner
        .set_access("urn:car", json!({"acl": owner.acl(json!([{"condition": {}, "rules": rules}]))}))
        .is(204);
    let seen = || user.get(&format!("{CAR}?format=temporalValues")).ok()["speed"]["values"].take();
    let backfill =
        || owner.post(&format!("{CAR}/attrs"), json!({"speed": [observed(51, 1), observed(90, 5)]})).is(204);

    owner.patch("entities/urn:car", json!({"speed": observed(50, 10)})).is(204);
    backfill();
    owner.patch("entities/urn:car", json!({"speed": observed(52, 11)})).is(204);
    backfill();
    assert_eq!(seen(), json!([[50, at(1)], [90, at(5)], [50, at(10)]]));

    owner.delete(&format!("{CAR}/attrs/speed")).is(204);
    for (speed, minute) in [(53, 12), (70, 13)] {
        owner.patch("entities/urn:car", json!({"speed": observed(speed, minute)})).is(204);
    }
    assert_eq!(seen(), json!([[70, at(13)]]));
}
