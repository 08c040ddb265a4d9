use std::sync::Arc;

use serde_json::{Value as Json, json};
use twinward_model::context::Context;
use twinward_model::input::Reader;
use twinward_model::{Edit, Header, Timestamp, UserId};

use super::*;

fn twin(json: Json) -> Twin {
    let fragment = Reader::new(&Context::core()).entity(json.as_object().unwrap().clone()).unwrap();
    let (id, header) = (fragment.id().unwrap(), Header::owned_by(UserId(uuid::Uuid::from_u128(7))));
    Twin::new(id, header, fragment.complete_entity().unwrap(), Timestamp(1000)).unwrap()
}

fn put(twin: &Twin) -> Write {
    Write::PutTwin(TenantName::DEFAULT, Arc::new(twin.clone()))
}

fn reopened(folder: &Path) -> Vec<Twin> {
    let mut twins = Vec::new();
    Sqlite::open(folder).unwrap().twins(&mut |_, twin| twins.push(twin)).unwrap();
    twins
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

    let folder = tempfile::tempdir().unwrap();
    Sqlite::open(folder.path()).unwrap().commit(&[put(&first), put(&second), put(&changed)]).unwrap();
    assert_eq!(reopened(folder.path()), [changed, second]);
}

#[test]
fn a_failed_commit_leaves_nothing_behind() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = Sqlite::open(folder.path()).unwrap();
    store.connection.pragma_update(None, "max_page_count", 20).unwrap();
    let small = twin(json!({"id": "urn:small", "type": "A"}));
    let large = twin(json!({"id": "urn:large", "type": "A", "text": "x".repeat(1 << 20)}));
    let error = store.commit(&[put(&small), put(&large)]).unwrap_err();
    assert!(error.to_string().contains("full"), "{error}");
    drop(store);
    assert_eq!(reopened(folder.path()), []);
}

#[test]
fn commits_are_fully_synced_to_a_write_ahead_log() {
    let folder = tempfile::tempdir().unwrap();
    let store = Sqlite::open(folder.path()).unwrap();
    let sql = "SELECT journal_mode, synchronous FROM pragma_journal_mode, pragma_synchronous";
    let settings = store.connection.query_row(sql, [], |row| <(String, i64)>::try_from(row)).unwrap();
    assert_eq!(settings, ("wal".to_owned(), 2));
}

#[test]
fn a_folder_in_use_is_refused_until_it_is_released() {
    let folder = tempfile::tempdir().unwrap();
    let holder = Sqlite::open(folder.path()).unwrap();
    assert!(matches!(Sqlite::open(folder.path()), Err(Error::InUse(_))));
    drop(holder);
    Sqlite::open(folder.path()).unwrap();
}

#[test]
fn a_newer_format_is_refused_and_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    Sqlite::open(folder.path()).unwrap().connection.pragma_update(None, "user_version", 99).unwrap();
    let before = fs::read(folder.path().join("twinward.db")).unwrap();
    assert!(matches!(Sqlite::open(folder.path()), Err(Error::NewerFormat { found: 99, .. })));
    assert_eq!(fs::read(folder.path().join("twinward.db")).unwrap(), before);
}

#[test]
fn other_files_are_not_taken_over() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("twinward.db");
    Connection::open(&path).unwrap().execute_batch("CREATE TABLE theirs (x)").unwrap();
    assert!(matches!(Sqlite::open(folder.path()), Err(Error::Foreign(_))));
    fs::write(&path, "not a database at all, but long enough to be read as one").unwrap();
    assert!(matches!(Sqlite::open(folder.path()), Err(Error::Foreign(_))));
}
