//! The tree of delegation.

use std::collections::HashMap;

use twinward_hub::{CapabilityFilter, CapabilityInfo, Paging, Reader};
use twinward_policy::{Capability, CapabilityId, Holder};

use super::{Acted, Done, Shown, moment};
use crate::console::form::{Fields, Form};
use crate::console::page::{Branch, Cell, Content, Page, Panel};
use crate::console::visit::Visit;

/// On one page.
const MOST: usize = 500;

fn holder(reader: &Reader, info: &CapabilityInfo) -> String {
    match &info.capability.holder {
        Holder::User(id) => reader.user(*id).map_or_else(|_| id.to_string(), |user| user.login),
        Holder::Exported(subject) => format!("token of {subject}"),
        Holder::Admins => "every ADMIN".to_owned(),
        Holder::Members => "every member".to_owned(),
        Holder::Everyone => "everyone".to_owned(),
        Holder::Unused => "nobody".to_owned(),
        Holder::Actions | Holder::Action(_) | Holder::Plugin(_) => info.owner.clone(),
    }
}

fn branch(reader: &Reader, info: &CapabilityInfo, known: &HashMap<&CapabilityId, &CapabilityInfo>) -> Branch {
    let Capability { id, grant, holder: kind, maker, .. } = &*info.capability;
    let name = grant.object.as_ref().map_or_else(
        || id.as_str().to_owned(),
        |path| format!("{}{path}", grant.audience.as_deref().unwrap_or_default()),
    );
    let question =
        format!("Revoke {name} from {}, with all that was delegated from it?", holder(reader, info));
    let may_go = maker.is_some()
        || *kind != Holder::Admins
            && reader.whoami().is_ok_and(|me| me.roles.contains(&twinward_policy::Role::ADMIN));
    let cells = vec![
        Cell::code(name),
        Cell::badges([holder(reader, info)], "writable"),
        Cell::badges(
            grant.verbs.iter().map(|(verb, extent)| {
                format!("{verb}: {}", extent.name().replace("descendant-or-self", "all"))
            }),
            "",
        ),
        Cell::badges(grant.not_after.map(|end| format!("until {}", moment(end))), "warn"),
        Cell::Forms(Vec::from_iter(may_go.then(|| Form::removal("revoke", "Revoke", id.as_str(), question)))),
    ];
    Branch {
        cells,
        children: info
            .children
            .iter()
            .filter_map(|id| known.get(id))
            .map(|child| branch(reader, child, known))
            .collect(),
    }
}

pub(super) fn show(visit: &Visit) -> Shown {
    let (reader, shows_all) = (visit.reader()?, visit.query.given("standard").is_some());
    let mut all = reader.capabilities(&CapabilityFilter::Known, Paging::ALL)?.items;
    let made = Vec::from_iter(
        all.iter().filter(|it| it.capability.maker.is_some()).flat_map(|it| it.capability.parent.clone()),
    );
    let leads_on = std::collections::HashSet::<_>::from_iter(made);
    all.retain(|it| shows_all || it.capability.maker.is_some() || leads_on.contains(&it.capability.id));
    let offset = visit.paging().offset;
    let known = HashMap::from_iter(all.iter().skip(offset).take(MOST).map(|it| (&it.capability.id, it)));
    let is_top =
        |it: &&CapabilityInfo| it.capability.parent.as_ref().is_none_or(|parent| !known.contains_key(parent));
    let tops = Vec::from_iter(
        all.iter().skip(offset).take(MOST).filter(is_top).map(|it| branch(&reader, it, &known)),
    );
    let panel = match tops.is_empty() {
        true => Panel::table(
            "Capabilities",
            [""; 0],
            [],
            "Nothing has been delegated yet. Add a sensor under Devices, and its capability shows here.",
        ),
        false => Panel::new("Capabilities", Content::Tree(tops)),
    };
    let toggle = if shows_all {
        visit.link("Hide the standard ones", "standard", "")
    } else {
        visit.link("Show the standard ones", "standard", "yes")
    };
    let next = (all.len() > offset.saturating_add(MOST)).then(|| visit.link("Next", "offset", offset + MOST));
    Ok(Page::new(
        "Delegation",
        "No capability gives more than its parent. Revoking one ends all below it.",
        [panel.linking([toggle]).linking(next)],
    ))
}

pub(super) async fn act(visit: &Visit, fields: &Fields) -> Acted {
    visit.app.hub.revoke_capability(&visit.session, CapabilityId::new(fields.get("item")), None).await?;
    Ok(Done::Here)
}
