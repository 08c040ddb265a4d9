//! Reading the tree. An XPath runs on the caller's view, so a predicate can test nothing that they could not get.
use twinward_model::tree::{Address, DATA, Element, Queryable, TWINS, XPath};
use twinward_policy::{Purpose, Refusal, Verb, Wallet};

use super::view::{References, VIEW_BYTES, is_readable, too_large};
use crate::reader::Scene;
use crate::{Error, Hub, Session};

/// One element that an address selects.
#[derive(Debug, Clone)]
pub struct Match {
    /// Its path in the caller's view.
    pub reference: String,
    /// As much of it as the caller may get.
    pub element: Element,
}

impl Hub {
    /// The elements at an address. Where the caller has no right they are refused, whether or not there are any.
    pub fn read_tree(&self, session: &Session, address: &Address) -> Result<Vec<Match>, Error> {
        let reader = self.reader(session)?;
        let scene = reader.scene();
        self.noting_denial(session, scene.read_tree(address, self.denials_for(&scene)))
    }

    /// The string value of any expression.
    pub fn evaluate(&self, session: &Session, xpath: &XPath) -> Result<String, Error> {
        let reader = self.reader(session)?;
        let scene = reader.scene();
        let tree = (&*scene.tenant.document.root, self.denials_for(&scene));
        let view = scene.tree_view(&scene.wallet(), tree, &xpath.focus(&[DATA]), Purpose::Reading)?;
        Ok(Queryable::new(&view).evaluate(xpath, &[])?.text)
    }

    fn denials_for(&self, scene: &Scene<'_>) -> Option<Element> {
        scene.access.may_govern().ok().map(|()| self.denials.element(scene.tenant_name()))
    }
}

impl Scene<'_> {
    pub(crate) fn read_tree(&self, address: &Address, about: Option<Element>) -> Result<Vec<Match>, Error> {
        let wallet = self.wallet();
        let focus = address.xpath().focus(&[DATA]);
        let view = self.tree_view(&wallet, (&self.tenant.document.root, about), &focus, Purpose::Reading)?;
        let (mut references, mut matches, mut weight) = (References::new(&view), Vec::new(), 0);
        for hit in Queryable::new(&view).select(address.xpath())? {
            let line = view.along(&hit.trail);
            let is_shown = is_readable(&wallet, &Vec::from_iter(line.iter().map(|it| it.name.as_str())));
            let Some(element) = line.last().filter(|_| is_shown) else { continue };
            let (mut reference, element) = (references.to(&hit.trail), hit.part.as_ref().unwrap_or(element));
            reference
                .extend(hit.part.as_ref().map(|part| format!("/{}", part.name.replace("#text", "text()"))));
            weight += element.weight();
            if weight > VIEW_BYTES {
                return Err(too_large().into());
            }
            matches.push(Match { reference, element: element.clone() });
        }
        if matches.is_empty() && !address.start().is_under(&[DATA, TWINS]) {
            require_some(&wallet, Verb::Get, address)?;
        }
        Ok(matches)
    }
}

/// Refuses an address at which the caller could have the verb on nothing.
pub(super) fn require_some(wallet: &Wallet<'_>, verb: Verb, address: &Address) -> Result<(), Refusal> {
    match address.path() {
        Some(path) => wallet.require(verb, &path.steps()),
        None if wallet.reaches(verb, &address.start().steps()) => Ok(()),
        None => Err(Refusal::Path(verb, address.start())),
    }
}
