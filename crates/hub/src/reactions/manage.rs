//! Creating, reading, changing and deleting reactions.

use std::sync::Arc;

use twinward_model::query::Filter;
use twinward_model::{Domain, Invalid, Iri, Timestamp};
use twinward_policy::{Action, Operation, Refusal, Resource, Selector};
use twinward_store::{Chain, Event};
use uuid::Uuid;

use super::news::STEPS_PER_CHANGE;
use super::{Armed, Plan, Progress, Reaction, ReactionKind, Timing};
use crate::contexts::StoredContext;
use crate::reader::Scene;
use crate::state::{Change, TenantChange};
use crate::{Error, Hub, Page, Paging, Reader, Session, clock};

const PER_USER: usize = 20_000;

impl Hub {
    /// Creates a reaction that runs as the caller, and no wider than their credential.
    pub async fn create_reaction(
        &self,
        session: &Session,
        kind: ReactionKind,
        id: Iri,
        plan: Plan,
    ) -> Result<(), Error> {
        let (mandate, now) = (session.mandate()?.clone(), clock::now());
        self.reader(session)?.scene().may_listen()?;
        let reaction = Reaction {
            id,
            kind,
            plan,
            created_at: now,
            modified_at: now,
            key: Uuid::new_v4(),
            mandate,
            redirected_by: Vec::new(),
            is_stopped: false,
        };
        let armed = self.arm(session, reaction, None).await?;
        self.write(session, move |scene| {
            scene.may_listen()?;
            let (reaction, reactions) = (&armed.reaction, &scene.tenant.reactions);
            if reactions.named(&reaction.id).is_some() {
                return Err(Error::AlreadyExists(format!("the id {} is taken", reaction.id)));
            }
            if reactions.count_owned_by(reaction.owner()) >= PER_USER {
                return Err(Invalid::new(format!(
                    "a user may have at most {PER_USER} subscriptions and triggers"
                ))
                .into());
            }
            let standing = scene.standing_relationships(&armed)?;
            Ok(((), scene.put_reaction(armed).into_iter().chain(standing).collect()))
        })
        .await
    }

    /// Replaces the plan of a reaction by what `revise` makes of it. It goes on running as its creator.
    pub async fn change_reaction(
        &self,
        session: &Session,
        kind: ReactionKind,
        id: &Iri,
        revise: impl Fn(&Reaction) -> Result<Plan, Invalid>,
    ) -> Result<(), Error> {
        // Compiling is too slow for the writer, so it is done again if another edit came first.
        loop {
            let old = Arc::clone(&self.reader(session)?.scene().reaction(Action::Update, kind, id)?.reaction);
            let plan = revise(&old)?;
            let is_redirected = plan.endpoint.uri != old.plan.endpoint.uri;
            let redirected_by =
                if is_redirected { &session.mandate()?.lineage } else { &old.redirected_by }.clone();
            let new = Reaction { plan, redirected_by, modified_at: clock::now(), ..Reaction::clone(&old) };
            let armed = self.arm(session, new, Some(&old.plan)).await?;
            let put = move |scene: &Scene<'_>| {
                if !Arc::ptr_eq(&scene.reaction(Action::Update, kind, &old.id)?.reaction, &old) {
                    return Ok((false, Vec::new()));
                }
                scene.may_revise(&old, &armed.reaction.plan)?;
                let progress = Progress { streak: 0, ..scene.tenant.reactions.progress_of(old.key) };
                let mut changes =
                    if progress.backlog > 0 && matches!(armed.reaction.plan.timing, Timing::Periodic(_)) {
                        armed.abandon_queue(
                            scene.tenant_name(),
                            progress,
                            scene.now,
                            "it was changed to send at intervals",
                        )
                    } else {
                        vec![scene.here(TenantChange::PutProgress(old.key, progress))]
                    };
                changes.extend(old.implicit_context().map(|id| scene.here(TenantChange::EraseContext(id))));
                changes.extend(scene.put_reaction(armed));
                Ok((true, changes))
            };
            if self.write(session, put).await? {
                return Ok(());
            }
        }
    }

    /// Deletes a reaction with all that it has not sent.
    pub async fn delete_reaction(&self, session: &Session, kind: ReactionKind, id: Iri) -> Result<(), Error> {
        self.write(session, move |scene| {
            Ok(((), scene.reaction(Action::Delete, kind, &id)?.erasure(scene.tenant_name())))
        })
        .await
    }

    async fn arm(&self, session: &Session, reaction: Reaction, old: Option<&Plan>) -> Result<Armed, Error> {
        let (plan, tenant) = (&reaction.plan, session.tenant().clone());
        plan.check(old, reaction.modified_at)?;
        if old.is_none_or(|old| old.endpoint.uri != plan.endpoint.uri) {
            self.outbound.check_endpoint(&plan.endpoint.uri)?;
        }
        if old.is_none_or(|old| old.context != plan.context) {
            self.context(session, &plan.context).await?;
        }
        Ok(tokio::task::spawn_blocking(|| Armed::new(reaction, tenant)).await.map_err(Error::internal)??)
    }
}

impl Reader {
    /// One of the caller's reactions, or for an ADMIN anyone's.
    pub fn reaction(&self, kind: ReactionKind, id: &Iri) -> Result<(Arc<Reaction>, Progress), Error> {
        let scene = self.scene();
        scene.reaction(Action::Read, kind, id).map(|armed| scene.with_progress(armed))
    }

    /// The caller's reactions, or for an ADMIN everyone's, in order of creation.
    pub fn reactions(
        &self,
        kind: ReactionKind,
        paging: Paging,
    ) -> Result<Page<(Arc<Reaction>, Progress)>, Error> {
        let scene = self.scene();
        scene.session.require_user()?;
        scene.access.may(Resource::Trigger, Action::Read)?;
        let is_listed = |Armed { reaction, .. }: &&Armed| {
            reaction.kind == kind
                && scene.may_manage(Resource::Trigger, Action::Read, &reaction.mandate).is_ok()
        };
        let mut listed: Vec<_> = scene.tenant.reactions.iter().filter(is_listed).collect();
        listed.sort_by_key(|armed| armed.reaction.created_at);
        paging.of(listed).try_map(|armed| Ok(scene.with_progress(armed)))
    }
}

impl<'a> Scene<'a> {
    pub(super) fn may_listen(&self) -> Result<(), Refusal> {
        self.access.may(Resource::Trigger, Action::Create)?;
        self.access.door_for(Operation::Find)
    }

    fn reaction(&self, action: Action, kind: ReactionKind, id: &Iri) -> Result<&'a Armed, Error> {
        let found = self.tenant.reactions.named(id).filter(|armed| armed.reaction.kind == kind);
        let noun = if kind == ReactionKind::Trigger { "trigger" } else { "subscription" };
        self.owned(Resource::Trigger, action, found.map(|armed| (armed, &armed.reaction.mandate)), || {
            Error::not_found(noun, id)
        })
    }

    fn may_revise(&self, reaction: &Reaction, new: &Plan) -> Result<(), Error> {
        if reaction.is_stopped {
            return Err(Error::Conflict(
                "its credential was revoked, so it has stopped for good; create another",
            ));
        }
        let is_redirected = new.endpoint.uri != reaction.plan.endpoint.uri;
        let is_reworded = Plan { is_paused: reaction.plan.is_paused, ..new.clone() } != reaction.plan;
        Ok(self.access.may_revise_work(reaction.owner(), is_redirected, is_reworded)?)
    }

    fn with_progress(&self, armed: &Armed) -> (Arc<Reaction>, Progress) {
        (Arc::clone(&armed.reaction), self.tenant.reactions.progress_of(armed.reaction.key))
    }

    fn put_reaction(&self, armed: Armed) -> Vec<Change> {
        let reaction = &armed.reaction;
        let context = reaction
            .implicit_context()
            .map(|id| StoredContext::implicit(id, reaction.owner(), &reaction.plan.context, self.now));
        let changes = context
            .map(Arc::new)
            .map(TenantChange::PutContext)
            .into_iter()
            .chain([TenantChange::PutReaction(armed)]);
        changes.map(|change| self.here(change)).collect()
    }

    /// A relationship that is there already starts to last now.
    fn standing_relationships(&self, Armed { reaction, listener }: &Armed) -> Result<Vec<Change>, Error> {
        if !matches!(reaction.plan.timing, Timing::Lasting(_)) {
            return Ok(Vec::new());
        }
        // Judged as the reaction will be, without what this request says about its caller.
        let caller = listener.session.caller(self.state, self.now)?;
        let scene = Scene::new(self.state, &listener.session, &caller, self.settings, self.now)?;
        let filter = Filter { attributes: listener.watch.watched.clone(), ..listener.watch.filter.clone() };
        let mut changes = Vec::new();
        for event in scene.as_if_new(&filter, listener.watch.domain.as_ref(), self.now)? {
            let is_news = scene.news(listener, &event, &mut { STEPS_PER_CHANGE })?.is_some();
            changes.extend(
                is_news.then(|| self.here(TenantChange::Enqueue(Arc::new(event), vec![reaction.key]))),
            );
        }
        if changes.len() as u64 > self.settings.backlog_limit {
            return Err(Invalid::TooComplex(format!(
                "more than {} twins have that relationship",
                self.settings.backlog_limit
            ))
            .into());
        }
        Ok(changes)
    }

    /// The creation, at that time, of each twin that now passes.
    pub(super) fn as_if_new(
        &self,
        filter: &Filter,
        domain: Option<&Domain>,
        at: Timestamp,
    ) -> Result<Vec<Event>, Error> {
        let among = domain.map_or(Selector::EVERYTHING, |it| Selector::of_domains(std::slice::from_ref(it)));
        let twins = self.tenant.twins.each(self.matching_among(filter, among, usize::MAX)?);
        Ok(twins
            .map(|twin| Event { at, before: None, after: Arc::clone(twin), chain: Chain::default() })
            .collect())
    }
}
