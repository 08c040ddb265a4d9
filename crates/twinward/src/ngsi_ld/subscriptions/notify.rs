//! Writes the message of a subscription.

use serde::Serialize;
use twinward_hub::{Message, Notification};
use twinward_model::json::Json;
use twinward_model::{DateTime, Iri, TenantName};

use super::style::{Pair, Style};
use crate::http::{Bounded, JSON};
use crate::ngsi_ld::exchange::{GEO_JSON, JSON_LD, link_to};
use crate::ngsi_ld::render::{Changes, FeatureCollection, Renderer, Shown};

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Envelope<'a> {
    id: String,
    #[serde(rename = "type")]
    kind: &'static str,
    subscription_id: &'a Iri,
    notified_at: DateTime,
    data: Data<'a>,
    #[serde(rename = "@context", skip_serializing_if = "Option::is_none")]
    context: Option<&'a Json>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Data<'a> {
    Entities(&'a [Shown<'a>]),
    Features(FeatureCollection<'a>),
}

pub(crate) fn compose(
    Notification { id, at, reaction, context, reader, news }: &Notification<'_>,
) -> Result<Message, String> {
    let style = Style::of(&reaction.plan).map_err(|fault| fault.to_string())?;
    let shape = style.shape().map_err(|problem| problem.detail().to_owned())?;
    let (layout, renderer) = (&style.notification, Renderer::new(&shape, context, reader));
    let media_type = layout.accept.as_deref().unwrap_or(JSON);
    let body_context = (media_type == JSON_LD).then_some(&reaction.plan.context);

    let changed = news.iter().map(|news| {
        renderer.show_changed(
            Changes::new(news, &reaction.plan.interest, layout.show_changes == Some(true)),
            body_context,
        )
    });
    let entities =
        renderer.with_flat_join(changed.collect()).map_err(|problem| problem.detail().to_owned())?;
    let envelope = Envelope {
        id: format!("urn:ngsi-ld:Notification:{id}"),
        kind: "Notification",
        subscription_id: &reaction.id,
        notified_at: (*at).into(),
        data: if media_type == GEO_JSON {
            Data::Features(FeatureCollection::new(&entities, None))
        } else {
            Data::Entities(&entities)
        },
        context: body_context,
    };
    let mut body = Bounded::default();
    serde_json::to_writer(&mut body, &envelope).map_err(|cause| cause.to_string())?;

    let mut headers = vec![("Content-Type".to_owned(), media_type.to_owned())];
    headers
        .extend(body_context.is_none().then(|| ("Link".to_owned(), link_to(&style.context_url(reaction)))));
    let tenant = Some(reader.tenant_name()).filter(|tenant| **tenant != TenantName::DEFAULT);
    headers.extend(tenant.map(|tenant| ("NGSILD-Tenant".to_owned(), tenant.to_string())));
    headers.extend(layout.receiver_info.iter().flatten().cloned().map(|Pair { key, value }| (key, value)));
    Ok(Message { headers, body: body.0 })
}
