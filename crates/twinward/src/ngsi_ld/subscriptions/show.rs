//! A stored subscription as JSON, in the context of the request that reads it.

use serde_json::json;
use twinward_hub::{Progress, Reaction, Status};
use twinward_model::context::{Context, Phrase};
use twinward_model::json::Json;
use twinward_model::query::{GeoText, SelectorText};
use twinward_model::{DateTime, Iri, Timestamp};

use super::style::Style;
use crate::http::{JSON, Problem, without_nulls};

pub(super) fn subscription(
    reaction: &Reaction,
    progress: &Progress,
    context: &Context,
    now: Timestamp,
    with_times: bool,
) -> Result<Json, Problem> {
    let (plan, interest, status) = (&reaction.plan, &reaction.plan.interest, reaction.status(now));
    let style = Style::of(plan).map_err(Problem::internal)?;
    let has_own_context = style.names_context || reaction.implicit_context().is_some();
    Ok(without_nulls(json!({
        "id": reaction.id,
        "type": "Subscription",
        "subscriptionName": style.name,
        "name": style.old_name,
        "description": style.description,
        "entities": unless_empty(interest.selectors.iter().map(|it| selector(it, context)).collect()),
        "watchedAttributes": names(&interest.watched, context),
        "notificationTrigger": style.triggers(),
        "q": interest.condition.as_ref().map(Phrase::text),
        "expandValues": names(&interest.expand_values, context).map(|names| names.join(",")),
        "geoQ": interest.geo.as_ref().map(|it| geo_query(it, context)),
        "scopeQ": interest.scopes,
        "datasetId": style.dataset_ids,
        "lang": style.lang,
        "throttling": style.throttling,
        "timeInterval": style.time_interval,
        "expiresAt": plan.expires_at,
        "isActive": style.is_active,
        "status": match status {
            Status::Active => "active",
            Status::Paused => "paused",
            Status::Expired | Status::Stopped => "expired",
        },
        "statusReason": (status == Status::Stopped).then_some("its credential was revoked"),
        "jsonldContext": has_own_context.then(|| style.context_url(reaction)),
        "notification": notification(reaction, &style, progress, context),
        "createdAt": with_times.then(|| DateTime::from(reaction.created_at)),
        "modifiedAt": with_times.then(|| DateTime::from(reaction.modified_at)),
    })))
}

fn notification(reaction: &Reaction, style: &Style, progress: &Progress, context: &Context) -> Json {
    let (layout, endpoint) = (&style.notification, &reaction.plan.endpoint);
    let count = |count: u64| (count > 0).then_some(count);
    let (failed_at, failure) = progress.last_failure.clone().unzip();
    let (dropped_at, drop) = progress.last_drop.clone().unzip();
    without_nulls(json!({
        "attributes": names(&layout.attributes, context),
        "pick": layout.pick.as_ref().map(items),
        "omit": layout.omit.as_ref().map(items),
        "format": layout.format,
        "sysAttrs": layout.sys_attrs,
        "showChanges": layout.show_changes,
        "join": layout.join,
        "joinLevel": layout.join_level,
        "endpoint": without_nulls(json!({
            "uri": endpoint.uri,
            "accept": layout.accept.as_deref().unwrap_or(JSON),
            "timeout": endpoint.timeout.map(|it| it.as_millis()),
            "cooldown": endpoint.cooldown.map(|it| it.as_millis()),
            "receiverInfo": layout.receiver_info,
            "notifierInfo": layout.notifier_info,
        })),
        "status": progress.last_attempt().map(|_| if progress.is_failing() { "failed" } else { "ok" }),
        "timesSent": count(progress.attempts),
        "timesFailed": count(progress.failures),
        "lastNotification": progress.last_attempt().map(DateTime::from),
        "lastSuccess": progress.last_success.map(DateTime::from),
        "lastFailure": failed_at.map(DateTime::from),
        "lastFailureReason": failure,
        "backlog": count(progress.backlog),
        "timesDropped": count(progress.dropped),
        "lastDrop": dropped_at.map(DateTime::from),
        "lastDropReason": drop,
    }))
}

fn selector(SelectorText { types, ids, id_pattern }: &SelectorText, context: &Context) -> Json {
    let ids = if let [only] = ids.as_slice() { json!(only) } else { json!(unless_empty(ids.clone())) };
    without_nulls(
        json!({"type": types.as_ref().map(|types| types.to_text(context)), "id": ids, "idPattern": id_pattern}),
    )
}

fn geo_query(GeoText { relation, geometry, coordinates, property }: &GeoText, context: &Context) -> Json {
    let property = property.as_ref().map(|name| context.compact(name.as_str()));
    without_nulls(
        json!({"georel": relation, "geometry": geometry, "coordinates": coordinates, "geoproperty": property}),
    )
}

fn names(iris: &[Iri], context: &Context) -> Option<Vec<String>> {
    unless_empty(iris.iter().map(|iri| context.compact(iri.as_str()).into_owned()).collect())
}

/// The items of a projection: its text, split at the commas outside braces.
fn items(projection: &Phrase) -> Vec<&str> {
    let mut depth = 0;
    let is_end = |character| {
        depth += i32::from(character == '{') - i32::from(character == '}');
        character == ',' && depth == 0
    };
    projection.text().split(is_end).collect()
}

fn unless_empty<T>(items: Vec<T>) -> Option<Vec<T>> {
    (!items.is_empty()).then_some(items)
}
