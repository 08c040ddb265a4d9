//! Why someone may do something with a twin, and who may.

use std::collections::{BTreeMap, BTreeSet};

use twinward_model::{Entity, Iri, Twin, TwinRef};
use twinward_policy::{Access, AttributeName, Explanation, Operation, RequestContext, Rights};

use super::Who;
use crate::reader::Scene;
use crate::{Error, Reader};

/// One caller, or several who have the same and whom the asker may not know of.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Holders {
    /// With what to call them.
    One(Who, String),
    /// How many.
    Others(usize),
}

/// Who may do what with one twin.
#[derive(Debug, Clone)]
pub struct Matrix {
    /// The attributes that the asker sees.
    pub attributes: Vec<Iri>,
    /// All who have some right.
    pub rows: Vec<(Holders, Rights)>,
}

impl Reader {
    /// Explains the decision for `who`, by default the caller. Only a twin's administrators ask about others, and
    /// get more than an outline.
    pub fn explain(
        &self,
        name: &TwinRef,
        operation: Operation,
        who: Option<&Who>,
        context: Option<RequestContext>,
    ) -> Result<Explanation, Error> {
        let scene = self.scene();
        let who = who.filter(|who| scene.caller.user().is_none_or(|own| **who != Who::User(own)));
        let oversight = scene.permitted(Operation::Oversee, name);
        let twin = match who {
            None => oversight.clone().or_else(|_| scene.permitted(Operation::Read, name))?,
            Some(_) => oversight.clone()?,
        };
        let caller = match (who, context) {
            (None, None) => scene.caller.clone(),
            (None, Some(context)) => scene.caller.clone().in_context(context),
            (Some(who), context) => {
                context.iter().try_for_each(|_| scene.access.may_vary_context(twin))?;
                scene
                    .caller_for(who, &context.unwrap_or_default())
                    .ok_or(Error::Conflict("nobody of that name can sign in here"))?
            }
        };
        let explanation = Access::new(&scene.tenant.rules, &caller).explain(
            operation,
            twin,
            &names_seen(&scene.access, twin),
        );
        Ok(if oversight.is_ok() { explanation } else { explanation.outline() })
    }

    /// Everyone's rights on a twin that the caller administers, with no request context.
    pub fn who_can(&self, name: &TwinRef) -> Result<Matrix, Error> {
        let scene = self.scene();
        let twin = scene.permitted(Operation::Oversee, name)?;
        let (names, named) = (names_seen(&scene.access, twin), BTreeSet::from_iter(scene.named_on(twin)));
        let rights = |who: Who| {
            let caller = scene.caller_for(&who, &RequestContext::default())?;
            Some((who, Access::new(&scene.tenant.rules, &caller).rights(twin, &names)))
                .filter(|(_, it)| !it.operations.is_empty())
        };
        let rows =
            scene.gathered(scene.everyone([&**twin].into_iter()).into_iter().filter_map(rights), &named);
        Ok(Matrix { attributes: names.into_iter().map(|(name, _)| name).collect(), rows })
    }
}

impl Scene<'_> {
    /// Names those whom the caller may know of, and counts the others.
    pub(super) fn gathered<T: Ord>(
        &self,
        each: impl Iterator<Item = (Who, T)>,
        named: &BTreeSet<twinward_model::UserId>,
    ) -> Vec<(Holders, T)> {
        let (mut rows, mut others) = (Vec::new(), BTreeMap::new());
        for (who, holding) in each {
            match self.name_of(&who, named) {
                Some(name) => rows.push((Holders::One(who, name), holding)),
                None => *others.entry(holding).or_insert(0) += 1,
            }
        }
        rows.extend(others.into_iter().map(|(holding, count)| (Holders::Others(count), holding)));
        rows
    }
}

/// The attributes that the caller sees of a twin. Not even its administrator is told the names of the others.
pub(super) fn names_seen(access: &Access<'_>, twin: &std::sync::Arc<Twin>) -> Vec<AttributeName> {
    access.view(Operation::Read, twin).map(|view| Rights::names_in(&view.attributes())).unwrap_or_default()
}
