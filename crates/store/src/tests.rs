//! One suite for both databases. `TWINWARD_TEST_DATABASE=postgres` chooses PostgreSQL.

#[expect(dead_code, reason = "the API tests use the rest")]
mod postgres_server;

use std::ops::ControlFlow;

use serde_json::{Value as Json, json};
use twinward_model::context::Context;
use twinward_model::history::{Clock, Series, Window};
use twinward_model::input::Reader;
use twinward_model::{Difference, Edit, Header, UserId};

use super::*;

const TENANT: TenantName = TenantName::DEFAULT;

struct Place(Option<String>, tempfile::TempDir);

impl Place {
    fn new() -> Self {
        Self(postgres_server::chosen_database(), tempfile::tempdir().unwrap())
    }

    fn open(&self) -> Box<dyn Store> {
        match &self.0 {
            Some(url) => Box::new(Postgres::open(url).unwrap()),
            None => Box::new(Sqlite::open(self.1.path()).unwrap()),
        }
    }

    fn exported(&self) -> Vec<String> {
        let mut lines = Vec::new();
        let receive = &mut |write: Write| write.to_line().map(|line| lines.push(line));
        match &self.0 {
            Some(url) => Postgres::export(url, receive).unwrap(),
            None => Sqlite::export(self.1.path(), receive).unwrap(),
        }
        lines
    }
}

pub(crate) fn twin(json: Json) -> Twin {
    let fragment = Reader::new(&Context::core()).entity(json.as_object().unwrap().clone()).unwrap();
    let (id, header) = (fragment.id().unwrap(), Header::owned_by(UserId(uuid::Uuid::from_u128(7))));
    Twin::new(id, header, fragment.complete_entity().unwrap(), Timestamp(1000)).unwrap()
}

pub(crate) fn put(twin: &Twin) -> Write {
    Write::PutTwin(TenantName::DEFAULT, Arc::new(twin.clone()))
}

pub(crate) fn twins_in(store: &mut dyn Store) -> Vec<Twin> {
    let mut twins = Vec::new();
    store.twins(&mut |_, twin| twins.push(twin)).unwrap();
    twins
}

fn record(id: &str, body: &str) -> Record {
    Record { key: RecordKey { tenant: Some(TENANT), kind: "note".into(), id: id.into() }, body: body.into() }
}

/// A reading that is recorded at `second`, and was observed the earlier the later that is.
fn reading(second: i64) -> (Iri, Entry) {
    let observed_at = format!("{}-01-01T00:00:00Z", 3000 - second);
    let meter =
        twin(json!({"id": "urn:meter", "type": "A", "n": {"value": second, "observedAt": observed_at}}));
    let entry = Entry::recording(Difference::between(&[], &meter.attributes)[0], Timestamp(second));
    (meter.id.clone(), entry.into_iter().next().unwrap())
}

fn add(second: i64) -> Write {
    let (id, entry) = reading(second);
    Write::AddEntry(TENANT, id, entry)
}

fn event(second: i64) -> Event {
    let after = Arc::new(twin(json!({"id": "urn:meter", "type": "A", "n": second})));
    Event { at: Timestamp(second), before: None, after, chain: Chain { depth: 2, spent: u32::MAX } }
}

#[test]
fn every_part_of_a_twin_survives_in_order_of_creation() {
    let deep = (0..62).fold(json!({"value": 1}), |below, _| json!({"value": 1, "below": below}));
    let first = twin(json!({
        "id": "urn:z'); DROP TABLE twins;--".replace(' ', "_"), "type": ["A", "urn:B"], "scope": "/S",
        "expiresAt": "2100-01-01T00:00:00.10Z", "deep": deep,
        "text": "a\u{0}\"b", "number": 1.0, "big": u64::MAX, "tree": {"value": {"b": [null], "a": 1}},
        "speed": [{"value": 1, "unitCode": "KMH", "observedAt": "2020-01-01T00:00:00Z", "valueType": "Int"},
                  {"value": 2, "datasetId": "urn:d", "expiresAt": "2100-01-01T00:00:00Z"}],
        "link": {"object": ["urn:a"], "objectType": "A"}, "word": {"vocab": "x"},
        "location": {"type": "Point", "coordinates": [1, 2, 3]}
    }));
    let second = twin(json!({"id": "urn:a", "type": "A"})).deleted(Timestamp(3000));
    let update =
        Reader::new(&Context::core()).entity(json!({"number": 2}).as_object().unwrap().clone()).unwrap();
    let (changed, _) = Edit::Update(update).apply(&first, Timestamp(2000)).unwrap();

    let place = Place::new();
    place.open().commit(&[put(&first), put(&second), put(&changed)], Timestamp(3000)).unwrap();
    assert_eq!(twins_in(&mut *place.open()), [changed, second]);
}

#[test]
fn a_record_keeps_its_place_and_any_id() {
    let (place, odd) = (Place::new(), "a\u{0}'); DROP TABLE records;--");
    let writes = [("z", "1"), (odd, "2"), ("gone", "3"), ("z", "4")]
        .map(|(id, body)| Write::PutRecord(record(id, body)));
    let mut store = place.open();
    store.commit(&writes, Timestamp(1)).unwrap();
    store.commit(&[Write::EraseRecord(record("gone", "").key)], Timestamp(2)).unwrap();
    assert_eq!(store.snapshot().unwrap().records, [record("z", "4"), record(odd, "2")]);
}

#[test]
fn a_failed_commit_leaves_nothing_behind_and_the_next_goes_through() {
    let (place, meter) = (Place::new(), twin(json!({"id": "urn:meter", "type": "A"})));
    let mut store = place.open();
    store.commit(&[put(&meter), add(1), add(1)], Timestamp(1)).unwrap_err();
    assert_eq!(place.exported(), [""; 0]);
    store.commit(&[put(&meter)], Timestamp(2)).unwrap();
    assert_eq!(twins_in(&mut *store), [meter]);
}

#[test]
fn history_is_walked_on_either_clock_in_either_direction_and_erased_from_the_front() {
    let (place, (id, first)) = (Place::new(), reading(1));
    let (mut store, series) = (place.open(), Series::of(&first.attribute));
    store.commit(&Vec::from_iter((1..=200).map(add)), Timestamp(200)).unwrap();
    let archive = store.archive();
    let walk = |clock, is_backwards| {
        let (window, mut seen) = (Window { clock, from: None, until: None }, Vec::new());
        let query = EntryQuery {
            tenant: &TENANT,
            twin: &id,
            series: &series,
            window,
            as_of: Timestamp(150),
            is_backwards,
            with_predecessors: false,
        };
        archive
            .entries(&query, &mut |entry, _| {
                seen.push(entry.stamp.recorded_at.0);
                ControlFlow::Continue(())
            })
            .unwrap();
        seen
    };
    let (rising, falling) = (Vec::from_iter(1..=150), Vec::from_iter((1..=150).rev()));
    assert_eq!([walk(Clock::Recorded, false), walk(Clock::Observed, true)], [rising.clone(), rising]);
    assert_eq!([walk(Clock::Recorded, true), walk(Clock::Observed, false)], [falling.clone(), falling]);

    store.commit(&[Write::EraseEntriesBefore(Timestamp(100), 30)], Timestamp(201)).unwrap();
    assert_eq!(archive.recorded().unwrap(), Some(Timestamp(31)..=Timestamp(200)));
    assert_eq!(archive.series(&TENANT, &id).unwrap(), [series]);
    store.commit(&[Write::EraseEntriesBefore(Timestamp(999), 999)], Timestamp(202)).unwrap();
    assert_eq!((archive.recorded().unwrap(), archive.series(&TENANT, &id).unwrap()), (None, vec![]));
}

#[test]
fn an_event_stays_until_its_last_queue_is_done_with_it() {
    let (place, [quick, slow]) = (Place::new(), [1, 2].map(Uuid::from_u128));
    let mut store = place.open();
    store
        .commit(
            &[1, 2].map(|second| Write::Enqueue(Arc::new(event(second)), vec![quick, slow])),
            Timestamp(2),
        )
        .unwrap();
    let (positions, items): (Vec<_>, Vec<_>) = store.archive().queued(quick, 0).unwrap().into_iter().unzip();
    assert_eq!(items, [1, 2].map(|second| Queued::Event(event(second))));
    store
        .commit(
            &[Write::Dequeue(quick, positions[1]), Write::Discard(slow, vec![positions[0]])],
            Timestamp(3),
        )
        .unwrap();
    assert_eq!(store.snapshot().unwrap().backlogs, [(slow, 1)]);
    assert_eq!(place.exported().len(), 1);
    assert_eq!(store.archive().queued(slow, 0).unwrap(), [(positions[1], Queued::Event(event(2)))]);
}

#[test]
fn an_export_fills_an_empty_database_wholly_or_not_at_all() {
    let (source, target) = (Place::new(), Place::new());
    let queued = Write::Enqueue(Arc::new(event(3)), vec![Uuid::nil()]);
    let writes = [Write::PutRecord(record("a", "{}")), put(&event(1).after), add(2), add(1), queued];
    source.open().commit(&writes, Timestamp(3)).unwrap();
    let import = |end: Result<Vec<Write>, Error>| {
        let mut batches =
            source.exported().into_iter().map(|line| Ok(vec![Write::from_line(&line)?])).chain([end]);
        target.open().import(&mut || batches.next().unwrap(), Timestamp(3))
    };
    import(Err(Error::Transfer("cut short".into()))).unwrap_err();
    assert_eq!(target.exported(), [""; 0]);
    import(Ok(Vec::new())).unwrap();
    assert_eq!(target.exported(), writes.map(|write| write.to_line().unwrap()));
    assert!(matches!(import(Ok(Vec::new())), Err(Error::NotEmpty)));
}
