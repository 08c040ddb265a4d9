//! Activities: a creator's drafts. Nothing in one has any effect until it is published.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use twinward_model::reasoning::{Observer, Reasoner, Written};
use twinward_model::{ActorId, Invalid, Scope, TenantName, Timestamp, UserId, quote};
use uuid::Uuid;

use super::{check_name, check_room};
use crate::reader::Scene;
use crate::state::TeamChange;
use crate::users::check_text;
use crate::{Error, Hub, Page, Paging, Reader, Service, Session};

/// Of each kind of part in one activity.
const PARTS: usize = 64;
const GUEST_TENANTS: usize = 10_000;

/// A bundle of types, topics, actors, observers and reasoners.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Activity {
    /// The id, which is also that of its service.
    pub id: Uuid,
    /// Who may see and change it, besides an ADMIN.
    pub maker: UserId,
    /// What it bundles.
    pub text: ActivityText,
    /// How often it has been published.
    pub(super) version: u32,
    pub(super) created_at: Timestamp,
}

/// An activity, with its service if it is published.
pub type ActivityInfo = (Arc<Activity>, Option<Arc<Service>>);

/// What an activity bundles.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ActivityText {
    /// What people call it.
    pub name: String,
    /// What it is for.
    pub description: String,
    /// The ids of its thing, observation and notification types.
    pub types: BTreeSet<Uuid>,
    /// Its root topics.
    pub topics: BTreeSet<Scope>,
    /// Its actors.
    pub actors: BTreeSet<ActorId>,
    /// Its observers, by name.
    pub observers: BTreeMap<String, Written<Observer>>,
    /// Its reasoners, by name.
    pub reasoners: BTreeMap<String, Written<Reasoner>>,
    /// Who may subscribe.
    pub audience: Audience,
}

/// The tenants that may subscribe to a service.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Audience {
    /// Every tenant, those to come included.
    All,
    /// These.
    Only(BTreeSet<TenantName>),
}

impl Default for Audience {
    fn default() -> Self {
        Self::Only(BTreeSet::new())
    }
}

impl Audience {
    /// What a list of guest tenants says for [`Audience::All`]. No tenant can have this name.
    pub const ALL: &str = "_ALL";

    pub(super) fn has(&self, tenant: &TenantName) -> bool {
        match self {
            Self::All => true,
            Self::Only(tenants) => tenants.contains(tenant),
        }
    }

    pub(super) fn is_within(&self, other: &Self) -> bool {
        match self {
            Self::All => *other == Self::All,
            Self::Only(tenants) => tenants.iter().all(|tenant| other.has(tenant)),
        }
    }
}

impl Activity {
    pub(super) fn put(self) -> TeamChange {
        TeamChange::Activity(self.id, Some(Arc::new(self)))
    }
}

impl Hub {
    /// Creates an activity.
    pub async fn create_activity(&self, session: &Session, text: ActivityText) -> Result<Uuid, Error> {
        self.write(session, move |scene| {
            let (maker, id) = (scene.access.may_create_activities()?, Uuid::new_v4());
            check_room(scene.tenant.teams.activities.len(), "activities")?;
            scene.check_activity(&text, &BTreeSet::new())?;
            Ok((
                id,
                vec![scene.in_teams(Activity { id, maker, text, version: 0, created_at: scene.now }.put())],
            ))
        })
        .await
    }

    /// Replaces what an activity bundles. Its service is as it was until it is published again.
    pub async fn replace_activity(
        &self,
        session: &Session,
        id: Uuid,
        text: ActivityText,
    ) -> Result<(), Error> {
        self.write(session, move |scene| {
            let old = scene.activity(id)?;
            scene.check_activity(&text, &old.text.types)?;
            Ok(((), vec![scene.in_teams(Activity { text, ..Activity::clone(old) }.put())]))
        })
        .await
    }

    /// Deletes an activity that is not published.
    pub async fn delete_activity(&self, session: &Session, id: Uuid) -> Result<(), Error> {
        self.write(session, move |scene| {
            scene.activity(id)?;
            if scene.state.services.contains_key(&id) {
                return Err(Error::Conflict("the activity is published; withdraw it first"));
            }
            Ok((
                (),
                [TeamChange::Activity(id, None), TeamChange::Failures(id, None)]
                    .map(|it| scene.in_teams(it))
                    .into(),
            ))
        })
        .await
    }
}

impl Reader {
    /// One of the caller's activities.
    pub fn activity(&self, id: Uuid) -> Result<ActivityInfo, Error> {
        let scene = self.scene();
        Ok((Arc::clone(scene.activity(id)?), scene.state.services.get(&id).cloned()))
    }

    /// The caller's activities, or for an ADMIN all of the tenant's, oldest first.
    pub fn activities(&self, paging: Paging) -> Result<Page<ActivityInfo>, Error> {
        let scene = self.scene();
        scene.access.may_create_activities()?;
        let mut own: Vec<_> =
            scene.tenant.teams.activities.keys().filter_map(|id| self.activity(*id).ok()).collect();
        own.sort_by_key(|(activity, _)| activity.created_at);
        Ok(paging.of(own))
    }
}

impl<'a> Scene<'a> {
    pub(crate) fn activity(&self, id: Uuid) -> Result<&'a Arc<Activity>, Error> {
        self.own_creation(
            self.tenant.teams.activities.get(&id).map(|it| (it, it.maker)),
            Error::not_found("activity", id),
        )
    }

    /// That its parts exist. Whether they fit together is asked when it is published.
    fn check_activity(&self, text: &ActivityText, earlier_types: &BTreeSet<Uuid>) -> Result<(), Invalid> {
        check_name(&text.name)?;
        check_text("description", Some(&text.description))?;
        let tenants =
            if let Audience::Only(tenants) = &text.audience { Vec::from_iter(tenants) } else { Vec::new() };
        for (field, count, most) in [
            ("types", text.types.len(), PARTS),
            ("topics", text.topics.len(), PARTS),
            ("actors", text.actors.len(), PARTS),
            ("observers", text.observers.len(), PARTS),
            ("reasoners", text.reasoners.len(), PARTS),
            ("guestTenants", tenants.len(), GUEST_TENANTS),
        ] {
            if count > most {
                return Err(Invalid::new(format!("has more than {most} items")).at(field));
            }
        }
        text.observers.keys().try_for_each(check_name).map_err(|fault| fault.at("observers"))?;
        text.reasoners.keys().try_for_each(check_name).map_err(|fault| fault.at("reasoners"))?;
        let at = |field| move |missing: Error| Invalid::new(missing.to_string()).at(field);
        text.types
            .difference(earlier_types)
            .try_for_each(|id| self.known_type(*id).map(drop))
            .map_err(at("types"))?;
        text.actors.iter().try_for_each(|id| self.own_actor(*id).map(drop)).map_err(at("actors"))?;
        // Whoever founded a tenant of that name later would find the service waiting.
        tenants
            .into_iter()
            .try_for_each(|name| self.state.tenant(name).map(drop))
            .map_err(at("guestTenants"))?;
        match text.topics.iter().find(|topic| !self.has_own_topic(topic.as_str())) {
            Some(topic) => {
                Err(Invalid::new(format!("{} is not a root topic of this tenant", quote(topic.as_str())))
                    .at("topics"))
            }
            None => Ok(()),
        }
    }
}
