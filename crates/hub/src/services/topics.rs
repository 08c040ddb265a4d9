//! Root topics. Observations stay in their own tenant, so two tenants' topics of one name never meet.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use twinward_model::reasoning::root_of;
use twinward_model::{Invalid, Scope, UserId, quote};
use uuid::Uuid;

use super::check_room;
use crate::reader::Scene;
use crate::state::TeamChange;
use crate::{Error, Hub, Page, Paging, Reader, Session};

/// The first level of some topics.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Topic {
    /// The id.
    pub id: Uuid,
    /// Who may delete it, besides an ADMIN.
    pub maker: UserId,
    /// Its one level, after a slash.
    pub name: Scope,
}

impl Topic {
    pub(super) fn put(self) -> TeamChange {
        TeamChange::Topic(self.id, Some(Arc::new(self)))
    }
}

impl Hub {
    /// Creates a root topic, which every creator of the tenant may use.
    pub async fn create_topic(&self, session: &Session, name: Scope) -> Result<Uuid, Error> {
        self.write(session, move |scene| {
            let topic = Topic { id: Uuid::new_v4(), maker: scene.access.may_create_activities()?, name };
            if root_of(topic.name.as_str()) != topic.name.as_str() {
                return Err(Invalid::new("a root topic has one level; those below it need no creating")
                    .at("name")
                    .into());
            }
            if scene.has_own_topic(topic.name.as_str()) {
                return Err(Error::AlreadyExists(format!("the topic {} exists", topic.name.as_str())));
            }
            check_room(scene.tenant.teams.topics.len(), "root topics")?;
            Ok((topic.id, vec![scene.in_teams(topic.put())]))
        })
        .await
    }

    /// Deletes a root topic that no activity bundles.
    pub async fn delete_topic(&self, session: &Session, id: Uuid) -> Result<(), Error> {
        self.write(session, move |scene| {
            scene.access.may_create_activities()?;
            let topic = scene.tenant.teams.topics.get(&id).ok_or_else(|| Error::not_found("topic", id))?;
            scene.access.may_edit_creation(topic.maker)?;
            if scene
                .tenant
                .teams
                .activities
                .values()
                .any(|activity| activity.text.topics.contains(&topic.name))
            {
                return Err(Error::Conflict("an activity still bundles the topic"));
            }
            Ok(((), vec![scene.in_teams(TeamChange::Topic(id, None))]))
        })
        .await
    }
}

impl Reader {
    /// The root topics of the tenant, by name.
    pub fn topics(&self, paging: Paging) -> Result<Page<Arc<Topic>>, Error> {
        let scene = self.scene();
        scene.access.may_create_activities()?;
        let mut topics: Vec<_> = scene.tenant.teams.topics.values().cloned().collect();
        topics.sort_by(|first, second| first.name.cmp(&second.name));
        Ok(paging.of(topics))
    }
}

impl Scene<'_> {
    pub(super) fn has_own_topic(&self, root: &str) -> bool {
        self.tenant.teams.topics.values().any(|topic| topic.name.as_str() == root)
    }

    /// Refuses a topic whose root is neither the tenant's own nor one of a service that it subscribes to.
    pub(crate) fn check_topic(&self, topic: &Scope) -> Result<(), Invalid> {
        let root = root_of(topic.as_str());
        if self.tenant.teams.subscriptions.values().any(|it| it.topics.contains(root))
            || self.has_own_topic(root)
        {
            return Ok(());
        }
        Err(Invalid::new(format!(
            "neither this tenant nor a service of it has the root topic {}",
            quote(root)
        ))
        .at("topic"))
    }
}
