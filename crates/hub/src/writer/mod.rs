//! The one thread that writes.
//!
//! It takes every job that is waiting, runs them in order on a private copy of the state, commits all
//! their changes in one transaction, and only then publishes that copy and answers. So each write is
//! decided on the very state that it changes, and nobody sees a change that a crash could still undo.

mod transaction;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};

use arc_swap::ArcSwap;
use tokio::sync::{mpsc, oneshot};
use transaction::Group;
pub(crate) use transaction::Transaction;
use twinward_model::Names;
use twinward_store::Store;

use crate::background::Wake;
use crate::state::{Change, State};
use crate::{Error, Settings};

/// Jobs that may wait; further writers wait to be queued.
const QUEUE: usize = 1024;
/// A group takes no further job once it has this many writes, which bounds the wait of its first.
const GROUP_WRITES: usize = 2000;

/// What a decided write returns to its caller, and the changes that make it so.
pub(crate) type Decided<T> = Result<(T, Vec<Change>), Error>;

type Answer = Box<dyn FnOnce(Result<(), Error>) + Send>;
type Job = Box<dyn FnOnce(&mut Transaction<'_>) -> Answer + Send>;

pub(crate) struct Writer {
    jobs: Option<mpsc::Sender<Job>>,
    thread: Option<JoinHandle<()>>,
    is_failing: Arc<AtomicBool>,
}

impl Writer {
    pub(crate) fn start(
        store: Box<dyn Store>,
        current: Arc<ArcSwap<State>>,
        names: Names,
        settings: Settings,
        wakes: mpsc::UnboundedSender<Wake>,
    ) -> Result<Self, Error> {
        let (jobs, queue) = mpsc::channel(QUEUE);
        let is_failing = Arc::new(AtomicBool::new(false));
        let worker = Worker { store, current, names, settings, wakes, is_failing: Arc::clone(&is_failing) };
        let thread = thread::Builder::new().name("writer".into()).spawn(|| worker.run(queue));
        Ok(Self { jobs: Some(jobs), thread: Some(thread.map_err(Error::internal)?), is_failing })
    }

    /// Runs `job` in the next group, and returns once its changes are durable and visible.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Transaction<'_>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (sender, receiver) = oneshot::channel();
        let job: Job = Box::new(move |transaction| {
            let outcome = job(transaction);
            // Even a refusal waits for the commit: it may rest on an earlier job of the group.
            Box::new(move |committed| _ = sender.send(committed.and(outcome)))
        });
        let stopped = || Error::Unavailable("the server is not accepting writes".into());
        self.jobs.as_ref().ok_or_else(stopped)?.send(job).await.map_err(|_| stopped())?;
        receiver.await.map_err(|_| stopped())?
    }

    pub(crate) fn is_healthy(&self) -> bool {
        !self.is_failing.load(Ordering::Relaxed)
            && self.thread.as_ref().is_some_and(|thread| !thread.is_finished())
    }
}

impl Drop for Writer {
    /// Finishes the queued jobs and closes the store.
    fn drop(&mut self) {
        self.jobs = None;
        _ = self.thread.take().map(JoinHandle::join);
    }
}

struct Worker {
    store: Box<dyn Store>,
    current: Arc<ArcSwap<State>>,
    names: Names,
    settings: Settings,
    wakes: mpsc::UnboundedSender<Wake>,
    is_failing: Arc<AtomicBool>,
}

impl Worker {
    fn run(mut self, mut queue: mpsc::Receiver<Job>) {
        while let Some(first) = queue.blocking_recv() {
            let state = State::clone(&self.current.load());
            let mut transaction = Transaction::new(state, &mut self.names, self.settings);
            let mut answers = vec![first(&mut transaction)];
            while transaction.size() < GROUP_WRITES
                && answers.len() < QUEUE
                && let Ok(job) = queue.try_recv()
            {
                answers.push(job(&mut transaction));
            }
            let group = transaction.finish();
            let committed = self.commit(group);
            answers.into_iter().for_each(|answer| answer(committed.clone()));
        }
    }

    fn commit(&mut self, Group { state, writes, wakes, feeds }: Group) -> Result<(), Error> {
        if !writes.is_empty() {
            let committed = self.store.commit(&writes);
            self.is_failing.store(committed.is_err(), Ordering::Relaxed);
            committed.map_err(|error| {
                tracing::error!(%error, "a commit failed");
                Error::Unavailable(format!("the write was not stored: {error}"))
            })?;
        }
        self.current.store(Arc::new(state));
        wakes.into_iter().for_each(|wake| _ = self.wakes.send(wake));
        feeds.into_iter().for_each(|(feed, event)| feed.send(event));
        Ok(())
    }
}
