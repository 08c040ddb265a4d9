//! What only SQLite does.

use serde_json::json;

use super::*;
use crate::tests::{put, twin, twins_in};

#[test]
fn a_full_disk_is_named_and_leaves_nothing_behind() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = Sqlite::open(folder.path()).unwrap();
    store.connection.pragma_update(None, "max_page_count", 20).unwrap();
    let small = twin(json!({"id": "urn:small", "type": "A"}));
    let large = twin(json!({"id": "urn:large", "type": "A", "text": "x".repeat(1 << 20)}));
    let error = store.commit(&[put(&small), put(&large)], Timestamp(1)).unwrap_err();
    assert!(matches!(error, Error::Full), "{error}");
    assert_eq!(twins_in(&mut store), []);
    store.commit(&[put(&small)], Timestamp(2)).unwrap();
    drop(store);
    assert_eq!(twins_in(&mut Sqlite::open(folder.path()).unwrap()), [small]);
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
