//! What a node does because it shares its database. On an embedded one, all of this does nothing.
mod duty;
mod keeper;
mod residence;

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use arc_swap::ArcSwap;
pub(crate) use duty::{Duty, Lease};
use residence::Residents;
use tokio::sync::{Notify, oneshot};
use twinward_store::Cluster;

use crate::state::State;
use crate::writer::Writer;
use crate::{Error, Hub};

/// A request waits this long at most for the node to catch up.
const PATIENCE: Duration = Duration::from_secs(10);

type Waiting = Vec<oneshot::Sender<Result<(), Error>>>;

/// This node, as one of many.
pub(crate) struct Node {
    cluster: Cluster,
    current: Arc<ArcSwap<State>>,
    writer: Arc<Writer>,
    /// Those who need the next query for the newest commit. `None` while nobody is making such queries.
    waiting: Mutex<Option<Waiting>>,
    residents: Residents,
    /// Tells the keeper that a tenant has work and perhaps no worker.
    pub(crate) nudge: Notify,
}

impl Node {
    pub(crate) fn new(cluster: Cluster, current: Arc<ArcSwap<State>>, writer: Arc<Writer>) -> Arc<Self> {
        Arc::new(Self {
            cluster,
            current,
            writer,
            waiting: Mutex::default(),
            residents: Residents::default(),
            nudge: Notify::new(),
        })
    }

    fn waiting(&self) -> std::sync::MutexGuard<'_, Option<Waiting>> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn confirm(self: &Arc<Self>) -> Result<(), Error> {
        let (sender, receiver) = oneshot::channel();
        let starts = {
            let mut waiting = self.waiting();
            let starts = waiting.is_none();
            waiting.get_or_insert_default().push(sender);
            starts
        };
        if starts {
            tokio::spawn(Arc::clone(self).answer_waiting());
        }
        let behind = || Error::Unavailable("this node is behind the database; try again soon".to_owned());
        tokio::time::timeout(PATIENCE, receiver).await.map_err(|_| behind())?.map_err(|_| behind())?
    }

    /// Each query answers only those who came before it was sent. A later one may have seen a later commit.
    async fn answer_waiting(self: Arc<Self>) {
        let next = || {
            let mut waiting = self.waiting();
            let round = waiting.take().filter(|round| !round.is_empty())?;
            *waiting = Some(Vec::new());
            Some(round)
        };
        while let Some(round) = next() {
            let outcome = match self.cluster.head().await {
                Ok(head) if head == self.current.load().position => Ok(()),
                Ok(_) => self.writer.follow(None).await,
                Err(error) => Err(error.into()),
            };
            round.into_iter().for_each(|sender| _ = sender.send(outcome.clone()));
        }
    }

    /// Runs a query that blocks.
    async fn ask<T: Send + 'static>(
        &self,
        query: impl FnOnce(&Cluster) -> Result<T, twinward_store::Error> + Send + 'static,
    ) -> Result<T, Error> {
        let cluster = self.cluster.clone();
        Ok(tokio::task::spawn_blocking(move || query(&cluster)).await.map_err(Error::internal)??)
    }
}

impl Hub {
    /// Returns once this node has applied every commit that any node had acknowledged when this was called.
    pub async fn confirm(&self) -> Result<(), Error> {
        match &self.node {
            Some(node) => node.confirm().await,
            None => Ok(()),
        }
    }

    /// Lets other nodes take over this one's work without waiting for it to fall silent.
    pub async fn leave(&self) {
        if let Some(node) = &self.node
            && let Err(error) = node.ask(Cluster::leave).await
        {
            tracing::warn!(%error, "the other nodes were not told that this one leaves");
        }
    }
}
