//! A rule: which observations, which observer, and what to do.

use std::sync::Arc;

use serde::Deserialize;

use super::template::{Source, Vocabulary};
use super::{Action, Parse};
use crate::context::Context;
use crate::json::{self, Json};
use crate::query::{Condition, EntitySelector, Filter, Occasion, Selection, TypeSelection, Watch};
use crate::reserved::OBSERVATION;
use crate::{Invalid, ScopePattern};

const ACTIONS: usize = 16;
const TOPICS: usize = 16;

/// What a service does when an observation arrives.
#[derive(Debug)]
pub struct Reasoner {
    /// The topics that it listens on.
    pub topics: Vec<ScopePattern>,
    /// The observations that it hears.
    pub watch: Watch,
    /// The name of its observer. It acts only if that finds something.
    pub observer: Option<String>,
    /// Whether it acts once for each thing found, as opposed to once.
    pub is_for_each: bool,
    /// Where its observer looks.
    pub security: Security,
    /// What it does, in order.
    pub actions: Vec<Action>,
}

/// Where the observer of a reasoner looks.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Security {
    /// In the tenant of the observation.
    #[default]
    Observation,
    /// In all the tenants that subscribe to the service.
    Service,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Wire {
    topics: Vec<String>,
    r#type: Option<String>,
    q: Option<String>,
    observer: Option<String>,
    #[serde(default)]
    for_each: bool,
    #[serde(default)]
    security: Security,
    #[serde(default)]
    actions: Vec<Json>,
}

impl Parse for Reasoner {
    fn parse(document: Json, context: &Arc<Context>) -> Result<Self, Invalid> {
        let wire: Wire = json::decode(document)?;
        if !(1..=TOPICS).contains(&wire.topics.len()) {
            return Err(Invalid::new(format!("must have from 1 to {TOPICS} items")).at("topics"));
        }
        if wire.actions.len() > ACTIONS {
            return Err(Invalid::new(format!("has more than {ACTIONS} items")).at("actions"));
        }
        if wire.observer.is_none() && (wire.for_each || wire.security == Security::Service) {
            return Err(Invalid::new("is needed for forEach, and for the service's security").at("observer"));
        }
        let topics = wire.topics.iter().map(|topic| ScopePattern::parse(topic));
        let topics: Vec<_> = topics.collect::<Result<_, _>>().map_err(|fault| fault.at("topics"))?;
        let sources: &[_] = match wire.for_each {
            true => &[Source::Observation, Source::Count, Source::Thing],
            false => &[Source::Observation, Source::Count],
        };
        let action = |(position, action)| {
            Action::parse(action, Vocabulary { context, sources })
                .map_err(|fault| fault.at_item(position).at("actions"))
        };
        Ok(Self {
            watch: watch(&wire, &topics, context)?,
            topics,
            observer: wire.observer,
            is_for_each: wire.for_each,
            security: wire.security,
            actions: wire.actions.into_iter().enumerate().map(action).collect::<Result<_, _>>()?,
        })
    }
}

fn watch(wire: &Wire, topics: &[ScopePattern], context: &Context) -> Result<Watch, Invalid> {
    let own = wire.r#type.as_deref().map(|text| TypeSelection::parse(text, context)).transpose();
    let types = own.map_err(|fault| fault.at("type"))?.into_iter().chain([Selection::Is(OBSERVATION)]);
    let condition = wire.q.as_deref().map(|text| Condition::parse(text, context, &[])).transpose();
    let filter = Filter {
        selectors: vec![EntitySelector {
            types: Some(Selection::All(types.collect())),
            ..EntitySelector::default()
        }],
        scopes: Some(Selection::Any(topics.iter().cloned().map(Selection::Is).collect())),
        condition: condition.map_err(|fault| fault.at("q"))?,
        ..Filter::default()
    };
    Ok(Watch { filter, domain: None, watched: Vec::new(), occasions: vec![Occasion::EntityCreated] })
}
