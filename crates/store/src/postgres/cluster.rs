//! What a node needs to know beside its own commits: the newest one, who else is there, and which twins to load.
use std::sync::Arc;
use std::time::Duration;

use deadpool_postgres::Object;
use twinward_model::{Guest, TenantName, Timestamp, Twin};
use uuid::Uuid;

use super::link::{BRIEFLY, Connection, Link, column, take, within};
use super::writes::guest_name;
use super::{HEAD, position_in};
use crate::codec::{decode_twin, tenant_named};
use crate::{Error, Position};

/// One node's view of the others.
#[derive(Clone)]
pub struct Cluster {
    pub(super) link: Arc<Link>,
    pub(super) node: Uuid,
}

/// The answer to a heartbeat.
#[derive(Debug, Clone, Default)]
pub struct Pulse {
    /// The nodes that have been heard from lately, by the database's clock.
    pub alive: Vec<Uuid>,
    /// The others, but for those that said that they were leaving.
    pub silent: Vec<Uuid>,
    /// The tenants that have a twin in which something has been expired for a while.
    pub overdue: Vec<TenantName>,
}

impl Cluster {
    /// A node that sends no heartbeat for this long counts as dead.
    pub const SILENCE: Duration = Duration::from_secs(5);

    /// This node's id, which is new at each start.
    pub fn node(&self) -> Uuid {
        self.node
    }

    /// The newest commit.
    pub async fn head(&self) -> Result<Position, Error> {
        let pool = self.link.for_order.clone();
        let ask = async move {
            let client = within(BRIEFLY, take(&pool)).await?;
            let rows =
                within(BRIEFLY, async { Ok(client.query(&client.prepare_cached(HEAD).await?, &[]).await?) })
                    .await;
            if rows.is_err() {
                drop(Object::take(client));
            }
            position_in(rows?.first())
        };
        self.link.handle.spawn(ask).await.map_err(|cause| Error::Unreachable(cause.to_string()))?
    }

    fn briefly(&self) -> Result<Connection, Error> {
        let mut connection = self.link.connect(&self.link.for_order)?;
        connection.patience = BRIEFLY;
        Ok(connection)
    }

    /// Says that this node is alive.
    pub fn beat(&self, now: Timestamp) -> Result<Pulse, Error> {
        let (connection, mut pulse) = (self.briefly()?, Pulse::default());
        connection.query(
            "INSERT INTO nodes VALUES ($1, now()) ON CONFLICT (id) DO UPDATE SET seen_at = now()",
            &[&self.node],
        )?;
        for row in connection.query(
            "SELECT id, seen_at > now() - make_interval(secs => $1) FROM nodes",
            &[&Self::SILENCE.as_secs_f64()],
        )? {
            if column(&row, 1)? { &mut pulse.alive } else { &mut pulse.silent }.push(column(&row, 0)?);
        }
        // With a limit, so that it is the index that is read.
        let sql = "SELECT DISTINCT tenant FROM (SELECT tenant FROM twins WHERE expires_at < $1 ORDER BY expires_at LIMIT 1000) AS oldest";
        for row in connection.query(sql, &[&now.before(Self::SILENCE).0])? {
            pulse.overdue.push(tenant_named(column(&row, 0)?)?);
        }
        Ok(pulse)
    }

    /// Forgets nodes that are dead, and ends the turn that one of them may have frozen in.
    pub fn bury(&self, nodes: &[Uuid]) -> Result<(), Error> {
        let sql = "WITH dead AS (DELETE FROM nodes WHERE id = ANY ($1) AND seen_at <= now() - make_interval(secs => $2) RETURNING id)
                   SELECT pg_terminate_backend(pid) FROM pg_stat_activity JOIN dead ON application_name = 'twinward ' || id";
        self.briefly()?.query(sql, &[&nodes, &Self::SILENCE.as_secs_f64()]).map(drop)
    }

    /// Lets the others take over this node's work at once.
    pub fn leave(&self) -> Result<(), Error> {
        self.briefly()?.query("DELETE FROM nodes WHERE id = $1", &[&self.node]).map(drop)
    }

    /// Drops some of the log from before that time, but never its last row.
    pub fn trim(&self, before: Timestamp) -> Result<(), Error> {
        // Times grow with revisions, so what goes is always the front.
        let sql = "DELETE FROM log WHERE revision = ANY (ARRAY(SELECT revision FROM log ORDER BY revision LIMIT 5000))
                       AND at < $1 AND revision < (SELECT max(revision) FROM log)";
        self.link.connect(&self.link.for_outbox)?.query(sql, &[&before.0]).map(drop)
    }

    /// Passes the twins of one tenant to `receive`, oldest first, and tells as of which commit.
    pub fn twins_of(&self, tenant: &TenantName, mut receive: impl FnMut(Twin)) -> Result<Position, Error> {
        let frozen = self.link.connect(&self.link.for_loading)?.frozen()?;
        let position = position_in(frozen.query(HEAD, &[])?.first())?;
        frozen.each(
            "SELECT id, body FROM twins WHERE tenant = $1 ORDER BY position",
            &[&tenant.as_str()],
            |row| decode_twin(column(row, 0)?, column(row, 1)?).map(&mut receive),
        )?;
        frozen.end("COMMIT").map(|()| position)
    }

    /// The tenants that have a twin with one of these guests.
    pub fn hosts_of(&self, guests: &[Guest]) -> Result<Vec<TenantName>, Error> {
        let (sql, names) = (
            "SELECT DISTINCT tenant FROM twins WHERE guests && $1",
            Vec::from_iter(guests.iter().map(guest_name)),
        );
        self.link
            .connect(&self.link.for_outbox)?
            .query(sql, &[&names])?
            .iter()
            .map(|row| tenant_named(column(row, 0)?))
            .collect()
    }
}
