//! The ACL editor, with a preview of who would gain and lose what.

use axum::response::{IntoResponse, Redirect};
use serde_json::json;
use twinward_hub::{Amendment, Effect, Holders, Impact};
use twinward_model::context::Context;
use twinward_model::json;
use twinward_model::{AclId, Invalid};
use twinward_policy::{AclSource, AclText, Class, TargetScope};

use super::{Acted, Done, Shown, moment, unknown};
use crate::console::form::{Field, Fields, Form};
use crate::console::page::{Cell, Content, Link, Page, Panel};
use crate::console::visit::Visit;
use crate::http::{Problem, heavy};
use crate::insight::{ability_text, holders_text, short};

pub(super) fn title(acl: &AclSource) -> String {
    if acl.text.description.is_empty() { acl.id.to_string() } else { acl.text.description.clone() }
}

fn target_lists(target: Option<&Class>) -> [String; 2] {
    let types =
        target.iter().flat_map(|it| it.types.iter().flatten()).map(|name| short(name, &Context::core()));
    let scopes = target.iter().flat_map(|it| it.scopes.iter().flatten()).map(|it| it.as_str().to_owned());
    [Vec::from_iter(types).join(", "), Vec::from_iter(scopes).join(", ")]
}

pub(super) fn list(visit: &Visit) -> Shown {
    let page = visit.reader()?.acls(visit.paging())?;
    let row = |acl: &AclSource| {
        let target =
            Vec::from_iter(target_lists(acl.text.target.as_ref()).into_iter().filter(|it| !it.is_empty()))
                .join(" in ");
        vec![
            Cell::Link(Link::new(
                &String::from_iter(title(acl).chars().take(80)),
                format!("/console/acls/{}", acl.id),
            )),
            Cell::text(if target.is_empty() { "Where it is attached" } else { &target }),
            Cell::text(moment(acl.modified_at)),
        ]
    };
    let table = Panel::table(
        "Your ACLs",
        ["Description", "Governs", "Changed"],
        page.items.iter().map(row),
        "None yet. Write one here, or hide an attribute when you share a twin.",
    );
    let links = [Link::new("Write an ACL", "/console/acls/new".to_owned())]
        .into_iter()
        .chain(visit.neighbours(page.has_more));
    Ok(Page::new(
        "ACLs",
        "An ACL hides, blurs or protects single attributes, whatever route a caller takes.",
        [table.linking(links)],
    ))
}

fn edited(visit: &Visit) -> Result<Option<AclId>, Invalid> {
    visit.id.as_deref().filter(|id| *id != "new").map(str::parse).transpose()
}

pub(super) fn edit(visit: &Visit) -> Shown {
    let reader = visit.reader()?;
    let acl = edited(visit)?.map(|id| reader.acl(id)).transpose()?;
    let example = json!([{"condition": {}, "rules": [{"effect": "Blur", "action": "Read", "resources": ".location", "params": {"meters": 1000}}]}]);
    let text = acl.as_ref().map(|it| &it.text);
    let [types, scopes] = target_lists(text.and_then(|it| it.target.as_ref()));
    let form = Form::new("save", "Save").inline().or("preview", "Preview the effect").with([
        Field::text("desc", "Description").values(text.map(|it| &it.description)),
        Field::text("types", "Governs these types")
            .hint("A comma list. With no type and no scope, it governs only where it is attached.")
            .value(types),
        Field::text("scopes", "In these scopes")
            .hint("Such as /City/North, or /City/# for all below")
            .value(scopes),
        Field::area("statements", "Statements")
            .hint("The first statement whose condition holds applies.")
            .value(format!("{:#}", text.map_or(&example, |it| &it.statements))),
    ]);
    let delete = acl.as_ref().map(|it| {
        Form::removal(
            "delete",
            "Delete",
            it.id,
            "Delete this ACL? What it hides will then be shown.".to_owned(),
        )
    });
    let heading = acl.as_ref().map_or("New ACL".to_owned(), title);
    Ok(Page::new(
        &heading,
        "A preview stores nothing.",
        [Panel::new("Rules", Content::Form(form)).offering(delete)],
    ))
}

fn read(fields: &Fields) -> Result<AclText, Problem> {
    let context = Context::core();
    let (types, scopes): (Vec<_>, Vec<_>) =
        (fields.each("types", |name| context.expand(name))?, fields.each("scopes", TargetScope::parse)?);
    let class = Class {
        types: Some(types).filter(|it| !it.is_empty()),
        scopes: Some(scopes).filter(|it| !it.is_empty()),
    };
    let statements = json::parse(fields.get("statements").as_bytes())
        .map_err(|it| Invalid::new(format!("is not JSON: {it}")).at("statements"))?;
    let target = Some(class).filter(|it| it.types.is_some() || it.scopes.is_some());
    Ok(heavy(|| AclText::check(fields.get("desc").to_owned(), target, statements, &context))?)
}

fn preview(impact: &Impact) -> Panel {
    let row = |(holders, effects): &(Holders, Vec<Effect>)| {
        let side = |is_gain, style| {
            let own = effects.iter().filter(|it| it.is_gain == is_gain);
            Cell::badges(
                own.map(|it| format!("{} × {}", ability_text(&it.ability, &Context::core()), it.twins)),
                style,
            )
        };
        let example = effects.iter().find_map(|it| it.examples.first());
        vec![
            Cell::text(holders_text(holders)),
            side(true, "good"),
            side(false, "bad"),
            Cell::code(example.map_or("", |it| it.as_str())),
        ]
    };
    let note = ["Nothing has been saved. Each count is of twins.".to_owned()]
        .into_iter()
        .chain(impact.warnings.iter().map(|it| format!("Warning: {it}.")));
    let empty = "Nobody would gain or lose anything on the twins that you administer.";
    Panel::table(
        "If you save this",
        ["Who", "Gains", "Loses", "For example"],
        impact.rows.iter().map(row),
        empty,
    )
    .noting(Vec::from_iter(note).join(" "))
}

pub(super) async fn act(visit: &Visit, fields: &Fields) -> Acted {
    let (hub, session) = (&visit.app.hub, &visit.session);
    let next = match (fields.get("do"), edited(visit)?) {
        ("preview", id) => {
            let amendment = Amendment::PutAcl(id, "preview".to_owned(), read(fields)?);
            return heavy(|| {
                Ok(Done::Showing(Box::new(preview(&visit.reader()?.what_if(vec![amendment], None)?))))
            });
        }
        ("save", None) => format!("/{}", hub.create_acl(session, read(fields)?).await?.0),
        ("save", Some(id)) => hub.replace_acl(session, id, read(fields)?).await.map(|_| format!("/{id}"))?,
        ("delete", Some(id)) => hub.delete_acl(session, id).await.map(|()| String::new())?,
        _ => return Err(unknown()),
    };
    Ok(Done::Elsewhere(Redirect::to(&format!("/console/acls{next}?done")).into_response()))
}
