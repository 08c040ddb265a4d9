//! The latest refusals on paths, for whoever is setting up a device. They are in memory, and for an ADMIN alone.
use std::collections::{HashMap, VecDeque};
use std::sync::{Mutex, MutexGuard, PoisonError};

use twinward_model::tree::Element;
use twinward_model::{TenantName, Timestamp};
use twinward_policy::Refusal;

use crate::{Error, Hub, Session, clock};

const KEPT: usize = 100;
const PATH_CHARACTERS: usize = 512;

/// The oldest first. Each is a few named facts, and when they last occurred.
type Log = VecDeque<(Vec<Element>, Timestamp)>;

#[derive(Default)]
pub(crate) struct Denials(Mutex<HashMap<TenantName, Log>>);

impl Denials {
    fn logs(&self) -> MutexGuard<'_, HashMap<TenantName, Log>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn element(&self, tenant: &TenantName) -> Element {
        let failure = |(facts, at): &(Vec<Element>, Timestamp)| {
            let time = Element::leaf("timestamp", &at.seconds().to_string());
            Element {
                is_item: true,
                ..Element::holding("accessFailure", facts.iter().cloned().chain([time]))
            }
        };
        Element::holding("accessFailures", self.logs().get(tenant).into_iter().flatten().map(failure))
    }
}

impl Hub {
    pub(crate) fn noting_denial<T>(&self, session: &Session, outcome: Result<T, Error>) -> Result<T, Error> {
        if let Err(Error::Refused(Refusal::Path(verb, path))) = &outcome {
            self.note_denial(session, verb.name(), &path.to_string());
        }
        outcome
    }

    pub(crate) fn note_denial(&self, session: &Session, operation: &str, path: &str) {
        let path: String = path.chars().take(PATH_CHARACTERS).collect();
        let who = session.description(&self.current.load()).map(|(kind, name)| Element::leaf(kind, &name));
        let facts: Vec<_> = [Element::leaf("operation", operation), Element::leaf("path", &path)]
            .into_iter()
            .chain(who)
            .collect();
        let mut logs = self.denials.logs();
        let log = logs.entry(session.tenant().clone()).or_default();
        log.retain(|(old, _)| *old != facts);
        log.push_back((facts, clock::now()));
        if log.len() > KEPT {
            log.pop_front();
        }
    }
}
