//! Browsing and searching twins.

use twinward_hub::{Paging, Query, Reader};
use twinward_model::context::Context;
use twinward_model::query::{Condition, EntitySelector, Filter, Pattern, ScopeSelection, TypeSelection};
use twinward_model::{Attribute, Entity, Invalid};
use twinward_policy::View;

use super::{Shown, moment, spreadsheet};
use crate::console::drawing::{Drawing, Mark};
use crate::console::form::{Field, Fields, Form};
use crate::console::page::{Cell, Content, Link, Page, Panel};
use crate::console::visit::Visit;
use crate::http::{Answer, Problem, encode, heavy};
use crate::insight::short;

pub(super) fn twin_href(id: &str) -> String {
    format!("/console/twins/{}", encode(id))
}

pub(super) fn value_text(attribute: &Attribute) -> String {
    attribute.value.as_text().map_or_else(|| attribute.value.unpack().to_string(), str::to_owned)
}

/// The middle of its first geometry.
pub(super) fn position(instances: &[Attribute]) -> Option<(f64, f64)> {
    instances.iter().find_map(Attribute::geometry)?.centre().ok()
}

fn found(reader: &Reader, query: &Fields, paging: Paging) -> Result<twinward_hub::Page<View>, Problem> {
    fn read<T>(
        query: &Fields,
        name: &str,
        parse: impl Fn(&str) -> Result<T, Invalid>,
    ) -> Result<Option<T>, Invalid> {
        query.given(name).map(parse).transpose().map_err(|fault| fault.at(name))
    }
    let context = Context::core();
    let literal =
        |text: &str| String::from_iter(text.chars().map(|it| format!("\\x{{{:x}}}", u32::from(it))));
    let selector = EntitySelector {
        types: read(query, "type", |text| TypeSelection::parse(text, &context))?,
        ids: Vec::new(),
        id_pattern: read(query, "id", |text| Pattern::parse(&format!("(?i).*{}.*", literal(text))))?,
    };
    let (scopes, condition) = (
        read(query, "scope", ScopeSelection::parse)?,
        read(query, "q", |text| Condition::parse(text, &context, &[]))?,
    );
    let filter = Filter { selectors: vec![selector], scopes, condition, ..Filter::default() };
    Ok(heavy(|| reader.query(&Query { filter, order: None, paging }))?)
}

pub(super) async fn show(visit: &Visit) -> Shown {
    let (reader, context) = (visit.twin_reader().await?, Context::core());
    let types = reader.types()?.into_iter().map(|name| (short(&name, &context), short(&name, &context)));
    let fields = [
        Field::text("id", "Id contains"),
        Field::select("type", "Type", [(String::new(), "Any".to_owned())].into_iter().chain(types)),
        Field::text("scope", "Scope, such as /City/#"),
        Field::text("q", "Query, such as fuel<20"),
    ];
    let mut panels = vec![Panel::new("", Content::Form(Form::search(fields, &visit.query)))];
    match found(&reader, &visit.query, visit.paging()) {
        Ok(page) => panels.extend(results(visit, &page)),
        Err(problem) => panels.push(
            Panel::table("That search is not valid", [""; 0], [], "Correct it above.")
                .noting(problem.detail()),
        ),
    }
    Ok(Page::new("Twins", "All that you may find, as you may see it.", panels))
}

fn results(visit: &Visit, page: &twinward_hub::Page<View>) -> impl Iterator<Item = Panel> {
    let context = Context::core();
    let mark = |twin: &View| {
        let ((x, y), id) = (position(&twin.attributes())?, twin.id().as_str());
        Some(Mark {
            x,
            y,
            label: id.rsplit([':', '/']).next().unwrap_or(id).chars().take(24).collect(),
            href: Some(twin_href(id)),
        })
    };
    let row = |twin: &View| {
        vec![
            Cell::Link(Link::new(twin.id().as_str(), twin_href(twin.id().as_str()))),
            Cell::badges(twin.types().iter().map(|name| short(name, &context)), ""),
            Cell::code(Vec::from_iter(twin.scopes().iter().map(|it| it.as_str())).join(" ")),
            Cell::text(moment(twin.modified_at())),
        ]
    };
    let title = match page.total.unwrap_or_default() {
        1 => "1 twin".to_owned(),
        count => format!("{count} twins"),
    };
    let empty = "Nothing here. Widen the search, ask an owner to share a twin with you, or add some with `twinward import`.";
    let download = (!page.items.is_empty()).then(|| visit.link("Download as CSV", "format", "csv"));
    let table = Panel::table(&title, ["Id", "Types", "Scopes", "Changed"], page.items.iter().map(row), empty);
    let marks = Vec::from_iter(page.items.iter().filter_map(mark));
    let map = (!marks.is_empty())
        .then(|| Panel::new("Positions", Content::Drawing(Drawing::map(marks, 320.0, false))));
    [table.linking(visit.neighbours(page.has_more)).linking(download)].into_iter().chain(map)
}

pub(super) async fn export(visit: &Visit) -> Answer {
    let page = found(
        &visit.twin_reader().await?,
        &visit.query,
        Paging { offset: 0, limit: spreadsheet::ROWS, count: false },
    )?;
    if page.has_more {
        return Err(spreadsheet::too_many());
    }
    let rows = |twin: &View| {
        let context = Context::core();
        let types = Vec::from_iter(twin.types().iter().map(|name| short(name, &context))).join(" ");
        let row = |name, dataset, value| [twin.id().to_string(), types.clone(), name, dataset, value];
        let of_instance = |it: &Attribute| {
            row(
                short(&it.name, &context),
                it.dataset_id().map(ToString::to_string).unwrap_or_default(),
                value_text(it),
            )
        };
        let rows = Vec::from_iter(twin.attributes().iter().map(of_instance));
        if rows.is_empty() { vec![row(String::new(), String::new(), String::new())] } else { rows }
    };
    heavy(|| {
        spreadsheet::download(
            "twins",
            ["id", "types", "attribute", "datasetId", "value"],
            page.items.iter().flat_map(rows),
        )
    })
}
