//! Groups, and their members.

use std::collections::BTreeSet;

use twinward_hub::{Group, NewGroup, Reader};
use twinward_model::{Invalid, UserId};

use super::{Acted, Done, Shown, unknown};
use crate::console::form::{Field, Fields, Form};
use crate::console::page::{Cell, Page, Panel};
use crate::console::visit::Visit;

fn logins(reader: &Reader, fields: &Fields) -> Result<BTreeSet<UserId>, Invalid> {
    fields.each("logins", |text| reader.user_named(text).map_err(|it| Invalid::new(it.to_string())))
}

pub(super) fn show(visit: &Visit) -> Shown {
    let reader = visit.reader()?;
    let (page, logins) = (reader.groups(visit.paging()), |label| {
        Field::text("logins", label).hint("A comma list of logins or UUIDs")
    });
    let row = |group: &Group| {
        let members = Vec::from_iter(
            group
                .members
                .iter()
                .map(|id| (id, reader.user(*id).map_or_else(|_| id.to_string(), |it| it.login))),
        );
        let edit = Form::new("edit", "Set members")
            .about(group.id)
            .with([logins("Add"), Field::boxes("removed", "Remove", members.clone())]);
        let delete = Form::removal(
            "delete",
            "Delete",
            group.id,
            format!("Delete {}, and the permissions given to it?", group.name),
        );
        let forms = if group.provider.is_some() { vec![delete] } else { vec![edit, delete] };
        vec![
            Cell::text(&group.name),
            Cell::badges(members.into_iter().map(|(_, name)| name), ""),
            Cell::code(group.id),
            Cell::Forms(forms),
        ]
    };
    let add =
        Form::new("add", "Add a group").with([Field::text("name", "Name").required(), logins("Members")]);
    let table = Panel::table(
        "Your groups",
        ["Name", "Members", "UUID, for conditions", ""],
        page.items.iter().map(row),
        "None yet. With a group, you share once for many people.",
    );
    Ok(Page::new(
        "Groups",
        "Permissions and the conditions of ACLs can name a group.",
        [table.offering([add]).linking(visit.neighbours(page.has_more))],
    ))
}

pub(super) async fn act(visit: &Visit, fields: &Fields) -> Acted {
    let (hub, session, members) = (&visit.app.hub, &visit.session, logins(&visit.reader()?, fields)?);
    match fields.get("do") {
        "add" => {
            _ = hub
                .create_group(
                    session,
                    NewGroup { name: fields.get("name").to_owned(), members, ..NewGroup::default() },
                )
                .await?
        }
        "edit" => {
            hub.change_group_members(
                session,
                fields.get("item").parse()?,
                members,
                fields.each("removed", str::parse)?,
            )
            .await?
        }
        "delete" => hub.delete_group(session, fields.get("item").parse()?).await?,
        _ => return Err(unknown()),
    }
    Ok(Done::Here)
}
