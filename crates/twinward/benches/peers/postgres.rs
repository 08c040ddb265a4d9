//! The city in PostgreSQL, and the statements that list it. Each takes a user, a kind and a least battery level.

use std::fmt::Write;

use futures_util::SinkExt;
use serde_json::Value;
use tokio_postgres::{Client, NoTls};

use crate::city::{self, City, Permission};
use crate::support::PostgresServer;

/// All data fits in its buffers. Compiling or planning anew would cost more than these statements take.
const SETTINGS: &str = "shared_buffers = 3GB\nwork_mem = 64MB\nmaintenance_work_mem = 512MB\nmax_wal_size = 8GB\n\
    random_page_cost = 1.1\njit = off\nplan_cache_mode = force_generic_plan";

/// The blocks of the kind that the user's groups may read, and the twins outside them that the user may.
const GRANTS: &str = r#"
    WITH spans AS MATERIALIZED (
        SELECT DISTINCT first_block, last_block FROM members JOIN class_grants USING ("group")
        WHERE member = $1 AND (kind = $2 OR kind IS NULL) AND $3::integer IS NOT NULL
    ), blocks AS MATERIALIZED (
        SELECT range_agg(int4range(first_block, last_block, '[]')) AS all FROM spans
    ), singles AS MATERIALIZED (
        SELECT twin AS id FROM twin_grants WHERE member = $1 AND kind = $2
        AND NOT EXISTS (SELECT FROM spans WHERE block BETWEEN first_block AND last_block)
    )"#;
const COUNT: &str = "(SELECT count(*) FROM singles) + (SELECT coalesce(sum(twins), 0) FROM spans,
    LATERAL (SELECT twins FROM counts WHERE kind = $2 AND block BETWEEN first_block AND last_block OFFSET 0) AS it)";
const IN_SPANS: &str = "SELECT id FROM spans, LATERAL (SELECT id FROM twins
    WHERE kind = $2 AND block BETWEEN first_block AND last_block {and} OFFSET 0) AS it";
const IN_ORDER: &str =
    "SELECT id FROM twins WHERE kind = $2 AND block <@ (SELECT blocks.all FROM blocks) {and}";
const CHARGED: &str = "AND (attributes -> 'battery')::integer >= $3";

fn page_of(found: &str, count: &str) -> String {
    format!(
        "SELECT ({count})::bigint, body FROM twins WHERE id = ANY (ARRAY({found} ORDER BY id LIMIT 100)) ORDER BY id"
    )
}

/// Ways to get a page by hand, of which the fastest counts.
pub(crate) fn by_hand() -> Vec<String> {
    let ways = [IN_SPANS.replace("{and}", ""), IN_ORDER.replace("{and}", "ORDER BY id LIMIT 100")];
    ways.map(|way| {
        format!("{GRANTS} {}", page_of(&format!("({way}) UNION ALL SELECT id FROM singles"), COUNT))
    })
    .into()
}

pub(crate) fn by_hand_with_filter() -> Vec<String> {
    let singles = format!("SELECT id FROM twins WHERE id = ANY (ARRAY(SELECT id FROM singles)) {CHARGED}");
    let page = page_of("SELECT id FROM found", "SELECT count(*) FROM found");
    let ways = [IN_SPANS, IN_ORDER].map(|way| way.replace("{and}", CHARGED));
    ways.map(|way| format!("{GRANTS}, found AS MATERIALIZED ({way} UNION ALL {singles}) {page}")).into()
}

/// They run as the role `tenant`, after the setting `twins.caller` is set.
pub(crate) fn under_row_security() -> Vec<String> {
    let found = "FROM twins WHERE kind = $2 AND $1::integer + $3::integer IS NOT NULL";
    let page = page_of("SELECT id FROM found", "SELECT count(*) FROM found");
    vec![
        format!("WITH found AS MATERIALIZED (SELECT id {found}) {page}"),
        format!("SELECT (SELECT count(*) {found}), body {found} ORDER BY id LIMIT 100"),
    ]
}

pub(crate) struct Database {
    url: String,
    _server: PostgresServer,
}

impl Database {
    pub(crate) async fn of(city: &City) -> Self {
        let server = PostgresServer::with(SETTINGS, &[]);
        let url = server.new_schema().split('?').next().unwrap().to_owned();
        let database = Self { url, _server: server };
        let (client, (tables, indexes)) =
            (database.connect().await, include_str!("schema.sql").split_once("-- After loading:").unwrap());
        client.batch_execute(tables).await.unwrap();

        // The twins of a kind lie together, as CLUSTER would leave them.
        let mut order = Vec::from_iter(0..city.twins.len());
        order.sort_by_key(|it| (city.twins[*it].kind, city.twins[*it].block));
        copy(&client, "twins", order.into_iter().map(|it| twin_row(city, it))).await;
        let members = city.users.iter().enumerate();
        copy(
            &client,
            "members",
            members.flat_map(|(user, own)| own.iter().map(move |it| format!("{user}\t{it}"))),
        )
        .await;
        let (mut on_twins, mut on_classes) = (Vec::new(), Vec::new());
        for permission in &city.permissions {
            match *permission {
                Permission::One { user, twin } => on_twins
                    .push(format!("{user}\t{}\t{twin}\t{}", city.twins[twin].kind, city.twins[twin].block)),
                Permission::KindInBlock { group, kind, block } => {
                    on_classes.push(format!("{group}\t{kind}\t{block}\t{block}"))
                }
                Permission::Half { group } => {
                    let blocks = city::blocks_of(group);
                    on_classes.push(format!("{group}\t\\N\t{}\t{}", blocks.start, blocks.end - 1));
                }
            }
        }
        copy(&client, "twin_grants", on_twins.into_iter()).await;
        copy(&client, "class_grants", on_classes.into_iter()).await;
        for statements in [indexes, "VACUUM (FREEZE, ANALYZE)", "CHECKPOINT"] {
            client.batch_execute(statements).await.unwrap();
        }
        database
    }

    pub(crate) async fn connect(&self) -> Client {
        let (client, connection) = tokio_postgres::connect(&self.url, NoTls).await.unwrap();
        tokio::spawn(connection);
        client
    }
}

fn twin_row(city: &City, number: usize) -> String {
    let (twin, entity) = (&city.twins[number], city.entity(number));
    let members = entity.as_object().unwrap().iter();
    let values: Value = members
        .filter_map(|(name, it)| Some((name, it.get("value").or(it.get("object"))?.clone())))
        .collect();
    format!("{number}\t{}\t{}\t{values}\t{entity}", twin.kind, twin.block)
}

async fn copy(client: &Client, table: &str, rows: impl Iterator<Item = String>) {
    let mut sink = std::pin::pin!(client.copy_in(&format!("COPY {table} FROM STDIN")).await.unwrap());
    for mut row in rows {
        writeln!(row).unwrap();
        sink.feed(axum::body::Bytes::from(row)).await.unwrap();
    }
    sink.finish().await.unwrap();
}
