//! The role table.

use twinward_policy::{Action, Resource, Role, RoleCondition};

use super::{Acted, Done, Shown, unknown};
use crate::console::form::{Field, Fields, Form};
use crate::console::page::{Cell, Page, Panel};
use crate::console::visit::Visit;
use crate::insight::read_cell;

pub(super) fn show(visit: &Visit) -> Shown {
    let reader = visit.reader()?;
    let (cells, mut roles) = (reader.rules()?, reader.roles()?);
    roles.retain(|(role, _)| *role != Role::ADMIN);
    let rows = Resource::ALL
        .iter()
        .flat_map(|resource| resource.actions().iter().map(move |action| (*resource, *action)));
    let row = |(resource, action)| {
        let own = cells
            .iter()
            .filter(|it| (it.resource, it.action) == (resource, action) && it.role != Role::ADMIN);
        let conditions = own.map(|it| {
            it.condition.map_or(Cell::text("–"), |it| {
                Cell::badges([it], if it == RoleCondition::Allowed { "good" } else { "warn" })
            })
        });
        [Cell::text(format!("{resource} · {action}"))].into_iter().chain(conditions).collect()
    };
    let editable = roles.iter().map(|(role, _)| role).filter(|role| !role.is_team_role());
    let conditions = ["denied"].into_iter().chain(RoleCondition::ALL.iter().map(|it| it.name()));
    let set = Form::new("set", "Change a rule").with([
        Field::select("role", "Role", editable.map(|role| (role, role))),
        Field::select(
            "cell",
            "Action",
            rows.clone()
                .map(|(resource, action)| (format!("{resource}:{action}"), format!("{resource} · {action}"))),
        ),
        Field::select("condition", "Condition", conditions.map(|it| (it, it))),
    ]);
    let columns = ["Action"].into_iter().chain(roles.iter().map(|(role, _)| role.as_str()));
    let table = Panel::table("What each role may do", columns, rows.map(row), "")
        .noting("ADMIN has everything. A dash is denied.");
    let described = |(role, description): &(Role, String)| {
        let delete = Form::removal(
            "delete",
            "Delete",
            role,
            format!("Delete {role}, and the permissions given to it?"),
        );
        vec![
            Cell::text(role),
            Cell::text(description),
            Cell::Forms(Vec::from_iter((!role.is_built_in()).then_some(delete))),
        ]
    };
    let add = Form::new("add", "Add a role")
        .with([Field::text("name", "Name").required(), Field::text("description", "Description")]);
    let list = Panel::table("Roles", ["Name", "Description", ""], roles.iter().map(described), "");
    let panels = [
        list.offering(reader.may(Resource::Role, Action::Create).then_some(add)),
        table.offering(reader.may(Resource::Policy, Action::Update).then_some(set)),
    ];
    Ok(Page::new("Roles", "A request first needs a role that has its action. Several roles add up.", panels))
}

pub(super) async fn act(visit: &Visit, fields: &Fields) -> Acted {
    let (hub, session) = (&visit.app.hub, &visit.session);
    match fields.get("do") {
        "add" => {
            hub.create_role(
                session,
                Role::parse(fields.get("name").trim())?,
                fields.get("description").to_owned(),
            )
            .await?
        }
        "delete" => hub.delete_role(session, Role::parse(fields.get("item"))?).await?,
        "set" => {
            let (resource, action) = fields.get("cell").split_once(':').unwrap_or_default();
            hub.set_rule(session, read_cell(fields.get("role"), resource, action, fields.get("condition"))?)
                .await?;
        }
        _ => return Err(unknown()),
    }
    Ok(Done::Here)
}
