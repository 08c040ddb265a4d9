//! Actors: operations on types.

use twinward_hub::{ActorInfo, Paging, Reader};
use twinward_model::context::Context;
use twinward_model::{Invalid, quote};
use twinward_policy::{Action, ActorPolicy, Resource};

use super::{Acted, Done, Shown, unknown};
use crate::console::form::{Field, Fields, Form};
use crate::console::page::{Cell, Page, Panel};
use crate::console::visit::Visit;
use crate::insight::short;

/// The last word of a policy that checks the user.
const OWN: &str = "own";

pub(super) fn actor_boxes(reader: &Reader) -> Field {
    let known = reader.actors(Paging::ALL).map(|page| page.items).unwrap_or_default();
    Field::boxes("actors", "Actors", known.iter().map(|it| (it.actor.id, &it.actor.name)))
}

fn line(policy: &ActorPolicy) -> String {
    let operations = policy
        .operations
        .iter()
        .map(|it| it.name().to_lowercase())
        .chain(policy.checks_user.then(|| OWN.to_owned()));
    Vec::from_iter([short(&policy.class, &Context::core())].into_iter().chain(operations)).join(" ")
}

fn policy(line: &str) -> Result<ActorPolicy, Invalid> {
    let mut words = line.split_whitespace();
    let class = Context::core().expand(words.next().unwrap_or_default())?;
    let operation = |word| {
        let action = Resource::Avatar.parse_action(word).ok().filter(|it| *it != Action::Find);
        action.ok_or_else(|| {
            Invalid::new(format!("{} is not create, read, update, delete or {OWN}", quote(word)))
        })
    };
    let operations = words.clone().filter(|word| *word != OWN).map(operation).collect::<Result<_, _>>()?;
    Ok(ActorPolicy { class, operations, checks_user: words.any(|word| word == OWN) })
}

pub(super) fn show(visit: &Visit) -> Shown {
    let reader = visit.reader()?;
    let (page, defines) =
        (reader.actors(visit.paging())?, reader.activities(Paging { limit: 0, ..Paging::ALL }).is_ok());
    let fields = |name: &str, policies: &[ActorPolicy]| {
        let lines = Field::area("policies", "Policies").hint("One on each line, such as “Pump read update”. End with “own” to confine it to the holder's twins.");
        [
            Field::text("name", "Name").required().value(name),
            lines.value(Vec::from_iter(policies.iter().map(line)).join("\n")),
        ]
    };
    let row = |ActorInfo { actor, service }: &ActorInfo| {
        let edit = Form::new("edit", "Edit").about(actor.id).with(fields(&actor.name, &actor.policies));
        let delete = Form::removal(
            "delete",
            "Delete",
            actor.id,
            format!("Delete {}, and take it from all who hold it?", actor.name),
        );
        let forms = if defines && service.is_none() { vec![edit, delete] } else { Vec::new() };
        let source = if service.is_some() { "A service" } else { "This tenant" };
        vec![
            Cell::text(&actor.name),
            Cell::badges(actor.policies.iter().map(line), ""),
            Cell::text(source),
            Cell::Forms(forms),
        ]
    };
    let empty = "None yet. An actor such as “Mechanic” gives its holders the same rights on every twin of some types.";
    let table = Panel::table(
        "Actors that you made or hold",
        ["Name", "Allows", "From", ""],
        page.items.iter().map(row),
        empty,
    );
    let table = table
        .offering(defines.then(|| Form::new("add", "Add an actor").with(fields("", &[]))))
        .linking(visit.neighbours(page.has_more));
    Ok(Page::new(
        "Actors",
        "An actor allows some operations on some types. Hand it out under Teams.",
        [table],
    ))
}

pub(super) async fn act(visit: &Visit, fields: &Fields) -> Acted {
    let (hub, session, name) = (&visit.app.hub, &visit.session, fields.get("name").trim().to_owned());
    let lines = (1..).zip(fields.get("policies").lines()).filter(|(_, line)| !line.trim().is_empty());
    let policies = lines
        .map(|(number, line): (u32, _)| policy(line).map_err(|it| it.at(format!("line {number}"))))
        .collect::<Result<_, _>>()?;
    match fields.get("do") {
        "add" => _ = hub.create_actor(session, name, policies).await?,
        "edit" => hub.replace_actor(session, fields.get("item").parse()?, name, policies).await?,
        "delete" => hub.delete_actor(session, fields.get("item").parse()?).await?,
        _ => return Err(unknown()),
    }
    Ok(Done::Here)
}
