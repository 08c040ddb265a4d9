//! Writing the tree. An address selects among what the caller may get or write, and each element is judged by its path.
use twinward_model::context::Context;
use twinward_model::tree::{Address, DATA, Element, Path, Queryable, TWINS, TwinValues, Write};
use twinward_model::{Edit, Instances, Invalid, Iri, TwinRef};
use twinward_policy::{Operation, Purpose, Verb, Wallet};

use super::read::require_some;
use super::view::References;
use super::{Draft, Key, Place, trail_to};
use crate::reader::Scene;
use crate::writer::Decided;
use crate::{Error, Existing, HeaderChange, Hub, Session, TwinWrite};

impl Hub {
    /// Does one write. Returns the path of the element that was put or posted.
    pub async fn write_tree(
        &self,
        session: &Session,
        address: Address,
        write: Write,
    ) -> Result<Option<String>, Error> {
        let outcome = self.write_data(session, move |scene| scene.write_tree(&address, write)).await;
        self.noting_denial(session, outcome)
    }
}

impl<'a> Scene<'a> {
    pub(crate) fn write_tree(&'a self, address: &Address, write: Write) -> Decided<Option<String>> {
        if address.start().is_under(&[DATA, TWINS]) {
            return self.write_twin_at(address, write);
        }
        let (wallet, mut draft) = (self.wallet(), Draft::new(self));
        let focus = address.xpath().focus(&[DATA]);
        let view = self.tree_view(&wallet, (draft.root(), None), &focus, Purpose::Writing)?;
        let view = Queryable::new(&view);
        let place = match (write, places(&view, address)?.as_slice()) {
            (Write::Delete, targets) => {
                delete(&wallet, &mut draft, address, targets)?;
                return Ok((None, draft.finish()?));
            }
            (Write::Put(new), [target]) => {
                let (names, blank) = (Key::names(target), Element::named(&new.name));
                let above = names.split_last().map_or(&[][..], |(_, above)| above);
                let replacement = wallet.replace(above, draft.get(target).unwrap_or(&blank), &new)?;
                draft.put(target, replacement)?
            }
            (Write::Put(_), [_, _, ..]) => return Err(several()),
            (Write::Put(new) | Write::Post(new), _) => {
                require_some(&wallet, Verb::Put, address)
                    .or_else(|_| require_some(&wallet, Verb::Post, address))?;
                let parent = parent_of(&view, address)?;
                let namesake = [parent.clone(), Key::by_names(&[&new.name])].concat();
                let is_appended = trail_to(view.root(), &namesake).len() == namesake.len();
                wallet.decide_adding(&Key::names(&parent), &new, is_appended)?;
                draft.append(&parent, new)?
            }
        };
        let focus = [Path::of(&Key::names(&place))];
        let view = self.tree_view(&wallet, (draft.root(), None), &focus, Purpose::Writing)?;
        Ok((Some(References::new(&view).to(&trail_to(&view, &place))), draft.finish()?))
    }

    /// The places of the elements at an address, among those that the caller may get or write.
    pub(crate) fn places_at(&self, address: &Address) -> Result<Vec<Place>, Error> {
        let (root, focus) = (&self.tenant.document.root, address.xpath().focus(&[DATA]));
        places(
            &Queryable::new(&self.tree_view(&self.wallet(), (root, None), &focus, Purpose::Writing)?),
            address,
        )
    }

    fn write_twin_at(&self, address: &Address, write: Write) -> Decided<Option<String>> {
        let unfit = || {
            Invalid::new(
                "write a twin at /data/twins/{id}, or one whole attribute a step below, by plain names",
            )
        };
        let path = address.plain().filter(|path| path.steps().len() <= 4).ok_or_else(unfit)?;
        let (id, is_deletion) = (path.twin().ok_or_else(unfit)?, matches!(write, Write::Delete));
        let name = TwinRef::Id(id.clone());
        let shown = self.linked(&id).map(|view| Element::of_twin(&view));
        let write = match (write, path.steps().get(3)) {
            (Write::Delete, None) => TwinWrite::Delete(name),
            (Write::Delete, Some(attribute)) => TwinWrite::Edit(
                name,
                Edit::DeleteAttribute(Context::core().attribute_name(attribute)?, Instances::All),
            ),
            (Write::Put(new) | Write::Post(new), Some(_)) => {
                let old = shown.as_ref().and_then(|twin| twin.child(&new.name)).map(|it| &**it);
                TwinWrite::Edit(name, TwinValues::of_attribute(&new.typed_like(old))?.into_edit())
            }
            (Write::Put(new) | Write::Post(new), None) => {
                self.whole_twin(id, &new.typed_like(shown.as_ref()))?
            }
        };
        let (_, changes) = self.write_twin(write, &HeaderChange::default())?;
        Ok(((!is_deletion).then(|| path.to_string()), changes))
    }

    fn whole_twin(&self, id: Iri, element: &Element) -> Result<TwinWrite, Invalid> {
        let (values, name) = (TwinValues::of_twin(&id, element)?, TwinRef::Id(id.clone()));
        if [Operation::Update, Operation::Read]
            .into_iter()
            .any(|operation| self.permitted(operation, &name).is_ok())
        {
            return Ok(TwinWrite::Edit(name, values.into_edit()));
        }
        Ok(TwinWrite::Create(id, values.into_fragment().complete_entity()?, Existing::Refuse))
    }
}

fn several() -> Error {
    Invalid::new("the path selects several elements; add a predicate or a position").into()
}

fn places(view: &Queryable<'_>, address: &Address) -> Result<Vec<Place>, Error> {
    let hits = view.select(address.xpath())?;
    if hits.iter().any(|hit| hit.part.is_some()) {
        return Err(
            Invalid::new("only elements are written, and the path selects an attribute or a text").into()
        );
    }
    Ok(hits.iter().map(|hit| Key::along(view.root(), &hit.trail)).collect())
}

/// Where a new element goes. Ancestors that have plain names need not exist, or be in the view.
fn parent_of(view: &Queryable<'_>, address: &Address) -> Result<Place, Error> {
    let parent = address.parent()?;
    match (places(view, &parent)?.as_slice(), parent.last_name().filter(|_| parent.ends_plainly())) {
        ([only], _) => Ok(only.clone()),
        ([], Some(name)) => Ok([parent_of(view, &parent)?, Key::by_names(&[name])].concat()),
        ([], None) => Err(Error::NotFound("no element is where the new one's parent should be".to_owned())),
        _ => Err(several()),
    }
}

fn delete(
    wallet: &Wallet<'_>,
    draft: &mut Draft<'_>,
    address: &Address,
    targets: &[Place],
) -> Result<(), Error> {
    require_some(wallet, Verb::Delete, address)?;
    for target in targets {
        let names = Key::names(target);
        wallet.require(Verb::Delete, &names)?;
        if let Some(((_, above), old)) = names.split_last().zip(draft.get(target)) {
            wallet.decide_deleting(above, old)?;
        }
        draft.remove(target);
    }
    Ok(())
}
