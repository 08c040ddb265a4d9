//! Why someone sees a twin as they do.

use twinward_hub::Who;
use twinward_model::TwinRef;
use twinward_model::context::Context;
use twinward_policy::{AttributeRights, Operation, Rights, Stage, Step};

use super::Shown;
use super::twin::level;
use super::twins::twin_href;
use crate::console::page::{Cell, Link, Page, Panel};
use crate::console::visit::Visit;
use crate::insight::{holders_text, operation_name, read_operation, read_who, short};

pub(super) fn show(visit: &Visit) -> Shown {
    let (reader, query) = (visit.reader()?, &visit.query);
    let (twin, who) = (
        TwinRef::parse(query.get("twin"))?,
        query.given("subject").map(|text| read_who(&reader, text)).transpose()?,
    );
    let operation = query.given("action").map(read_operation).transpose()?.unwrap_or(Operation::Read);
    let explanation = reader.explain(&twin, operation, who.as_ref(), None)?;
    let name_of = |who: &Who| {
        let rows = reader.who_can(&twin).ok()?.rows.into_iter().map(|(holders, _)| holders);
        rows.into_iter()
            .find(|it| matches!(it, twinward_hub::Holders::One(own, _) if own == who))
            .as_ref()
            .map(holders_text)
    };
    let name = who
        .as_ref()
        .map_or("you".to_owned(), |who| name_of(who).unwrap_or_else(|| query.get("subject").to_owned()));

    let step = |step: &Step| {
        let (mark, style) = match (step.passes, step.stage) {
            (true, _) => ("yes", "good"),
            (false, Stage::Door | Stage::Acl) => ("no", "bad"),
            (false, _) => ("no", ""),
        };
        vec![Cell::text(step.stage), Cell::badges([mark], style), Cell::text(&step.text)]
    };
    let attribute = |(rights, reasons): &(AttributeRights, Vec<String>)| {
        let (text, style) = level(rights);
        vec![
            Cell::text(short(&rights.name, &Context::core())),
            Cell::badges([text], style),
            Cell::text(reasons.join(" ")),
        ]
    };
    let rows = explanation
        .attributes
        .iter()
        .filter(|(it, _)| query.given("attribute").is_none_or(|name| name == it.name.as_str()));
    let others = Rights::OPERATIONS
        .into_iter()
        .filter(|it| *it != operation)
        .map(operation_name)
        .map(|it| visit.link(&format!("Explain {it}"), "action", it));
    let panels = [
        Panel::table(
            "Attributes",
            ["Attribute", "Is", "Because"],
            rows.map(attribute),
            "There is none to show.",
        )
        .linking([Link::new("Back to the twin", twin_href(query.get("twin")))]),
        Panel::table(
            &format!("The decision on “{}”", operation_name(operation)),
            ["Step", "Passes", "Because"],
            explanation.steps.iter().map(step),
            "",
        )
        .noting(&explanation.summary)
        .linking(others),
    ];
    Ok(Page::new(&format!("Access for {name}"), query.get("twin"), panels))
}
