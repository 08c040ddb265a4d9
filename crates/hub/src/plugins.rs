//! Plugins: bundles of data, actions, needed capabilities and pages. They hold no code, and none is run.
use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use twinward_model::tree::{DATA, Element, Path, TWINS};
use twinward_model::{Invalid, quote};
use twinward_policy::{Grant, Holder};

use crate::capabilities::Preferring;
use crate::devices::check_name;
use crate::reader::Scene;
use crate::state::TreeChange;
use crate::tree::{Draft, Key, Place};
use crate::users::check_text;
use crate::writer::Decided;
use crate::{Error, Hub, Page, Paging, Reader, Session};

const PER_TENANT: usize = 256;
const ITEMS: usize = 64;
const FILE_BYTES: usize = 4 << 20;

/// What there is to install.
#[derive(Debug, Clone, Default)]
pub struct Bundle {
    /// What it is for.
    pub description: String,
    /// Its entry in `/data/plugindata`, with its actions.
    pub own: Element,
    /// Elements to add elsewhere, each with its path.
    pub data: Vec<(Path, Element)>,
    /// The capabilities that its actions carry, which the installer must be able to delegate.
    pub needs: Vec<Grant>,
    /// The text of each file under `/plugin/{name}/page`.
    pub pages: BTreeMap<String, String>,
    /// The text of each file under `/static`.
    pub files: BTreeMap<String, String>,
}

/// An installed plugin.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Plugin {
    /// Its name.
    pub name: String,
    /// What it is for.
    pub description: String,
    /// Its pages.
    pub pages: BTreeMap<String, String>,
    /// Its files under `/static`.
    pub files: BTreeMap<String, String>,
    /// What it added to the tree.
    added: Vec<Place>,
}

impl Hub {
    /// Installs the whole of a bundle, or none of it.
    pub async fn install_plugin(&self, session: &Session, name: String, bundle: Bundle) -> Result<(), Error> {
        self.write(session, |scene| scene.install(name, bundle)).await
    }

    /// Removes a plugin with what it added to the tree, and revokes its capabilities.
    pub async fn uninstall_plugin(&self, session: &Session, name: String) -> Result<(), Error> {
        self.write(session, move |scene| {
            scene.wallet().may_install()?;
            let plugin =
                scene.tenant.plugins.get(&name).ok_or_else(|| Error::not_found("plugin", quote(&name)))?;
            let mut draft = Draft::new(scene);
            plugin.added.iter().for_each(|place| draft.remove(place));
            draft.remove_all(&["plugindata", &name]);
            let mut changes = draft.finish()?;
            changes.extend(scene.revoking_all_of(&Holder::Plugin(name.clone())));
            changes.push(scene.in_tree(TreeChange::Plugin(name, None)));
            Ok(((), changes))
        })
        .await
    }

    /// The text of a plugin's page, or with no plugin named of a file under `/static`.
    pub fn plugin_file(&self, session: &Session, plugin: Option<&str>, file: &str) -> Result<String, Error> {
        self.enter(
            session,
            &plugin.map_or(vec!["static", file], |plugin| vec!["plugin", plugin, "page", file]),
        )?;
        let state = self.current.load();
        let plugins = &state.tenant(session.tenant())?.plugins;
        let text = match plugin {
            Some(name) => plugins.get(name).and_then(|it| it.pages.get(file)),
            None => plugins.values().find_map(|it| it.files.get(file)),
        };
        text.cloned().ok_or_else(|| Error::not_found("file", quote(file)))
    }
}

impl Reader {
    /// The plugins, for those who may install them.
    pub fn plugins(&self, paging: Paging) -> Result<Page<Arc<Plugin>>, Error> {
        let scene = self.scene();
        scene.wallet().may_install()?;
        Ok(paging.of(scene.tenant.plugins.values().cloned().collect()))
    }
}

impl<'a> Scene<'a> {
    fn install(&'a self, name: String, bundle: Bundle) -> Decided<()> {
        let (wallet, mut draft) = (self.wallet(), Draft::new(self));
        wallet.may_install()?;
        self.check_bundle(&name, &bundle)?;
        let taken = |place: &[Key]| Error::AlreadyExists(format!("{} exists", Path::of(&Key::names(place))));
        // Actions that were put there beforehand would come to carry the plugin's capabilities.
        let own = Key::by_names(&["plugindata", &name]);
        if self.tenant.plugins.contains_key(&name) || draft.get(&own).is_some() {
            return Err(taken(&own));
        }
        draft.put(&own, Element { name: name.as_str().into(), ..bundle.own })?;
        let mut added = Vec::new();
        for (path, element) in bundle.data {
            let steps = path.steps();
            let (place, above) = match steps.as_slice() {
                [DATA, section, .., _] if *section != TWINS => {
                    (Key::by_names(steps.get(1..).unwrap_or_default()), steps.split_last())
                }
                _ => {
                    return Err(Invalid::new(format!(
                        "{path} is not inside a section of /data, or is a twin's"
                    ))
                    .at("data")
                    .into());
                }
            };
            wallet.decide_adding(above.map_or(&[], |(_, above)| above), &element, false)?;
            if draft.get(&place).is_some() {
                return Err(taken(&place));
            }
            added.push(draft.put(&place, element)?);
        }
        let mut changes = draft.finish()?;
        for grant in bundle.needs {
            let offer = self.offer_of(grant, Holder::Plugin(name.clone()), String::new())?;
            changes.push(self.add_capability(self.give(&wallet, offer, Preferring::Parent)?)?);
        }
        let plugin = Plugin {
            name: name.clone(),
            description: bundle.description,
            pages: bundle.pages,
            files: bundle.files,
            added,
        };
        changes.push(self.in_tree(TreeChange::Plugin(name, Some(Arc::new(plugin)))));
        Ok(((), changes))
    }

    fn check_bundle(
        &self,
        name: &str,
        Bundle { description, data, needs, pages, files, .. }: &Bundle,
    ) -> Result<(), Error> {
        check_name(name)?;
        check_text("description", Some(description))?;
        let (plugins, texts) = (&self.tenant.plugins, pages.iter().chain(files));
        let is_file_name = |it: &&String| {
            !it.starts_with('.')
                && !it.is_empty()
                && it.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_.".contains(&b))
        };
        let fault = match texts.clone().map(|(file, _)| file).find(|file| !is_file_name(file)) {
            Some(file) => format!("{} is not a file name of ASCII letters, digits and - _ .", quote(file)),
            None if ["user", "device", "ca"].contains(&name) => {
                format!("the name {name} is that of a built-in entry point")
            }
            None if plugins.len() >= PER_TENANT => format!("a tenant may have at most {PER_TENANT} plugins"),
            None if data.len().max(needs.len()) > ITEMS
                || texts.map(|(file, text)| file.len() + text.len()).sum::<usize>() > FILE_BYTES =>
            {
                format!(
                    "a plugin may have at most {ITEMS} elements of data, {ITEMS} needs and {FILE_BYTES} bytes of files"
                )
            }
            None => {
                let is_taken = |file: &&String| {
                    *file == "crl.pem" || plugins.values().any(|it| it.files.contains_key(*file))
                };
                return files
                    .keys()
                    .find(is_taken)
                    .map_or(Ok(()), |file| Err(Error::AlreadyExists(format!("/static/{file} exists"))));
            }
        };
        Err(Invalid::new(fault).into())
    }
}
