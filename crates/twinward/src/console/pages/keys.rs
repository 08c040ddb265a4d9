//! Access keys. They are not stored, so only the revoked ones can be listed.

use twinward_hub::{KeyRequest, RevokedKey};
use twinward_model::Domain;
use twinward_policy::KeyScope;

use super::{Acted, Done, Shown, moment, unknown};
use crate::console::form::{Field, Fields, Form};
use crate::console::page::{Cell, Page, Panel};
use crate::console::visit::Visit;

pub(super) fn show(visit: &Visit) -> Shown {
    let reader = visit.reader()?;
    let page = reader.revoked_keys(visit.paging())?;
    let row = |key: &RevokedKey| {
        let login = reader.user(key.user).map_or_else(|_| key.user.to_string(), |it| it.login);
        vec![Cell::text(login), Cell::code(&key.id), Cell::text(moment(key.expires_at))]
    };
    let mint = Form::new("mint", "Make a key").with([
        Field::text("days", "Days until it expires").hint("90 at most").value(30),
        Field::text("scopes", "Scopes")
            .hint("A comma list, such as AVATAR:Read, AVATAR:Find. Empty for all that you may do."),
        Field::text("domains", "Domains").hint("Empty for all"),
        Field::password("Your password").hint("Without it, the key ends with this sign-in."),
    ]);
    let revoke =
        Form::new("revoke", "Revoke a key").with([Field::text("key", "The key, or its id").required()]);
    let revoke_all = Form::removal(
        "revoke-all",
        "Revoke all mine",
        "",
        "Revoke all your keys? That signs you out here too.".to_owned(),
    );
    let table = Panel::table(
        "Revoked keys",
        ["User", "Id", "Would expire"],
        page.items.iter().map(row),
        "No key is revoked. The server stores no key, so live ones cannot be listed.",
    );
    Ok(Page::new(
        "Keys",
        "A key lets a program act for you, with all of your rights or fewer.",
        [table.offering([mint, revoke, revoke_all]).linking(visit.neighbours(page.has_more))],
    ))
}

pub(super) async fn act(visit: &Visit, fields: &Fields) -> Acted {
    let (hub, session) = (&visit.app.hub, &visit.session);
    match fields.get("do") {
        "mint" => {
            let (lifetime, domains): (_, Vec<_>) =
                (i64::from(fields.number::<u16>("days")?) * 86_400, fields.each("domains", Domain::parse)?);
            let (scopes, domains) =
                (fields.each("scopes", KeyScope::parse)?, Some(domains).filter(|it| !it.is_empty()));
            let key = hub.mint_key(
                &visit.lasting(fields.get("password")).await?,
                KeyRequest { lifetime: Some(lifetime), scopes, domains, audience: None },
            )?;
            return Ok(Done::Showing(Box::new(Panel::secret(
                "Your new key",
                "It is shown only now. Send it as “Authorization: Bearer”.",
                key.expose(),
            ))));
        }
        "revoke" => {
            let text = fields.get("key").trim().to_owned();
            let id = visit.reader()?.introspect(&text.clone().into())?.map_or(text, |key| key.id);
            hub.revoke_key(session, id).await?;
        }
        "revoke-all" => hub.revoke_all_keys(session, session.require_user()?).await?,
        _ => return Err(unknown()),
    }
    Ok(Done::Here)
}
