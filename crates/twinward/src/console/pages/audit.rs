//! The audit log.

use twinward_hub::{AuditEntry, AuditKind};

use super::{Acted, Done, Shown, moment, spreadsheet};
use crate::console::form::{Field, Form};
use crate::console::page::{Cell, Content, Page, Panel};
use crate::console::visit::Visit;
use crate::http::Answer;
use crate::identity::time;
use crate::insight::{kind_name, read_audit_filter};

const KINDS: [AuditKind; 7] = [
    AuditKind::Change,
    AuditKind::Refusal,
    AuditKind::SignIn,
    AuditKind::FailedSignIn,
    AuditKind::ViewAs,
    AuditKind::Read,
    AuditKind::Flood,
];

fn row((_, entry): &(i64, AuditEntry)) -> Vec<Cell> {
    let style = match entry.kind {
        AuditKind::Change => "writable",
        AuditKind::Refusal | AuditKind::FailedSignIn | AuditKind::Flood => "bad",
        AuditKind::ViewAs => "warn",
        AuditKind::SignIn | AuditKind::Read => "",
    };
    let twin = entry.twin.iter().filter(|id| !entry.text.contains(id.as_str())).map(|id| format!(" ({id})"));
    let more = twin
        .chain(entry.address.map(|it| format!(", from {it}")))
        .chain((entry.count > 1).then(|| format!(", {} times", entry.count)));
    let by = entry.by.as_ref().map_or("–", |by| &by.name);
    vec![
        Cell::text(moment(entry.at)),
        Cell::badges([kind_name(entry.kind)], style),
        Cell::text(by),
        Cell::text(entry.text.clone() + &String::from_iter(more)),
    ]
}

pub(super) async fn show(visit: &Visit) -> Shown {
    let filter = read_audit_filter(|name| visit.query.given(name))?;
    let page = visit.app.hub.audit_log(&visit.session, &filter, visit.paging().limit).await?;
    let kinds = [(String::new(), "Any".to_owned())]
        .into_iter()
        .chain(KINDS.map(|kind| (kind_name(kind), kind_name(kind))));
    let search = Form::search(
        [
            Field::select("kind", "Kind", kinds),
            Field::text("user", "By login"),
            Field::text("twin", "About twin"),
        ],
        &visit.query,
    );
    let table = Panel::table(
        "Entries",
        ["When", "Kind", "By", "What"],
        page.entries.iter().map(row),
        "No entry matches.",
    )
    .offering([Form::new("verify", "Verify the chain")])
    .linking(page.next.map(|next| visit.link("Older", "before", next)))
    .linking([visit.link("Download as CSV", "format", "csv")]);
    Ok(Page::new(
        "Audit log",
        "Sign-ins, refusals and every change of access, the newest first.",
        [Panel::new("", Content::Form(search)), table],
    ))
}

pub(super) async fn act(visit: &Visit) -> Acted {
    let found = visit.app.hub.verify_audit(&visit.session).await?;
    let newest = found.newest.map(|(number, seal)| format!("{number} {seal}")).unwrap_or_default();
    Ok(Done::Showing(Box::new(match found.fault {
        Some(fault) => Panel::secret("The log has been altered", "This is the first fault.", fault),
        None => Panel::secret(
            &format!("All {} entries are intact", found.entries),
            "Note the newest entry's number and seal somewhere else.",
            newest,
        ),
    })))
}

pub(super) async fn export(visit: &Visit) -> Answer {
    let (mut filter, mut entries) = (read_audit_filter(|name| visit.query.given(name))?, Vec::new());
    loop {
        let page = visit.app.hub.audit_log(&visit.session, &filter, spreadsheet::ROWS).await?;
        entries.extend(page.entries);
        filter.before = page.next;
        if entries.len() > spreadsheet::ROWS {
            return Err(spreadsheet::too_many());
        } else if page.next.is_none() {
            break;
        }
    }
    let row = |(number, it): (i64, AuditEntry)| {
        let [by, address, twin] =
            [it.by.map(|by| by.name), it.address.map(|it| it.to_string()), it.twin.map(|it| it.to_string())]
                .map(Option::unwrap_or_default);
        [
            number.to_string(),
            time(it.at),
            kind_name(it.kind),
            by,
            address,
            twin,
            it.text,
            it.count.to_string(),
        ]
    };
    spreadsheet::download(
        "audit",
        ["number", "at", "kind", "by", "address", "twin", "text", "count"],
        entries.into_iter().map(row),
    )
}
