//! Writes the call of a trigger.

use serde::Deserialize;
use serde_json::json;
use twinward_hub::{Message, Notification};
use twinward_model::Entity;

use super::uuid_in;
use super::wire::{Trigger, TriggerType};
use crate::avatars::show::Avatar;
use crate::http::{JSON, without_nulls};

pub(crate) fn compose(
    Notification { id, reaction, reader, news, .. }: &Notification<'_>,
) -> Result<Message, String> {
    let trigger = Trigger::deserialize(&reaction.plan.style)
        .map_err(|cause| format!("the stored trigger is damaged: {cause}"))?;
    let [news] = news.as_slice() else { return Err("a call is about one change".to_owned()) };
    let event = match trigger.trigger_type {
        TriggerType::AnyEvent if news.is_deleted => TriggerType::AvatarDeleted,
        TriggerType::AnyEvent if news.before.is_some() => TriggerType::AvatarUpdated,
        TriggerType::AnyEvent => TriggerType::AvatarCreated,
        own => own,
    };
    let body = without_nulls(json!({
        "uuid": id,
        "trigger_uuid": uuid_in(&reaction.id),
        "trigger_type": trigger.trigger_type,
        "event": event,
        "date": news.at.milliseconds(),
        "avatar_iri": news.twin.id(),
        "avatar_uuid": news.twin.uuid(),
        "object_property": trigger.object_property_target.map(|relation| json!({"iri": relation.iri, "targets": news.lasting})),
        "user_data": trigger.user_data,
        "data": trigger.response.with_data.then_some(Avatar { view: &news.twin, reader }),
    }));
    Ok(Message { headers: vec![("Content-Type".to_owned(), JSON.to_owned())], body: body.to_string().into() })
}
