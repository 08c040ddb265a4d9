//! The first 100 permitted twins of a type with their exact count, beside PostgreSQL, at rest and during writes.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use fastrand::Rng;
use serde_json::{Value, json};
use tokio::sync::Mutex;
use tokio_postgres::types::ToSql;
use tokio_postgres::{Client, Statement};

use crate::city::{self, City, KINDS, Permission, Share, TWINS_PER_PERMISSION};
use crate::deployment::Deployment;
use crate::postgres::{self, Database};
use crate::report;
use crate::wire::{Connection, request, runtime};

const ROUNDS: usize = 401;
/// Rounds that warm the caches and find the fastest statement.
const TRIALS: usize = 41;
/// Both sides update a twin, grant a permission and withdraw the one before this often.
const WRITE_EVERY: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, PartialEq)]
enum Way {
    ByHand,
    RowSecurity,
    Filtered,
}

/// Each with how many times faster Twinward is to be.
const CASES: [(Share, Way, f64); 7] = [
    (Share::Few, Way::ByHand, 2.0),
    (Share::Some, Way::ByHand, 4.0),
    (Share::Half, Way::ByHand, 4.0),
    (Share::Few, Way::RowSecurity, 20.0),
    (Share::Some, Way::RowSecurity, 20.0),
    (Share::Half, Way::RowSecurity, 20.0),
    (Share::Half, Way::Filtered, 10.0),
];

struct Question {
    user: usize,
    kind: usize,
    battery: usize,
}

/// The count and the page.
type Listed = (usize, Vec<Value>);

/// Held while a write has reached only one side.
static WRITING: Mutex<()> = Mutex::const_new(());

async fn ask_twinward(
    connection: &mut Connection,
    key: &str,
    way: Way,
    question: &Question,
) -> (Duration, Listed) {
    let filter =
        if way == Way::Filtered { format!("&q=battery%3E={}", question.battery) } else { String::new() };
    let line = format!(
        "GET /ngsi-ld/v1/entities?type={}&limit=100&count=true{filter}",
        city::kind_name(question.kind)
    );
    let (asking, started) = (request(&line, key, ""), Instant::now());
    let answer = connection.ask(&asking).await;
    let (time, page) = (started.elapsed(), serde_json::from_slice::<Vec<Value>>(answer.body).unwrap());
    (time, (answer.number("ngsild-results-count").unwrap(), page))
}

struct Session {
    client: Client,
    /// Under row-level security, names the caller.
    naming: Option<Statement>,
}

impl Session {
    async fn ask(&self, statement: &Statement, question: &Question) -> (Duration, Listed) {
        let numbers = [question.user, question.kind, question.battery].map(|it| it as i32);
        let (parameters, started) = (numbers.each_ref().map(|it| it as &(dyn ToSql + Sync)), Instant::now());
        let naming = async {
            let Some(naming) = &self.naming else { return };
            self.client.execute(naming, &parameters[..1]).await.unwrap();
        };
        // The two are sent together, in this order.
        let ((), rows) = tokio::join!(biased; naming, self.client.query(statement, &parameters));
        let (time, rows) = (started.elapsed(), rows.unwrap());
        let page = rows.iter().map(|row| row.get::<_, &str>(1).parse().unwrap());
        (time, (rows.first().map_or(0, |row| row.get::<_, i64>(0) as usize), page.collect()))
    }
}

/// The median times of Twinward and of PostgreSQL.
async fn compare(
    deployment: &Deployment,
    database: &Database,
    city: &City,
    (share, way): (Share, Way),
    random: &mut Rng,
) -> [Duration; 2] {
    let mut question = || Question {
        user: random
            .choice(Vec::from_iter((0..city.users.len()).filter(|it| Share::of(*it) == share)))
            .unwrap(),
        kind: random.usize(..KINDS),
        battery: random.usize(10..90),
    };
    let mut session = Session { client: database.connect().await, naming: None };
    if way == Way::RowSecurity {
        session.client.batch_execute("SET ROLE tenant").await.unwrap();
        let naming = session.client.prepare("SELECT set_config('twins.caller', $1::integer::text, false)");
        session.naming = Some(naming.await.unwrap());
    }
    let texts = match way {
        Way::ByHand => postgres::by_hand(),
        Way::RowSecurity => postgres::under_row_security(),
        Way::Filtered => postgres::by_hand_with_filter(),
    };
    let mut tried = Vec::new();
    for text in texts {
        let (statement, mut times) = (session.client.prepare(&text).await.unwrap(), Vec::new());
        for _ in 0..TRIALS {
            times.push(session.ask(&statement, &question()).await.0);
        }
        tried.push((report::median(times), statement));
    }
    let (_, fastest) = tried.into_iter().min_by_key(|(time, _)| *time).unwrap();

    let (mut connection, mut times) = (Connection::to(&deployment.server.url).await, Vec::new());
    let mut found = 0;
    for _ in 0..ROUNDS {
        let question = question();
        let mut ask_both = async || {
            let key = &deployment.users[question.user].key;
            let (own_time, own) = ask_twinward(&mut connection, key, way, &question).await;
            let (their_time, theirs) = session.ask(&fastest, &question).await;
            ([own_time, their_time], own == theirs, own.0)
        };
        let (pair, is_same, count) = ask_both().await;
        if !is_same {
            let _pause = WRITING.lock().await;
            assert!(
                ask_both().await.1,
                "PostgreSQL lists otherwise for user {} and kind {}",
                question.user,
                question.kind
            );
        }
        times.push(pair);
        found += count;
    }
    assert!(found > 0);
    [0, 1].map(|side| report::median(times.iter().map(|pair| pair[side])))
}

/// Changes the attribute that the filter reads, and the grants of those who ask. The last grant is withdrawn too.
fn write_until(is_done: &AtomicBool, deployment: &Deployment, database: &Database, city: &City) {
    let (runtime, admin, mut random) =
        (runtime(), deployment.client(&deployment.admin), Rng::with_seed(city.seed));
    let client = runtime.block_on(database.connect());
    let execute = |statement: &str| runtime.block_on(client.batch_execute(statement)).unwrap();
    let is_unshared = |twin: &usize| !matches!(city.permissions[twin / TWINS_PER_PERMISSION], Permission::One { twin: it, .. } if it == *twin);
    let mut granted: Option<(String, String)> = None;
    loop {
        let (started, writing) = (Instant::now(), WRITING.blocking_lock());
        if let Some((path, row)) = granted.take() {
            admin.delete(&path).is(204);
            execute(&format!("DELETE FROM twin_grants WHERE (member, kind, twin, block) = {row}"));
        }
        if is_done.load(Ordering::Relaxed) {
            return;
        }
        let twin = std::iter::repeat_with(|| random.usize(..city.twins.len())).find(is_unshared).unwrap();
        let (id, city::Twin { kind, block, .. }) = (city::id(twin), &city.twins[twin]);
        let (user, battery) = (random.usize(..city.users.len()), random.u8(..100));
        admin.patch(&format!("entities/{id}/attrs/battery"), json!({"value": battery})).is(204);
        execute(&format!(
            "UPDATE twins SET body = jsonb_set(body::jsonb, '{{battery,value}}', '{battery}')::text,
             attributes = jsonb_set(attributes, '{{battery}}', '{battery}') WHERE id = {twin}"
        ));
        let row = format!("({user}, {kind}, {twin}, {block})");
        execute(&format!("INSERT INTO twin_grants VALUES {row}"));
        granted = Some((admin.grant(&deployment.users[user].uuid, "read", json!({"id": id})), row));
        drop(writing);
        std::thread::sleep(WRITE_EVERY.saturating_sub(started.elapsed()));
    }
}

pub(crate) fn run(deployment: &Deployment, city: &City) {
    let database = runtime().block_on(Database::of(city));
    let run_cases = |during: &str, mut random| {
        for (share, way, faster) in CASES {
            let times = runtime().block_on(compare(deployment, &database, city, (share, way), &mut random));
            let seen = ["0.01%", "1%", "50%"][share as usize];
            let filter = if way == Way::Filtered { ", with a filter" } else { "" };
            let peer = if way == Way::RowSecurity { "Row-level security" } else { "SQL" };
            report::times(&format!("First 100 and the count at {seen}{filter}{during}"), peer, times, faster);
        }
    };
    run_cases("", Rng::with_seed(city.seed));
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| write_until(&is_done, deployment, &database, city));
        let asking = scope.spawn(|| run_cases(", during writes", Rng::with_seed(!city.seed))).join();
        is_done.store(true, Ordering::Relaxed);
        asking.unwrap();
    });
}
