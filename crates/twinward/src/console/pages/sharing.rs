//! Sharing one twin: a permission, and a statement in an ACL of the twin's own for what is hidden or blurred.

use serde_json::json;
use twinward_hub::{
    Amendment, HeaderChange, Paging, PermissionChange, PermissionFilter, PermissionListing, Reader,
    SubjectInfo,
};
use twinward_model::context::Context;
use twinward_model::json::{self, Json};
use twinward_model::{AclId, Header, Invalid, Iri, TwinRef};
use twinward_policy::{AclText, Permission, Right, Subject, Target};

use super::{Acted, Done, unknown};
use crate::console::form::{Field, Fields, Form};
use crate::console::page::{Cell, Link, Panel};
use crate::console::visit::Visit;
use crate::http::Problem;
use crate::insight::short;
use crate::target::read_right;

/// Starts the name of the field for one attribute.
const SHOW: &str = "show ";

pub(super) fn dialog(reader: &Reader, attributes: &[Iri]) -> Form {
    let groups = reader
        .groups(Paging::ALL)
        .items
        .into_iter()
        .map(|group| (group.id.to_string(), format!("The group {}", group.name)));
    let everyone = [(Subject::AUTHENTICATED, "Every member"), (Subject::PUBLIC, "The public")]
        .map(|(it, text)| (it.to_string(), text.to_owned()));
    let each = attributes.iter().map(|name| {
        Field::select(
            &format!("{SHOW}{name}"),
            &short(name, &Context::core()),
            [("", "Show"), ("Blur", "Blur"), ("Deny", "Hide")],
        )
    });
    let fields = [
        Field::select(
            "whom",
            "With",
            [(String::new(), "One user".to_owned())].into_iter().chain(groups).chain(everyone),
        ),
        Field::text("user", "Login or UUID of that user"),
        Field::select(
            "right",
            "They may",
            [("read", "Read"), ("write", "Read and write"), ("admin", "Administer")],
        ),
    ];
    let grids = [
        Field::text("step", "Blur numbers to the nearest").value(10),
        Field::text("meters", "Blur positions to so many metres").value(1000),
    ];
    Form::new("share", "Share").with(fields).with(each).with(grids)
}

fn permissions_on(reader: &Reader, id: &Iri) -> Result<Vec<std::sync::Arc<Permission>>, Problem> {
    let filter = PermissionFilter {
        target_ids: vec![id.clone()],
        target_types: None,
        target_scopes: None,
        assignee: None,
        assigner: None,
        right: Right::Read,
    };
    Ok(reader.permissions(PermissionListing::Administered, &filter, Paging::ALL)?.items)
}

pub(super) fn panels(reader: &Reader, id: &Iri, header: &Header) -> Result<[Panel; 2], Problem> {
    let row = |permission: &Permission| {
        let name = match reader.parties(permission) {
            [Some(SubjectInfo::User(login, _)), _] => login,
            [Some(SubjectInfo::Group(name)), _] => format!("The group {name}"),
            _ if permission.assignee == Subject::PUBLIC => "The public".to_owned(),
            _ if permission.assignee == Subject::AUTHENTICATED => "Every member".to_owned(),
            _ => permission.assignee.to_string(),
        };
        let revoke = Form::removal(
            "revoke",
            "Revoke",
            &permission.id,
            format!("Take `{}` on this twin from {name}?", permission.right),
        );
        vec![
            Cell::text(name),
            Cell::badges([permission.right], ""),
            Cell::Forms(Vec::from_iter((permission.right != Right::Own).then_some(revoke))),
        ]
    };
    let permissions = Panel::table(
        "Permissions",
        ["Who", "Right", ""],
        permissions_on(reader, id)?.iter().map(|it| row(it)),
        "",
    );
    let acls = reader.acls(Paging::ALL)?.items;
    let acl = header.acl.map_or(Cell::text("None"), |id| match acls.iter().find(|it| it.id == id) {
        Some(acl) => Cell::Link(Link::new(&super::acls::title(acl), format!("/console/acls/{id}"))),
        None => Cell::code(id),
    });
    let guests = header
        .guests
        .tenants()
        .map(ToString::to_string)
        .chain(header.guests.users().map(ToString::to_string));
    let facts = [
        ("Visibility", Cell::text(if header.is_visible { "Visible to members" } else { "Private" })),
        ("Attached ACL", acl),
        ("Guests", if header.guests.is_empty() { Cell::text("None") } else { Cell::badges(guests, "") }),
    ];
    let foreign =
        header.acl.filter(|id| acls.iter().all(|it| it.id != *id)).map(|id| (id.to_string(), id.to_string()));
    let options = acls.iter().map(|it| (it.id.to_string(), super::acls::title(it))).chain(foreign);
    let form = Form::new("header", "Change").with([
        Field::select("visible", "Visibility", [("", "Private"), ("yes", "Visible to members")])
            .value(if header.is_visible { "yes" } else { "" }),
        Field::select("acl", "Attached ACL", [(String::new(), "None".to_owned())].into_iter().chain(options))
            .values(header.acl),
    ]);
    let access = Panel::table(
        "Access",
        ["Setting", "Now"],
        facts.map(|(name, cell)| vec![Cell::text(name), cell]),
        "",
    );
    Ok([
        permissions.noting("On this twin alone. Those on its type or scope count too.").half(),
        access.offering([form]).half(),
    ])
}

pub(super) async fn act(visit: &Visit, id: &str, fields: &Fields) -> Acted {
    let (reader, name) = (visit.reader()?, TwinRef::parse(id)?);
    let amendments = match fields.get("do") {
        "share" => share(&reader, &name, fields)?,
        // Its statement stays, since without it the same user might see more by another route.
        "revoke" => vec![Amendment::DeletePermission(Iri::parse(fields.get("item"))?)],
        "header" => {
            let (is_visible, acl) = (
                Some(fields.given("visible").is_some()),
                Some(fields.given("acl").map(str::parse).transpose()?),
            );
            vec![Amendment::SetHeader(name, HeaderChange { is_visible, acl, ..HeaderChange::default() })]
        }
        _ => return Err(unknown()),
    };
    visit.app.hub.amend(&visit.session, amendments).await?;
    Ok(Done::Here)
}

/// Whom it is for, and the condition that holds for them.
fn recipient(reader: &Reader, fields: &Fields) -> Result<(Subject, Json), Problem> {
    Ok(match (fields.given("whom"), fields.given("user")) {
        (None, Some(user)) => {
            let id = reader.user_named(user)?;
            (Subject::of(id), json!({"$eq": ["$user.uuid", id]}))
        }
        (Some(whom), None) => {
            let subject = Subject::parse(whom)?;
            let condition = match subject.uuid() {
                Some(group) => json!({"$in": [group, "$user.groups"]}),
                // Only members have roles here.
                None if subject == Subject::AUTHENTICATED => json!({"$not": {"$empty": "$user.roles"}}),
                None => json!({}),
            };
            (subject, condition)
        }
        _ => {
            return Err(Problem::bad_data(
                "choose “One user” and give a login, or choose others and give none",
            ));
        }
    })
}

fn share(reader: &Reader, name: &TwinRef, fields: &Fields) -> Result<Vec<Amendment>, Problem> {
    let ((id, header), (assignee, condition), right) =
        (reader.header(name)?, recipient(reader, fields)?, read_right(fields.get("right"))?);
    let old = permissions_on(reader, &id)?
        .into_iter()
        .filter(|it| it.assignee == assignee && it.right != Right::Own);
    let change = |it: std::sync::Arc<Permission>| {
        Amendment::ChangePermission(
            it.id.clone(),
            PermissionChange { right: Some(right), ..PermissionChange::default() },
        )
    };
    let mut amendments = Vec::from_iter(old.map(change));
    if amendments.is_empty() {
        amendments.push(Amendment::Grant(Target::Twin(id.clone()), assignee, right));
    }

    let rule = |(name, effect): (&str, &str)| {
        let params = if effect == "Blur" {
            json!({"step": fields.number::<f64>("step")?, "meters": fields.number::<f64>("meters")?, "seconds": 3600})
        } else {
            json!({})
        };
        Ok(json!({"effect": effect, "action": "Read", "resources": format!(".{name}"), "params": params}))
    };
    let chosen = fields
        .pairs()
        .filter_map(|(name, effect)| Some((name.strip_prefix(SHOW)?, effect)))
        .filter(|(_, it)| ["Blur", "Deny"].contains(it));
    let mut rules = chosen.map(rule).collect::<Result<Vec<_>, Invalid>>()?;
    let own_name = format!("sharing {id}");
    let own = AclId(reader.id_for(&own_name));
    match header.acl {
        attached if attached != Some(own) && rules.is_empty() => return Ok(amendments),
        Some(other) if other != own => {
            return Err(Problem::bad_data(
                "this twin has another ACL attached; hide or blur attributes in that one",
            ));
        }
        _ => {}
    }
    rules.extend(
        (right == Right::Admin).then(|| json!({"effect": "Allow", "action": "Delete", "resources": "."})),
    );
    let earlier = header
        .acl
        .map(|id| reader.acl(id))
        .transpose()?
        .map(|acl| json::one_or_many(&acl.text.statements).to_vec());
    let mut statements = earlier.unwrap_or_default();
    statements.retain(|it| it.get("condition") != Some(&condition));
    // The first statement that holds applies, so it goes before those for wider circles.
    let width = |condition: Option<&Json>| {
        ["$eq", "$in", "$not"]
            .into_iter()
            .position(|it| condition.is_some_and(|own| own.get(it).is_some()))
            .unwrap_or(3)
    };
    let place = statements
        .iter()
        .position(|it| width(it.get("condition")) > width(Some(&condition)))
        .unwrap_or(statements.len());
    statements.insert(place, json!({"condition": condition, "rules": rules}));
    let description = String::from_iter(format!("Sharing of {id}").chars().take(250));
    amendments.push(Amendment::PutAcl(
        None,
        own_name,
        AclText::check(description, None, statements.into(), &Context::core())?,
    ));
    amendments.push(Amendment::SetHeader(
        name.clone(),
        HeaderChange { acl: Some(Some(own)), ..HeaderChange::default() },
    ));
    Ok(amendments)
}
