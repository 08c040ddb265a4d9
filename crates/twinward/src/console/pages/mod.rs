//! The sections of the console. Each shows a page, and carries out its forms.

mod acls;
mod actors;
mod audit;
mod capabilities;
mod devices;
mod explanation;
mod groups;
mod invitations;
mod keys;
mod roles;
mod session;
mod sharing;
mod spreadsheet;
mod teams;
mod twin;
mod twins;
mod users;

use axum::response::Response;
use twinward_hub::{Paging, Reader};
use twinward_model::{DateTime, Timestamp};
use twinward_policy::{Action, Resource};

use super::form::Fields;
use super::page::{Link, Page, Panel};
use super::visit::Visit;
use crate::http::{Answer, Problem, heavy};

/// What comes after a form.
pub(super) enum Done {
    /// The same page.
    Here,
    /// The same page, under something that is shown only now.
    Showing(Box<Panel>),
    Elsewhere(Response),
}

type Shown = Result<Page, Problem>;
type Acted = Result<Done, Problem>;

fn unknown() -> Problem {
    Problem::not_found("the console has no such page or form")
}

pub(super) async fn show(visit: &Visit) -> Shown {
    let page = match (visit.section.as_str(), &visit.id) {
        ("twins", None) => return twins::show(visit).await,
        ("twins", Some(id)) => return twin::show(visit, id).await,
        ("audit", _) => return audit::show(visit).await,
        ("explanation", _) => explanation::show,
        ("acls", None) => acls::list,
        ("acls", Some(_)) => acls::edit,
        ("roles", _) => roles::show,
        ("actors", _) => actors::show,
        ("capabilities", _) => capabilities::show,
        ("users", _) => users::show,
        ("groups", _) => groups::show,
        ("teams", _) => teams::show,
        ("invitations", _) => invitations::show,
        ("keys", _) => keys::show,
        ("devices", _) => devices::show,
        _ => return Err(unknown()),
    };
    heavy(|| page(visit))
}

pub(super) async fn act(visit: &Visit, fields: &Fields) -> Acted {
    match (visit.section.as_str(), &visit.id) {
        ("session", _) => session::act(visit, fields).await,
        _ if visit.viewed().is_some() => {
            Err(Problem::bad_data("nothing is changed while you view as someone else"))
        }
        ("twins", Some(id)) => sharing::act(visit, id, fields).await,
        ("audit", _) => audit::act(visit).await,
        ("acls", _) => acls::act(visit, fields).await,
        ("roles", _) => roles::act(visit, fields).await,
        ("actors", _) => actors::act(visit, fields).await,
        ("capabilities", _) => capabilities::act(visit, fields).await,
        ("users", _) => users::act(visit, fields).await,
        ("groups", _) => groups::act(visit, fields).await,
        ("teams", _) => teams::act(visit, fields).await,
        ("invitations", _) => invitations::act(visit, fields).await,
        ("keys", _) => keys::act(visit, fields).await,
        ("devices", _) => devices::act(visit, fields).await,
        _ => Err(unknown()),
    }
}

pub(super) async fn export(visit: &Visit) -> Answer {
    match visit.section.as_str() {
        "twins" => twins::export(visit).await,
        "audit" => audit::export(visit).await,
        _ => Err(unknown()),
    }
}

/// The sections that are of use to this user. Each page asks the hub again.
pub(super) fn navigation(reader: &Reader, current: &str) -> Vec<(&'static str, Vec<Link>)> {
    let (lists_users, none) =
        (reader.may(Resource::User, Action::List), Paging { offset: 0, limit: 0, count: false });
    let has_services = reader.offers(none).is_ok();
    let groups: [(_, &[_]); 4] = [
        ("Data", &[("twins", "Twins", true), ("devices", "Devices", true)]),
        (
            "Rules",
            &[
                ("acls", "ACLs", true),
                ("roles", "Roles", reader.may(Resource::Policy, Action::Read)),
                ("actors", "Actors", true),
                ("capabilities", "Delegation", true),
            ],
        ),
        (
            "People",
            &[
                ("users", "Users", lists_users),
                ("groups", "Groups", true),
                ("teams", "Teams", lists_users || has_services),
                ("invitations", "Invitations", reader.invitations(none).is_ok()),
            ],
        ),
        (
            "Security",
            &[
                ("keys", "Keys", reader.may(Resource::AccessKey, Action::Read)),
                ("audit", "Audit log", reader.may(Resource::Audit, Action::Read)),
            ],
        ),
    ];
    let link = |(section, label, _): &(&str, &str, bool)| {
        Link::new(label, format!("/console/{section}")).styled(if *section == current {
            "current"
        } else {
            ""
        })
    };
    groups
        .into_iter()
        .map(|(heading, links)| {
            (heading, links.iter().filter(|(.., is_shown)| *is_shown).map(link).collect())
        })
        .collect()
}

/// To the second, in UTC.
pub(super) fn moment(at: Timestamp) -> String {
    DateTime::whole_seconds(at.seconds()).to_string().replace('T', " ").replace('Z', " UTC")
}
