//! Who holds which actors, and the services that bring them.

use twinward_hub::{Acceptance, Offer, Paging, UserChange, UserInfo};
use twinward_policy::Role;

use super::actors::actor_boxes;
use super::{Acted, Done, Shown, unknown};
use crate::console::form::{Field, Fields, Form};
use crate::console::page::{Cell, Page, Panel};
use crate::console::visit::Visit;
use crate::management::parse_uuid;

fn service_row(Offer { service, subscription }: &Offer) -> Vec<Cell> {
    let (id, name) = (service.id, &service.name);
    let (state, style) = match subscription {
        None => ("offered", ""),
        Some(it) if it.version < service.version => ("a new version waits", "warn"),
        Some(_) => ("subscribed", "good"),
    };
    let sharing = Field::boxes(
        "sharing",
        "It spans its subscribers",
        [("yes", "Our data may be read, changed and carried to them")],
    );
    let terms = format!(
        "Accept version {} of {name}, with {} reasoners? GET /services/{id} shows all that it would be allowed.",
        service.version,
        service.rules.len()
    );
    let accept = Form::new("subscribe", "Accept")
        .about(format!("{id} {}", service.version))
        .saying(terms)
        .with(service.spans_tenants().then_some(sharing));
    let end = Form::removal(
        "unsubscribe",
        "Unsubscribe",
        id,
        format!("End {name}? Its actors leave the whole team at once."),
    );
    let forms = (style != "good").then_some(accept).into_iter().chain(subscription.as_ref().map(|_| end));
    vec![
        Cell::text(name),
        Cell::text(&service.tenant),
        Cell::badges(service.actors.iter().map(|it| &it.name), ""),
        Cell::badges([state], style),
        Cell::Forms(forms.collect()),
    ]
}

pub(super) fn show(visit: &Visit) -> Shown {
    let reader = visit.reader()?;
    let (is_admin, actors) =
        (reader.whoami()?.roles.contains(&Role::ADMIN), reader.actors(Paging::ALL)?.items);
    let member_row = |UserInfo { id, login, standing, .. }: &UserInfo| {
        let name = |id| {
            actors
                .iter()
                .find(|it| it.actor.id == id)
                .map_or_else(|| id.to_string(), |it| it.actor.name.clone())
        };
        let set = Form::new("actors", "Set actors")
            .about(id)
            .saying(format!("What {login} holds."))
            .with([actor_boxes(&reader).values(&standing.actors)]);
        let lead = if standing.is_team_admin {
            Form::new("demote", "End leading")
        } else {
            Form::new("promote", "Make team admin")
        };
        let forms =
            [set].into_iter().chain((is_admin && standing.team_role().is_some()).then(|| lead.about(id)));
        let team = standing
            .team_role()
            .map(Role::as_str)
            .into_iter()
            .chain(standing.is_team_admin.then_some("team admin"));
        vec![
            Cell::text(login),
            Cell::badges(team, ""),
            Cell::badges(standing.actors.iter().copied().map(name), "writable"),
            Cell::Forms(forms.collect()),
        ]
    };
    let members = reader.users(visit.paging()).ok().map(|page| {
        Panel::table(
            "Members",
            ["Login", "Team", "Actors", ""],
            page.items.iter().map(member_row),
            "Invite your first member.",
        )
        .linking(visit.neighbours(page.has_more))
    });
    let services = reader.offers(Paging::ALL).ok().map(|page| {
        let empty = "No service is offered to this tenant yet. A creator publishes one through the API.";
        Panel::table(
            "Services",
            ["Name", "From", "Actors", "State", ""],
            page.items.iter().map(service_row),
            empty,
        )
    });
    Ok(Page::new(
        "Teams",
        "Followers can do with twins only what their actors allow.",
        members.into_iter().chain(services),
    ))
}

pub(super) async fn act(visit: &Visit, fields: &Fields) -> Acted {
    let (hub, session, item) = (&visit.app.hub, &visit.session, fields.get("item"));
    match fields.get("do") {
        "actors" => hub.set_actors(session, item.parse()?, fields.each("actors", str::parse)?).await?,
        verb @ ("promote" | "demote") => {
            hub.change_user(
                session,
                item.parse()?,
                UserChange { is_team_admin: Some(verb == "promote"), ..UserChange::default() },
            )
            .await?
        }
        "subscribe" => {
            let (id, version) = item
                .split_once(' ')
                .and_then(|(id, version)| Some((id, version.parse().ok()?)))
                .ok_or_else(unknown)?;
            hub.subscribe(
                session,
                parse_uuid(id)?,
                Acceptance { version, allows_spanning: fields.given("sharing").is_some() },
            )
            .await?;
        }
        "unsubscribe" => hub.unsubscribe(session, parse_uuid(item)?).await?,
        _ => return Err(unknown()),
    }
    Ok(Done::Here)
}
