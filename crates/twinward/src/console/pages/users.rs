//! The members of the tenant.

use twinward_hub::{Departing, NewUser, Profile, Reader, RoleChange, UserChange, UserInfo};
use twinward_model::Domain;
use twinward_policy::{Action, Resource, Role, Standing};

use super::{Acted, Done, Shown, unknown};
use crate::console::form::{Field, Fields, Form};
use crate::console::page::{Cell, Page, Panel};
use crate::console::visit::Visit;
use crate::management::texts;

pub(super) fn standing_fields(reader: &Reader, standing: &Standing) -> [Field; 2] {
    let roles = reader.roles().unwrap_or_default().into_iter().map(|(role, _)| (role.clone(), role));
    let domains =
        Field::text("domains", "Domains").hint("A comma list, such as urn:city:north. Empty for all.");
    [
        Field::boxes("roles", "Roles", roles).values(&standing.roles),
        domains.value(texts(&standing.domains).join(", ")),
    ]
}

pub(super) fn read_standing(fields: &Fields) -> Result<Standing, twinward_model::Invalid> {
    let (roles, domains, actors) = (
        fields.each("roles", Role::parse)?,
        fields.each("domains", Domain::parse)?,
        fields.each("actors", str::parse)?,
    );
    Ok(Standing { roles, domains, actors, is_team_admin: false })
}

pub(super) fn show(visit: &Visit) -> Shown {
    let reader = visit.reader()?;
    let (page, me) = (reader.users(visit.paging())?, reader.whoami()?);
    let row = |user: &UserInfo| {
        let (id, login) = (user.id, &user.login);
        let edit = Form::new("edit", "Edit")
            .about(id)
            .saying(format!("What {login} holds in this tenant."))
            .with(standing_fields(&reader, &user.standing));
        let toggle =
            if user.is_disabled { Form::new("enable", "Enable") } else { Form::new("disable", "Disable") };
        let delete = Form::removal(
            "delete",
            "Remove",
            id,
            format!("Remove {login} from this tenant? Their keys end, and their twins go to an heir."),
        );
        let forms = [
            (Resource::UserRole, Action::Create, edit),
            (Resource::User, Action::Update, toggle.about(id)),
            (Resource::User, Action::Delete, delete),
        ];
        let forms = forms
            .into_iter()
            .filter(|(resource, action, _)| id != me.id && reader.may(*resource, *action))
            .map(|(.., form)| form);
        let marks = [
            (user.is_operator, "operator", "writable"),
            (user.is_disabled, "disabled", "bad"),
            (!user.identities.is_empty(), "by provider", ""),
        ];
        let marks =
            marks.into_iter().filter(|(is_so, ..)| *is_so).map(|(_, text, style)| (text.to_owned(), style));
        let roles = user.standing.roles.iter().chain(&user.provider_roles).map(|role| (role.to_string(), ""));
        let domains = if user.standing.domains.is_empty() {
            Cell::text("All")
        } else {
            Cell::code(texts(&user.standing.domains).join(" "))
        };
        vec![
            Cell::text(login),
            Cell::Badges(roles.chain(marks).collect()),
            domains,
            Cell::Forms(forms.collect()),
        ]
    };
    let credentials = [
        Field::text("login", "Login").required(),
        Field::password("First password").hint("At least 8 characters").required(),
    ];
    let add = Form::new("add", "Add a user")
        .with(credentials)
        .with(standing_fields(&reader, &Standing::of(Role::USER)));
    let view_as = Form::new("view-as", "View as").to("/console/session").with([Field::text(
        "subject",
        "Login, UUID or “public”",
    )
    .required()]);
    let table = Panel::table(
        "Members",
        ["Login", "Roles", "Domains", ""],
        page.items.iter().map(row),
        "There is nobody whom you may list.",
    )
    .offering(reader.may(Resource::User, Action::Create).then_some(add))
    .offering(me.roles.contains(&Role::ADMIN).then_some(view_as));
    Ok(Page::new(
        "Users",
        "Roles open the door. What a user then reaches depends on what is shared with them.",
        [table.linking(visit.neighbours(page.has_more))],
    ))
}

pub(super) async fn act(visit: &Visit, fields: &Fields) -> Acted {
    let (hub, session, user) = (&visit.app.hub, &visit.session, || fields.get("item").parse());
    match fields.get("do") {
        "add" => {
            let (login, password) =
                (fields.get("login").trim().to_owned(), fields.get("password").to_owned().into());
            hub.create_user(
                session,
                NewUser { login, password, standing: read_standing(fields)?, profile: Profile::default() },
            )
            .await?;
        }
        "edit" => {
            let Standing { roles, domains, .. } = read_standing(fields)?;
            let change = UserChange {
                roles: Some(RoleChange::Replace(roles)),
                domains: Some(domains),
                ..UserChange::default()
            };
            hub.change_user(session, user()?, change).await?;
        }
        verb @ ("enable" | "disable") => {
            hub.change_user(
                session,
                user()?,
                UserChange { is_disabled: Some(verb == "disable"), ..UserChange::default() },
            )
            .await?
        }
        "delete" => hub.delete_user(session, Departing::User(user()?), None).await?,
        _ => return Err(unknown()),
    }
    Ok(Done::Here)
}
