//! What the batch routes of all APIs share.

use twinward_hub::{Outcome, Session, TwinWrite};
use twinward_model::json::{self, Json};

use super::{App, Problem};

const ITEMS: usize = 10_000;

/// The items of a batch's body, each of which must pass `is_item`.
pub(crate) fn items(body: Json, item_kind: &str, is_item: fn(&Json) -> bool) -> Result<Vec<Json>, Problem> {
    let Json::Array(items) = body else { return Err(json::expected("an array", &body).at("body").into()) };
    match items.iter().enumerate().find(|(_, item)| !is_item(item)) {
        Some((position, item)) => Err(json::expected(item_kind, item).at_item(position).into()),
        None if items.is_empty() => Err(Problem::bad_data("body: the array is empty")),
        None if items.len() > ITEMS => {
            Err(Problem::too_large(format!("a batch holds at most {ITEMS} items")))
        }
        None => Ok(items),
    }
}

/// Does the writes that could be read, and gives each item, under its key, its outcome or its fault.
pub(crate) async fn run<Key>(
    app: &App,
    session: &Session,
    items: Vec<(Key, Result<TwinWrite, Problem>)>,
) -> Result<Vec<(Key, Result<Outcome, Problem>)>, Problem> {
    let mut writes = Vec::new();
    let checked: Vec<_> =
        items.into_iter().map(|(key, write)| (key, write.map(|write| writes.push(write)))).collect();
    let mut outcomes = app.hub.write_twins(session, writes).await?.into_iter();
    let mut next = |()| Ok(outcomes.next().ok_or_else(|| Problem::internal("a write has no outcome"))??);
    Ok(checked.into_iter().map(|(key, check)| (key, check.and_then(&mut next))).collect())
}
