//! What creators make, and how it reaches followers.
//!
//! A creator defines types, topics and actors, and bundles them in an [`Activity`]. Publishing freezes a copy of
//! that, the [`Service`]. A tenant that subscribes takes a copy in its turn, the [`ServiceSubscription`], and only this
//! last is ever in force. So no edit by a creator can give anything in a tenant that has not accepted it.

mod activities;
mod actors;
mod publication;
mod subscription;
mod topics;
mod types;

use std::sync::Arc;

pub use activities::{Activity, ActivityInfo, ActivityText, Audience};
pub use actors::ActorInfo;
pub(crate) use actors::OwnActor;
use imbl::OrdMap;
pub use publication::{Rule, Service};
pub use subscription::{Acceptance, Offer, ServiceSubscription};
pub use topics::Topic;
use twinward_model::{ActorId, Invalid, UserId};
pub use types::{TypeDefinition, TypeKind, TypeText};
use uuid::Uuid;

use crate::reader::Scene;
use crate::reasoners::Failures;
use crate::state::{Change, TeamChange, TenantChange};
use crate::users::check_text;
use crate::{Error, Simulation};

/// Of each kind of thing that a tenant's creators or followers define.
const PER_TENANT: usize = 1000;

/// What the teams of one tenant have made and subscribed to.
#[derive(Debug, Clone, Default)]
pub(crate) struct Teams {
    pub(crate) actors: OrdMap<ActorId, Arc<OwnActor>>,
    pub(crate) topics: OrdMap<Uuid, Arc<Topic>>,
    pub(crate) activities: OrdMap<Uuid, Arc<Activity>>,
    /// By activity.
    pub(crate) failures: OrdMap<Uuid, Arc<Failures>>,
    /// By service.
    pub(crate) subscriptions: OrdMap<Uuid, Arc<ServiceSubscription>>,
    pub(crate) simulations: OrdMap<Uuid, Arc<Simulation>>,
}

pub(crate) fn check_name(name: &String) -> Result<(), Invalid> {
    if name.trim().is_empty() {
        Err(Invalid::new("is empty").at("name"))
    } else {
        check_text("name", Some(name))
    }
}

pub(crate) fn check_room(count: usize, plural: &str) -> Result<(), Invalid> {
    if count >= PER_TENANT {
        return Err(Invalid::new(format!("a tenant may have at most {PER_TENANT} {plural}")));
    }
    Ok(())
}

impl Scene<'_> {
    pub(crate) fn in_teams(&self, change: TeamChange) -> Change {
        self.here(TenantChange::Team(change))
    }

    /// What the caller made, or as an ADMIN anyone. Another creator's is answered for as if it were not there.
    fn own_creation<T>(&self, found: Option<(T, UserId)>, missing: Error) -> Result<T, Error> {
        self.access.may_create_activities()?;
        found
            .filter(|(_, maker)| self.access.may_edit_creation(*maker).is_ok())
            .map(|(it, _)| it)
            .ok_or(missing)
    }

    /// Passes what a departing user has defined to `heir`. Their services go on.
    pub(crate) fn bequeath_definitions(&self, user: UserId, maker: UserId) -> Vec<Change> {
        let Teams { actors, topics, activities, simulations, .. } = &self.tenant.teams;
        let types = self.types_of_tenant().filter(|it| it.maker == user);
        let mut changes: Vec<_> =
            types.map(|it| TypeDefinition { maker, ..TypeDefinition::clone(it) }.put()).collect();
        let actors = actors
            .values()
            .filter(|it| it.maker == user)
            .map(|it| OwnActor { maker, ..OwnActor::clone(it) }.put());
        let topics =
            topics.values().filter(|it| it.maker == user).map(|it| Topic { maker, ..Topic::clone(it) }.put());
        let activities = activities
            .values()
            .filter(|it| it.maker == user)
            .map(|it| Activity { maker, ..Activity::clone(it) }.put());
        let simulations = simulations
            .values()
            .filter(|it| it.maker == user)
            .map(|it| Simulation { maker, ..Simulation::clone(it) }.put());
        changes.extend(
            actors.chain(topics).chain(activities).chain(simulations).map(|change| self.in_teams(change)),
        );
        changes
    }
}
