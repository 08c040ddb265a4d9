//! Durable updates with their history, beside SQLite in process with one fully synced transaction for each.

use std::time::Instant;

use rusqlite::Connection;
use serde_json::Value;

use crate::city::{self, City};
use crate::deployment::Deployment;
use crate::report;
use crate::wire::{rate, request};

const CONNECTIONS: usize = 64;
const UPDATES: usize = 10_000;
const ROUNDS: usize = 5;
/// The twins that report in the first comparison.
const FLEET: usize = 10_000;

/// Beside the server's folder, so on the same disk.
fn database(folder: &tempfile::TempDir, city: &City) -> Connection {
    let mut database = Connection::open(folder.path().join("peer.db")).unwrap();
    let schema = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
        PRAGMA cache_size = -1000000; PRAGMA wal_autocheckpoint = 16000;
        CREATE TABLE twins (id INTEGER PRIMARY KEY, body TEXT);
        CREATE TABLE history (twin INTEGER, name TEXT, at INTEGER, body TEXT, PRIMARY KEY (twin, name, at)) WITHOUT ROWID;";
    database.execute_batch(schema).unwrap();
    let filling = database.transaction().unwrap();
    for twin in 0..city.twins.len() {
        let mut insert = filling.prepare_cached("INSERT INTO twins VALUES (?, ?)").unwrap();
        insert.execute((twin as i64, city.entity(twin).to_string())).unwrap();
    }
    filling.commit().unwrap();
    database.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)").unwrap();
    database
}

fn update(database: &mut Connection, (twin, attribute): &(usize, String), at: usize) {
    let transaction = database.transaction().unwrap();
    for sql in [
        "UPDATE twins SET body = json_set(body, '$.temperature', json(?2)) WHERE id = ?1 AND ?3 IS NOT NULL",
        "INSERT INTO history VALUES (?1, 'temperature', ?3, ?2)",
    ] {
        transaction.prepare_cached(sql).unwrap().execute((*twin as i64, attribute, at as i64)).unwrap();
    }
    transaction.commit().unwrap();
}

pub(crate) fn run(deployment: &Deployment, city: &City) {
    let (folder, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(city.seed));
    let mut database = database(&folder, city);
    let mut values = (1000..).map(|it| city::temperature(f64::from(it) + 0.5).to_string());
    for (twins, work) in
        [(0..FLEET, format!("{FLEET} twins")), (FLEET..city.twins.len(), "any twin".to_owned())]
    {
        // No twin comes twice in a round, so that both sides end with the same value.
        let mut twins = Vec::from_iter(twins);
        let mut round = |_| {
            random.shuffle(&mut twins);
            twins[..UPDATES].to_vec()
        };
        let updates: Vec<_> = (0..ROUNDS).flat_map(&mut round).zip(&mut values).collect();
        let rates = compare(deployment, &mut database, &updates);
        report::rates(
            &format!("Durable updates with history to {work}, 64 connections"),
            "SQLite, a sync for each",
            rates,
            3.0,
        );
    }
}

fn compare(deployment: &Deployment, database: &mut Connection, updates: &[(usize, String)]) -> [f64; 2] {
    let patch = |(twin, body): &(usize, String)| {
        let line = format!("PATCH /ngsi-ld/v1/entities/{}/attrs/temperature", city::id(*twin));
        request(&line, &deployment.owner.key, body)
    };
    let rates = report::in_turns(ROUNDS, |side, round| {
        let (updates, started) = (&updates[round * UPDATES..][..UPDATES], Instant::now());
        if side == 0 {
            return rate(
                &deployment.server.url,
                CONNECTIONS,
                &Vec::from_iter(updates.iter().map(patch)),
                |_, _| {},
            );
        }
        updates.iter().for_each(|it| update(database, it, round));
        UPDATES as f64 / started.elapsed().as_secs_f64()
    });

    let owner = deployment.client(&deployment.owner);
    for (twin, _) in updates.iter().step_by(50) {
        let column = |sql| {
            let mut statement = database.prepare_cached(sql).unwrap();
            let texts = statement.query_map([*twin as i64], |row| row.get::<_, String>(0)).unwrap();
            Vec::from_iter(texts.map(|text| text.unwrap().parse::<Value>().unwrap()))
        };
        let current = column("SELECT body -> 'temperature' FROM twins WHERE id = ?");
        assert_eq!(current, [owner.entity(&city::id(*twin))["temperature"].take()]);
        let recorded = column("SELECT body -> 'value' FROM history WHERE twin = ? ORDER BY at");
        assert!(owner.history(&city::id(*twin), "temperature", "").as_array().unwrap().ends_with(&recorded));
    }
    rates
}
