//! What the creator of an activity is told of its failed actions. A report holds no data of any subscriber.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use twinward_model::{TenantName, Timestamp};
use twinward_policy::Refusal;
use uuid::Uuid;

use crate::state::{Change, State, TeamChange, TenantChange};
use crate::{Error, Page, Paging, Reader};

const KEPT: usize = 100;

/// The latest first.
pub(crate) type Failures = Vec<Failure>;

/// One way in which a reasoner has failed for one tenant.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Failure {
    /// The tenant of the observation.
    pub tenant: TenantName,
    /// The name of the reasoner.
    pub reasoner: String,
    /// The position of the action, unless the reasoner failed before any.
    pub action: Option<usize>,
    /// The cause.
    pub reason: String,
    /// For how many observations it has failed so.
    pub count: u64,
    /// When it last did.
    pub last_at: Timestamp,
}

/// The cause of an error, without the ids and values that its text may quote.
pub(super) fn reason(error: &Error) -> String {
    match error {
        Error::Refused(Refusal::Attribute(_)) => {
            "an ACL does not allow the service to change an attribute".to_owned()
        }
        Error::Refused(refusal) => refusal.to_string(),
        Error::NotFound(_) => {
            "a twin that it names does not exist, or the service may not read it".to_owned()
        }
        Error::AlreadyExists(_) => "the id is taken".to_owned(),
        Error::Invalid(_) => "it breaks a limit, or a rule on what a twin may hold".to_owned(),
        other => {
            tracing::error!(error = %other, "a reasoner failed");
            "the server's log has the cause".to_owned()
        }
    }
}

impl State {
    pub(super) fn reporting(&self, service: Uuid, new: Vec<Failure>) -> Option<Change> {
        let home = &self.services.get(&service).filter(|_| !new.is_empty())?.tenant;
        let mut all = self
            .tenants
            .get(home)?
            .teams
            .failures
            .get(&service)
            .map(|it| Failures::clone(it))
            .unwrap_or_default();
        for mut failure in new {
            let is_same = |old: &Failure| {
                (&old.tenant, &old.reasoner, old.action, &old.reason)
                    == (&failure.tenant, &failure.reasoner, failure.action, &failure.reason)
            };
            failure.count += all.iter().position(is_same).map_or(0, |position| all.remove(position).count);
            all.insert(0, failure);
        }
        all.truncate(KEPT);
        Some(Change::In(home.clone(), TenantChange::Team(TeamChange::Failures(service, Some(Arc::new(all))))))
    }
}

impl Reader {
    /// The failures of one of the caller's activities, the latest first.
    pub fn failures(&self, activity: Uuid, paging: Paging) -> Result<Page<Failure>, Error> {
        let scene = self.scene();
        scene.activity(activity)?;
        Ok(paging.of(scene
            .tenant
            .teams
            .failures
            .get(&activity)
            .map(|it| Failures::clone(it))
            .unwrap_or_default()))
    }
}
