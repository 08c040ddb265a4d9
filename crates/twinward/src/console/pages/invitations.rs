//! Inviting people.

use twinward_hub::{Invitation, NewInvitation};
use twinward_policy::{Role, Standing};

use super::actors::actor_boxes;
use super::users::{read_standing, standing_fields};
use super::{Acted, Done, Shown, moment, unknown};
use crate::console::form::{Field, Fields, Form};
use crate::console::page::{Cell, Page, Panel};
use crate::console::visit::Visit;
use crate::management::parse_uuid;

pub(super) fn show(visit: &Visit) -> Shown {
    let reader = visit.reader()?;
    let (page, me) = (reader.invitations(visit.paging())?, reader.whoami()?);
    let row = |it: &Invitation| {
        let withdraw = Form::removal(
            "withdraw",
            "Withdraw",
            it.id,
            format!("Withdraw the invitation for {}?", it.email),
        );
        vec![
            Cell::text(&it.email),
            Cell::badges(&it.standing.roles, ""),
            Cell::text(moment(it.expires_at)),
            Cell::Forms(vec![withdraw]),
        ]
    };
    let role =
        me.roles.into_iter().find(|role| me.is_team_admin && role.is_team_role()).unwrap_or(Role::USER);
    let password = Field::password("Your password").hint("Without it, the invitation ends if you sign out.");
    let invite = Form::new("invite", "Invite")
        .with([Field::text("email", "Email").required()])
        .with(standing_fields(&reader, &Standing::of(role)));
    let table = Panel::table(
        "Open invitations",
        ["For", "Roles", "Expires", ""],
        page.items.iter().map(|it| row(it)),
        "None is open. Invite someone, and pass the token on to them.",
    );
    let table = table
        .offering([invite.with([actor_boxes(&reader), password])])
        .linking(visit.neighbours(page.has_more));
    Ok(Page::new(
        "Invitations",
        "An invitation is good once, for a week, and gives no more than you hold.",
        [table],
    ))
}

pub(super) async fn act(visit: &Visit, fields: &Fields) -> Acted {
    match fields.get("do") {
        "invite" => {
            let new = NewInvitation {
                email: fields.get("email").trim().to_owned(),
                standing: Some(read_standing(fields)?),
                lifetime: None,
            };
            let (invitation, token) =
                visit.app.hub.invite(&visit.lasting(fields.get("password")).await?, new).await?;
            let note = "Pass it on; it is shown only now. They send it to POST /register with a password of their choice.";
            Ok(Done::Showing(Box::new(Panel::secret(
                &format!("The invitation for {}", invitation.email),
                note,
                token.expose(),
            ))))
        }
        "withdraw" => Ok(visit
            .app
            .hub
            .withdraw_invitation(&visit.session, parse_uuid(fields.get("item"))?)
            .await
            .map(|()| Done::Here)?),
        _ => Err(unknown()),
    }
}
