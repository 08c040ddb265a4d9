//! The one thread that writes.
//!
//! It takes every job that is waiting, runs them in order on a private copy of the state, commits all
//! their changes in one transaction, and only then publishes that copy and answers. So each write is
//! decided on the very state that it changes, and nobody sees a change that a crash could still undo.
//!
//! On a shared database it first takes the lock, and applies what the other nodes have committed.
mod follow;
mod transaction;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use arc_swap::ArcSwap;
pub(crate) use follow::Loaded;
use tokio::sync::{Semaphore, mpsc, oneshot};
use transaction::Group;
pub(crate) use transaction::Transaction;
use twinward_model::Names;
use twinward_store::{Position, Store};

use crate::background::Wake;
use crate::state::{Change, State};
use crate::{Error, Settings};

/// Jobs that may wait, and how long a further one waits for a place among them.
const QUEUE: usize = 1024;
const PATIENCE: Duration = Duration::from_secs(5);
/// A group takes no further job once it has this many writes, which bounds the wait of its first.
const GROUP_WRITES: usize = 2000;

/// What a decided write returns to its caller, and the changes that make it so.
pub(crate) type Decided<T> = Result<(T, Vec<Change>), Error>;

type Answer = Box<dyn FnOnce(Result<(), Error>) + Send>;
/// It gets no transaction if none could be begun.
type Job = Box<dyn FnOnce(Option<&mut Transaction<'_>>) -> Answer + Send>;

enum Errand {
    Write(Job),
    /// Apply what the other nodes have committed, and then perhaps make a tenant resident.
    Follow(Option<Box<Loaded>>, oneshot::Sender<Result<(), Error>>),
}

pub(crate) struct Writer {
    errands: Option<mpsc::UnboundedSender<Errand>>,
    places: Arc<Semaphore>,
    thread: Option<JoinHandle<()>>,
    is_failing: Arc<AtomicBool>,
}

fn stopped() -> Error {
    Error::Unavailable("the server is not accepting writes".into())
}

impl Writer {
    pub(crate) fn start(
        store: Box<dyn Store>,
        current: Arc<ArcSwap<State>>,
        names: Names,
        settings: Settings,
        wakes: mpsc::UnboundedSender<Wake>,
    ) -> Result<Self, Error> {
        let ((errands, queue), is_failing) = (mpsc::unbounded_channel(), Arc::new(AtomicBool::new(false)));
        let worker = Worker { store, current, names, settings, wakes, is_failing: Arc::clone(&is_failing) };
        let thread = thread::Builder::new()
            .name("writer".into())
            .spawn(|| worker.run(queue))
            .map_err(Error::internal)?;
        Ok(Self {
            errands: Some(errands),
            places: Arc::new(Semaphore::new(QUEUE)),
            thread: Some(thread),
            is_failing,
        })
    }

    /// Runs `job` in the next group, and returns once its changes are durable and visible.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Transaction<'_>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let place = tokio::time::timeout(PATIENCE, Arc::clone(&self.places).acquire_owned()).await;
        let place =
            place.map_err(|_| Error::Unavailable("too many writes are waiting; try again soon".into()))?;
        let (sender, receiver) = oneshot::channel();
        self.send(Errand::Write(Box::new(move |transaction| {
            let outcome = transaction.ok_or_else(stopped).and_then(job);
            drop(place);
            // Even a refusal waits for the commit: it may rest on an earlier job of the group.
            Box::new(move |committed| _ = sender.send(committed.and(outcome)))
        })))?;
        receiver.await.map_err(|_| stopped())?
    }

    /// Returns once all that was committed before this call is visible here.
    pub(crate) async fn follow(&self, loaded: Option<Loaded>) -> Result<(), Error> {
        let (sender, receiver) = oneshot::channel();
        self.send(Errand::Follow(loaded.map(Box::new), sender))?;
        receiver.await.map_err(|_| stopped())?
    }

    fn send(&self, errand: Errand) -> Result<(), Error> {
        self.errands.as_ref().ok_or_else(stopped)?.send(errand).map_err(|_| stopped())
    }

    pub(crate) fn is_healthy(&self) -> bool {
        !self.is_failing.load(Ordering::Relaxed)
            && self.thread.as_ref().is_some_and(|thread| !thread.is_finished())
    }

    /// Notes that something else has been written since the last failure.
    pub(crate) fn note_recovery(&self) {
        self.is_failing.store(false, Ordering::Relaxed);
    }
}

impl Drop for Writer {
    /// Finishes the queued jobs and closes the store.
    fn drop(&mut self) {
        self.errands = None;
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
    fn run(mut self, mut queue: mpsc::UnboundedReceiver<Errand>) {
        while let Some(first) = queue.blocking_recv() {
            let mut follows = Vec::new();
            match first {
                Errand::Follow(loaded, sender) => follows.push((loaded, sender)),
                Errand::Write(job) => {
                    let others =
                        std::iter::from_fn(|| queue.try_recv().ok()).take(QUEUE).filter_map(|errand| {
                            match errand {
                                Errand::Write(job) => Some(job),
                                Errand::Follow(loaded, sender) => {
                                    follows.push((loaded, sender));
                                    None
                                }
                            }
                        });
                    self.write([job].into_iter().chain(others));
                }
            }
            for (loaded, sender) in follows {
                _ = sender
                    .send(self.follow().and_then(|()| loaded.map_or(Ok(()), |loaded| self.install(*loaded))));
            }
        }
    }

    fn write(&mut self, mut jobs: impl Iterator<Item = Job>) {
        let mut answers = Vec::new();
        let committed = self.store.lock().map_err(Error::from).and_then(|()| self.follow()).and_then(|()| {
            let mut transaction =
                Transaction::new(State::clone(&self.current.load()), &mut self.names, self.settings);
            while transaction.size() < GROUP_WRITES
                && let Some(job) = jobs.next()
            {
                answers.push(job(Some(&mut transaction)));
            }
            let group = transaction.finish();
            self.commit(group)
        });
        self.store.unlock();
        if answers.is_empty() {
            answers.extend(jobs.map(|job| job(None)));
        }
        answers.into_iter().for_each(|answer| answer(committed.clone()));
    }

    fn commit(&mut self, mut group: Group) -> Result<(), Error> {
        if !group.writes.is_empty() {
            let State { latest, position, .. } = &mut group.state;
            let committed = self.store.commit(&group.writes, *latest);
            self.is_failing.store(committed.is_err(), Ordering::Relaxed);
            committed.map_err(|error| {
                tracing::error!(%error, "a commit failed");
                Error::Unavailable(match error {
                    twinward_store::Error::Unreachable(_) => {
                        "the database did not confirm the write, which may or may not be stored".to_owned()
                    }
                    error => format!("the write was not stored: {error}"),
                })
            })?;
            *position = Position { revision: position.revision + 1, at: *latest };
        }
        self.publish(group);
        Ok(())
    }

    fn publish(&self, Group { state, wakes, feeds, .. }: Group) {
        self.current.store(Arc::new(state));
        wakes.into_iter().for_each(|wake| _ = self.wakes.send(wake));
        feeds.into_iter().for_each(|(feed, event)| feed.send(event));
    }
}
