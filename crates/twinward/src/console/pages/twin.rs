//! One twin: its values, their history, and who sees which.

use twinward_hub::{Holders, Matrix, Reader, Recall, Track};
use twinward_model::context::Context;
use twinward_model::history::Clock;
use twinward_model::{Attribute, Entity, Iri, TwinRef};
use twinward_policy::{AttributeRights, Clarity, Moment, Operation, Rights, View};

use super::twins::{position, twin_href, value_text};
use super::{Shown, moment, sharing};
use crate::console::drawing::{Drawing, Mark};
use crate::console::form::{Field, Form};
use crate::console::page::{Cell, Content, Link, Page, Panel};
use crate::console::visit::Visit;
use crate::http::{Problem, encode, heavy};
use crate::insight::{holders_text, operation_name, short, who_text};

const CHARTS: usize = 6;
const READINGS: usize = 200;
const VALUE_LENGTH: usize = 400;
/// Of the matrix.
const COLUMNS: usize = 100;

pub(super) async fn show(visit: &Visit, id: &str) -> Shown {
    let (reader, name, context) = (visit.twin_reader().await?, TwinRef::parse(id)?, Context::core());
    heavy(|| {
        let (view, is_own_view) = (reader.twin(&name), visit.viewed().is_none());
        let header =
            reader.header(&name).ok().filter(|_| is_own_view && visit.query.given("values").is_none());
        // An administrator whom an ACL locks out must still be able to undo that.
        let view = if header.is_some() { view.ok() } else { Some(view?) };
        let values = view.as_ref().map(|view| values(&reader, view, is_own_view)).transpose()?;
        if visit.query.given("values").is_some() {
            return Ok(Page::new(id, "", values));
        }
        let mut panels = Vec::new();
        if let Some((id, _)) = &header {
            let matrix = reader.who_can(&name)?;
            panels.push(
                who_sees(visit, id, &matrix)
                    .offering([sharing::dialog(&reader, &matrix.attributes)])
                    .offering(view_as(&reader, id, &matrix)),
            );
        }
        panels.extend(values);
        panels.extend(view.as_ref().map(|_| past(&reader, &name)).transpose()?.into_iter().flatten());
        panels.extend(
            header
                .map(|(id, header)| sharing::panels(&reader, &id, &header))
                .transpose()?
                .into_iter()
                .flatten(),
        );
        let kinds = view.iter().flat_map(|it| {
            it.types()
                .iter()
                .map(|name| short(name, &context))
                .chain(it.scopes().iter().map(|it| it.as_str().to_owned()))
        });
        Ok(Page::new(id, &Vec::from_iter(kinds).join(" · "), panels))
    })
}

pub(super) fn level(rights: &AttributeRights) -> (&'static str, &'static str) {
    match (rights.clarity, rights.is_writable) {
        (Clarity::Hidden, true) => ("write only", "badge writable"),
        (_, true) => ("writable", "badge writable"),
        (Clarity::Readable, _) => ("readable", "badge readable"),
        (Clarity::Blurred, _) => ("blurred", "badge blurred"),
        (Clarity::Hidden, _) => ("hidden", "badge hidden"),
    }
}

fn why(id: &Iri, subject: &str, attribute: Option<&Iri>) -> String {
    format!(
        "/console/explanation?twin={}&subject={}&attribute={}",
        encode(id.as_str()),
        encode(subject),
        encode(attribute.map_or("", Iri::as_str))
    )
}

/// The usual sign for the commonest UN/CEFACT unit codes.
fn symbol(code: &str) -> &str {
    match code {
        "CEL" => "°C",
        "KGM" => "kg",
        "KMH" => "km/h",
        "KWH" => "kWh",
        "KWT" => "kW",
        "LTR" => "l",
        "MTQ" => "m³",
        "MTR" => "m",
        "P1" => "%",
        "WTT" => "W",
        other => other,
    }
}

fn values(reader: &Reader, view: &View, is_own_view: bool) -> Result<Panel, Problem> {
    let (context, id) = (Context::core(), view.id());
    let rights = reader.explain(&TwinRef::Id(id.clone()), Operation::Read, None, None)?.attributes;
    let row = |it: &Attribute| {
        let unit = it.details.as_ref().and_then(|details| details.unit_code.as_deref()).map_or("", symbol);
        let point = it
            .geometry()
            .filter(|_| it.value.unpack().get("type").is_some_and(|kind| kind == "Point"))
            .and_then(|it| it.centre().ok());
        let text = point
            .map_or_else(|| value_text(it), |(longitude, latitude)| format!("{latitude}°, {longitude}°"));
        let cut = if text.chars().nth(VALUE_LENGTH).is_some() { "…" } else { "" };
        let value = match it.objects().as_slice() {
            [target] => Cell::Link(Link::new(target.as_str(), twin_href(target.as_str()))),
            _ => Cell::text(
                format!("{}{cut} {unit}", String::from_iter(text.chars().take(VALUE_LENGTH))).trim_end(),
            ),
        };
        let levels = rights.iter().filter(|(own, _)| own.name == it.name).map(|(own, _)| level(own));
        let name = format!("{} {}", short(&it.name, &context), it.dataset_id().map_or("", Iri::as_str));
        vec![
            Cell::text(name.trim_end()),
            value,
            Cell::Badges(levels.map(|(text, style)| (text.to_owned(), style)).collect()),
        ]
    };
    let panel = Panel::table(
        "Values",
        ["Attribute", "Value", "For you"],
        view.attributes().iter().map(row),
        "It has no attribute that you may see.",
    );
    Ok(match is_own_view {
        true => Panel { live: Some(format!("{}?values=only", twin_href(id.as_str()))), ..panel }
            .noting("They update as the twin changes.")
            .linking([Link::new("Why do I see this?", why(id, "", None))]),
        false => panel,
    })
}

fn past(reader: &Reader, name: &TwinRef) -> Result<Vec<Panel>, Problem> {
    let (history, _) = reader.history(name, &Recall { last: Some(READINGS), ..Recall::default() })?;
    let draw = |track: &Track| {
        let (name, at) = (short(&track.series.name, &Context::core()), |it: &Moment| {
            Clock::Observed.read(&it.attribute).at()
        });
        let moments = track.moments.iter().rev().filter(|it| !it.is_deletion);
        let place = |it: &Moment| {
            position(std::slice::from_ref(&it.attribute)).map(|(x, y)| Mark {
                x,
                y,
                label: moment(at(it)),
                href: None,
            })
        };
        let route = Vec::from_iter(moments.clone().filter_map(place));
        let readings =
            Vec::from_iter(moments.filter_map(|it| Some((at(it), it.attribute.value.unpack().as_f64()?))));
        let drawing = match (route.len(), readings.len()) {
            (1.., _) => Drawing::map(route, 300.0, true),
            (_, 2..) => Drawing::chart(&name, &readings),
            _ => return None,
        };
        Some(Panel::new(&format!("History of {name}"), Content::Drawing(drawing)).half())
    };
    Ok(history.tracks.iter().filter_map(draw).take(CHARTS).collect())
}

fn who_sees(visit: &Visit, id: &Iri, matrix: &Matrix) -> Panel {
    let row = |(holders, rights): &(Holders, Rights)| {
        let cell = |it: &AttributeRights| match (holders, level(it)) {
            (Holders::One(who, _), (text, style)) => {
                Cell::Link(Link::new(text, why(id, &who_text(who), Some(&it.name))).styled(style))
            }
            (Holders::Others(_), (text, style)) => Cell::badges([text], style),
        };
        let actions =
            rights.operations.iter().filter(|it| **it != Operation::Find).map(|it| operation_name(*it));
        let own = [Cell::text(holders_text(holders)), Cell::text(Vec::from_iter(actions).join(", "))];
        own.into_iter().chain(rights.attributes.iter().take(COLUMNS).map(cell)).collect()
    };
    let (names, paging) =
        (matrix.attributes.iter().take(COLUMNS).map(|name| short(name, &Context::core())), visit.paging());
    let rows = matrix.rows.iter().skip(paging.offset).take(paging.limit).map(row);
    let cut = if matrix.attributes.len() > COLUMNS {
        " Only the first attributes are shown; the who-can API has all."
    } else {
        ""
    };
    Panel::table(
        "Who sees what",
        ["Who".to_owned(), "May".to_owned()].into_iter().chain(names),
        rows,
        "Nobody is on this page.",
    )
    .noting(format!("Open a cell to see why.{cut}"))
    .linking(visit.neighbours(matrix.rows.len() > paging.offset.saturating_add(paging.limit)))
}

fn view_as(reader: &Reader, id: &Iri, matrix: &Matrix) -> Option<Form> {
    reader.whoami().ok()?.roles.contains(&twinward_policy::Role::ADMIN).then_some(())?;
    let options = matrix.rows.iter().filter_map(|(holders, _)| match holders {
        Holders::One(twinward_hub::Who::GuestOf(_), _) | Holders::Others(_) => None,
        Holders::One(who, name) => Some((who_text(who), name)),
    });
    let form = Form::new("view-as", "View as").about(id).to("/console/session").with([Field::select(
        "subject",
        "Whose view",
        options,
    )]);
    Some(form.saying("You can then only read, and each page that you open goes in the audit log."))
}
