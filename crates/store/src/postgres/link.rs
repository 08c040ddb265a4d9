//! Pooled connections with a time limit on everything, for callers that block.
use std::cell::Cell;
use std::future::Future;
use std::time::Duration;

use deadpool_postgres::{Manager, Object, Pool, PoolError};
use futures_util::future::{FutureExt, maybe_done};
use tokio::runtime::{Handle, Runtime};
use tokio_postgres::Row;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::{FromSql, ToSql};

use super::{root_cause, settings};
use crate::Error;

/// For what does little work, and tells whether the database is there.
pub(super) const BRIEFLY: Duration = Duration::from_secs(3);
const PATIENTLY: Duration = Duration::from_secs(120);

pub(super) type Parameter<'a> = &'a (dyn ToSql + Sync);

/// The connections of one node. Each kind of work has its own, so that none can starve another.
pub(super) struct Link {
    /// Drives the sockets. It is ours, so that the store can be used and dropped on any thread.
    runtime: Option<Runtime>,
    pub(super) handle: Handle,
    /// The writer, the heartbeat, and the query before each answer.
    pub(super) for_order: Pool,
    pub(super) for_outbox: Pool,
    pub(super) for_history: Pool,
    pub(super) for_loading: Pool,
}

/// A connection that is out of its pool. It goes back only if it is in no transaction and owes no answer.
pub(super) struct Connection {
    client: Option<Object>,
    handle: Handle,
    pub(super) patience: Duration,
    is_in_transaction: bool,
    is_in_doubt: Cell<bool>,
}

/// A statement with its parameters, to be sent with others.
pub(super) struct Order(pub(super) &'static str, pub(super) Vec<Box<dyn ToSql + Sync>>);

macro_rules! order {
    ($sql:expr $(, $parameter:expr)* $(,)?) => {
        $crate::postgres::link::Order($sql, vec![$(Box::new($parameter)),*])
    };
}
pub(super) use order;

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        // The message alone, since the detail may quote a row.
        let cause = error.as_db_error().map_or_else(|| root_cause(&error), |it| it.message().to_owned());
        match error.code() {
            Some(&SqlState::DISK_FULL) => Self::Full,
            Some(code)
                if !["08", "25", "53", "55", "57"].iter().any(|class| code.code().starts_with(class)) =>
            {
                Self::Database(cause)
            }
            _ => Self::Unreachable(cause),
        }
    }
}

pub(super) fn column<'a, T: FromSql<'a>>(row: &'a Row, index: usize) -> Result<T, Error> {
    row.try_get(index).map_err(|cause| Error::damaged("row", cause))
}

pub(super) async fn within<T>(
    patience: Duration,
    work: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    let late = |_| Error::Unreachable(format!("it did not answer within {} s", patience.as_secs()));
    tokio::time::timeout(patience, work).await.map_err(late)?
}

fn block_on<T>(
    handle: &Handle,
    patience: Duration,
    work: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    let _timers = handle.enter();
    futures_executor::block_on(tokio::task::coop::unconstrained(within(patience, work)))
}

pub(super) async fn take(pool: &Pool) -> Result<Object, Error> {
    pool.get().await.map_err(|error| match error {
        PoolError::Backend(error) => error.into(),
        other => Error::Unreachable(other.to_string()),
    })
}

impl Link {
    pub(super) fn to(url: &str) -> Result<Self, Error> {
        let (config, tls) = settings::read(url)?;
        let failed = |cause: &dyn std::fmt::Display| Error::Database(cause.to_string());
        let pool = |size| {
            let builder = Pool::builder(Manager::new(config.clone(), tls.clone())).max_size(size);
            builder
                .runtime(deadpool_postgres::Runtime::Tokio1)
                .create_timeout(Some(BRIEFLY))
                .build()
                .map_err(|it| failed(&it))
        };
        let (for_order, for_outbox, for_history, for_loading) = (pool(4)?, pool(4)?, pool(6)?, pool(2)?);
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("postgres")
            .enable_all()
            .build();
        let runtime = runtime.map_err(|it| failed(&it))?;
        Ok(Self {
            handle: runtime.handle().clone(),
            runtime: Some(runtime),
            for_order,
            for_outbox,
            for_history,
            for_loading,
        })
    }

    pub(super) fn connect(&self, pool: &Pool) -> Result<Connection, Error> {
        let client = Some(block_on(&self.handle, PATIENTLY, take(pool))?);
        Ok(Connection {
            client,
            handle: self.handle.clone(),
            patience: PATIENTLY,
            is_in_transaction: false,
            is_in_doubt: false.into(),
        })
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

impl Connection {
    fn wait<'a, T, F>(&'a self, work: impl FnOnce(&'a Object) -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<T, tokio_postgres::Error>>,
    {
        let client =
            self.client.as_ref().ok_or_else(|| Error::Unreachable("the connection is closed".to_owned()))?;
        let outcome = block_on(&self.handle, self.patience, async { Ok(work(client).await?) });
        self.is_in_doubt.set(self.is_in_doubt.get() || outcome.is_err());
        outcome
    }

    /// Runs statements that have no parameters.
    pub(super) fn run(&self, sql: &str) -> Result<(), Error> {
        self.wait(|client| client.batch_execute(sql))
    }

    /// The same for statements that start a transaction.
    pub(super) fn begin(mut self, sql: &str) -> Result<Self, Error> {
        self.is_in_transaction = true;
        self.run(sql).map(|()| self)
    }

    /// Starts to read as of one commit.
    pub(super) fn frozen(self) -> Result<Self, Error> {
        self.begin("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
    }

    /// Ends the transaction with `COMMIT` or `ROLLBACK`.
    pub(super) fn end(mut self, sql: &str) -> Result<(), Error> {
        self.run(sql).map(|()| self.is_in_transaction = false)
    }

    pub(super) fn query(&self, sql: &str, parameters: &[Parameter<'_>]) -> Result<Vec<Row>, Error> {
        self.wait(|client| async move { client.query(&client.prepare_cached(sql).await?, parameters).await })
    }

    /// Passes on the rows of a query that may have very many, within a transaction.
    pub(super) fn each(
        &self,
        sql: &str,
        parameters: &[Parameter<'_>],
        mut receive: impl FnMut(&Row) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (declaration, fetch) =
            (format!("DECLARE each_row NO SCROLL CURSOR FOR {sql}"), "FETCH 256 FROM each_row");
        self.wait(|client| client.execute(&declaration, parameters))?;
        // Not prepared once, since the columns differ from one cursor to the next.
        while let rows @ [_, ..] = self.wait(|client| client.query_typed(fetch, &[]))?.as_slice() {
            rows.iter().try_for_each(&mut receive)?;
        }
        self.run("CLOSE each_row")
    }

    /// Sends all the statements, in order, before it waits for the first answer.
    pub(super) fn pipeline(&self, orders: &[Order]) -> Result<(), Error> {
        self.wait(|client| async move {
            let mut sent = Vec::new();
            for Order(sql, parameters) in orders {
                let statement = client.prepare_cached(sql).await?;
                let mut answer = Box::pin(maybe_done(async move {
                    client.execute_raw(&statement, parameters.iter().map(|it| &**it as &dyn ToSql)).await
                }));
                // The first poll is what sends it.
                answer.as_mut().now_or_never();
                sent.push(answer);
            }
            for mut answer in sent {
                answer.as_mut().await;
                answer.as_mut().take_output().transpose()?;
            }
            Ok(())
        })
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        if self.is_in_transaction || self.is_in_doubt.get() {
            drop(self.client.take().map(Object::take));
        }
    }
}
