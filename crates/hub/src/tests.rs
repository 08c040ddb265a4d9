//! Tests that need the hub's insides: a store that can fail or stall, and the model of the decision.

mod listing_equals_model;
mod model;
mod steps;
mod translation;

use std::net::Ipv4Addr;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use serde_json::{Value as Json, json};
use twinward_model::context::Context;
use twinward_model::input::Reader as BodyReader;
use twinward_model::{Iri, TenantName, Timestamp, Twin};
use twinward_store::{Batches, Snapshot, Sqlite, Write};

use super::*;

const PASSWORD: &str = "correct horse";

/// A real store, whose commits a test can count, hold back or fail.
struct Rigged {
    store: Sqlite,
    rig: Arc<Rig>,
}

#[derive(Default)]
struct Rig {
    commits: AtomicUsize,
    fails: AtomicBool,
    gate: Mutex<()>,
}

impl Store for Rigged {
    fn snapshot(&mut self) -> Result<Snapshot, twinward_store::Error> {
        self.store.snapshot()
    }

    fn import(&mut self, next: &mut Batches<'_>, at: Timestamp) -> Result<(), twinward_store::Error> {
        self.store.import(next, at)
    }

    fn twins(&mut self, receive: &mut dyn FnMut(TenantName, Twin)) -> Result<(), twinward_store::Error> {
        self.store.twins(receive)
    }

    fn archive(&self) -> Arc<dyn Archive> {
        self.store.archive()
    }

    fn commit(&mut self, writes: &[Write], at: Timestamp) -> Result<(), twinward_store::Error> {
        self.rig.commits.fetch_add(1, Ordering::SeqCst);
        drop(self.rig.gate.lock().unwrap());
        if self.rig.fails.load(Ordering::SeqCst) {
            return Err(twinward_store::Error::Database("disk full".into()));
        }
        self.store.commit(writes, at)
    }

    fn scrub(&mut self) -> Result<(), twinward_store::Error> {
        self.store.scrub()
    }
}

struct Fixture {
    hub: Arc<Hub>,
    admin: Session,
    rig: Arc<Rig>,
    _folder: tempfile::TempDir,
}

impl Fixture {
    async fn new() -> Self {
        let (folder, rig) = (tempfile::tempdir().unwrap(), Arc::<Rig>::default());
        let store = Box::new(Rigged { store: Sqlite::open(folder.path()).unwrap(), rig: Arc::clone(&rig) });
        let (hub, _) = Hub::with_store(
            store,
            &SecretKey::File(folder.path().join("key")),
            Options { first_password: Some(secret(PASSWORD)), ..Options::default() },
        )
        .await
        .unwrap();
        let admin = sign_in(&hub, Credential::of_operator(secret(PASSWORD)), None).await.unwrap();
        Self { hub: Arc::new(hub), admin, rig, _folder: folder }
    }

    fn spawn_creation(
        &self,
        session: &Session,
        number: usize,
    ) -> tokio::task::JoinHandle<Result<Outcome, Error>> {
        let (hub, session) = (Arc::clone(&self.hub), session.clone());
        let write = creation(json!({"id": format!("urn:twin:{number}"), "type": "T"}));
        tokio::spawn(async move { hub.write_twin(&session, write).await })
    }

    fn has_twin(&self, number: usize) -> bool {
        self.hub.reader(&self.admin).unwrap().twin(&Iri::trusted(format!("urn:twin:{number}")).into()).is_ok()
    }

    /// Holds the writer inside a commit until the returned sender is dropped.
    async fn stall(&self) -> std::sync::mpsc::Sender<()> {
        let (release, released) = std::sync::mpsc::channel::<()>();
        let (locked, is_locked) = tokio::sync::oneshot::channel();
        let rig = Arc::clone(&self.rig);
        std::thread::spawn(move || {
            let _gate = rig.gate.lock().unwrap();
            locked.send(()).unwrap();
            _ = released.recv();
        });
        is_locked.await.unwrap();
        let before = self.rig.commits.load(Ordering::SeqCst);
        self.spawn_creation(&self.admin, 0);
        while self.rig.commits.load(Ordering::SeqCst) == before {
            tokio::task::yield_now().await;
        }
        release
    }
}

fn secret(text: &str) -> Secret {
    text.to_owned().into()
}

async fn sign_in(hub: &Hub, credential: Credential, tenant: Option<TenantName>) -> Result<Session, Error> {
    hub.sign_in(credential, tenant, Ipv4Addr::LOCALHOST.into()).await
}

fn creation(entity: Json) -> TwinWrite {
    let fragment = BodyReader::new(&Context::core()).entity(entity.as_object().unwrap().clone()).unwrap();
    TwinWrite::Create(fragment.id().unwrap(), fragment.complete_entity().unwrap(), Existing::Refuse)
}

/// On the tests' one-thread runtime, this lets every spawned write reach the writer's queue.
async fn let_tasks_queue() {
    for _ in 0..100 {
        tokio::task::yield_now().await;
    }
}

#[tokio::test]
async fn waiting_writes_share_one_commit_and_readers_do_not_wait() {
    let fixture = Fixture::new().await;
    let release = fixture.stall().await;
    let before = fixture.rig.commits.load(Ordering::SeqCst);
    let writes: Vec<_> = (1..=50).map(|number| fixture.spawn_creation(&fixture.admin, number)).collect();
    let_tasks_queue().await;
    assert!(!fixture.has_twin(0), "a write is visible before it is durable");
    drop(release);
    for write in writes {
        assert_eq!(write.await.unwrap(), Ok(Outcome::Created));
    }
    assert_eq!(fixture.rig.commits.load(Ordering::SeqCst), before + 1);
}

#[tokio::test]
async fn a_write_queued_behind_the_revocation_of_its_key_is_refused() {
    let fixture = Fixture::new().await;
    let key = fixture.hub.mint_key(&fixture.admin, KeyRequest::default()).unwrap();
    let session = sign_in(&fixture.hub, Credential::Bearer(key), None).await.unwrap();
    let jti = fixture.hub.reader(&session).unwrap().whoami().unwrap().key.unwrap().id;

    let release = fixture.stall().await;
    let (hub, admin) = (Arc::clone(&fixture.hub), fixture.admin.clone());
    tokio::spawn(async move { hub.revoke_key(&admin, jti).await });
    let_tasks_queue().await;
    let write = fixture.spawn_creation(&session, 1);
    let_tasks_queue().await;
    drop(release);
    assert_eq!(write.await.unwrap(), Err(Error::Unauthenticated("the credential has been revoked")));
    assert!(!fixture.has_twin(1));
}

#[tokio::test]
async fn a_failed_commit_changes_nothing_and_the_next_one_recovers() {
    let fixture = Fixture::new().await;
    fixture.rig.fails.store(true, Ordering::SeqCst);
    assert!(matches!(fixture.spawn_creation(&fixture.admin, 1).await.unwrap(), Err(Error::Unavailable(_))));
    assert!(!fixture.has_twin(1) && !fixture.hub.is_healthy());
    fixture.rig.fails.store(false, Ordering::SeqCst);
    assert_eq!(fixture.spawn_creation(&fixture.admin, 1).await.unwrap(), Ok(Outcome::Created));
    assert!(fixture.has_twin(1) && fixture.hub.is_healthy());
}

#[tokio::test]
async fn a_right_password_is_hashed_once_and_a_wrong_one_every_time() {
    let fixture = Fixture::new().await;
    let hashes = || fixture.hub.passwords.hashes_done.load(Ordering::SeqCst);
    let before = hashes();
    for _ in 0..20 {
        sign_in(&fixture.hub, Credential::of_operator(secret(PASSWORD)), None).await.unwrap();
    }
    assert_eq!(hashes(), before);
    for login in ["admin", "admin", "nobody"] {
        let outcome =
            sign_in(&fixture.hub, Credential::Password(login.into(), secret("wrong horse")), None).await;
        assert_eq!(outcome.unwrap_err(), Error::Unauthenticated("wrong login or password"));
    }
    assert_eq!(hashes(), before + 3);
}

#[tokio::test]
async fn a_key_ends_at_its_expiry() {
    let fixture = Fixture::new().await;
    let key = fixture.hub.mint_key(&fixture.admin, KeyRequest::default()).unwrap();
    let session = sign_in(&fixture.hub, Credential::Bearer(key), None).await.unwrap();
    let expiry = fixture.hub.reader(&session).unwrap().whoami().unwrap().key.unwrap().expires_at;
    let state = fixture.hub.current.load();
    assert!(session.caller(&state, Timestamp(expiry.0 - 1)).is_ok());
    assert_eq!(
        session.caller(&state, expiry).unwrap_err(),
        Error::Unauthenticated("the access key has expired")
    );
}
