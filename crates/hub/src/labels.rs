use std::sync::Arc;

use serde::{Deserialize, Serialize};
use twinward_model::{Invalid, quote};
use twinward_policy::{Action, Resource};

use crate::state::TenantChange;
use crate::users::check_text;
use crate::{Error, Hub, Page, Paging, Reader, Session};

/// A registered word, shared by the whole tenant.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Label {
    /// The word.
    pub name: String,
    /// What it means.
    pub description: String,
    /// What it is used on.
    pub kind: LabelKind,
}

/// What a label is used on.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LabelKind {
    /// A twin, among its labels.
    #[default]
    Instance,
    /// A property, as its name.
    Property,
    /// A relationship, as its name.
    Relationship,
}

impl Hub {
    /// Registers a label.
    pub async fn create_label(&self, session: &Session, label: Label) -> Result<(), Error> {
        check_text("name", Some(&label.name))?;
        check_text("description", Some(&label.description))?;
        if label.name.is_empty()
            || label.name.starts_with('_')
            || label.name.contains(|c: char| c == '/' || c.is_control())
        {
            return Err(Invalid::new(format!("{} is empty, starts with _ or has a /", quote(&label.name)))
                .at("name")
                .into());
        }
        self.write(session, |scene| {
            scene.access.may(Resource::Label, Action::Create)?;
            if scene.tenant.labels.contains_key(&label.name) {
                return Err(Error::AlreadyExists(format!("the label {} exists", quote(&label.name))));
            }
            Ok(((), vec![scene.here(TenantChange::PutLabel(Arc::new(label)))]))
        })
        .await
    }
}

impl Reader {
    /// One label.
    pub fn label(&self, name: &str) -> Result<Label, Error> {
        let scene = self.scene();
        scene.access.may(Resource::Label, Action::Read)?;
        scene
            .tenant
            .labels
            .get(name)
            .map(|label| Label::clone(label))
            .ok_or_else(|| Error::not_found("label", quote(name)))
    }

    /// The labels that start with `prefix` and, if there are `keywords`, mention one in their description.
    pub fn labels(&self, prefix: &str, keywords: &[String], paging: Paging) -> Result<Page<Label>, Error> {
        let scene = self.scene();
        scene.access.may(Resource::Label, Action::Read)?;
        let mentions = |label: &Label| {
            keywords.iter().any(|word| label.description.to_lowercase().contains(&word.to_lowercase()))
        };
        let labels = scene
            .tenant
            .labels
            .values()
            .filter(|label| label.name.starts_with(prefix) && (keywords.is_empty() || mentions(label)));
        paging.of(labels.collect()).try_map(|label| Ok(Label::clone(label)))
    }

    /// Checks that each name is registered for use on twins. Labels are never deleted, so this cannot go stale.
    pub fn check_labels(&self, names: &[String]) -> Result<(), Invalid> {
        let scene = self.scene();
        let is_usable = |name: &&String| {
            scene.caller.as_member().is_some()
                && scene.tenant.labels.get(*name).is_some_and(|it| it.kind == LabelKind::Instance)
        };
        match names.iter().find(|name| !is_usable(name)) {
            Some(name) => Err(Invalid::new(format!(
                "{} is not registered at /labels with the type instance",
                quote(name)
            ))),
            None => Ok(()),
        }
    }
}
