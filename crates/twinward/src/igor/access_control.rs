//! `/internal/accessControl`: the same calls on the hub as the management API makes.
use axum::http::StatusCode;
use serde_json::json;
use twinward_hub::{CapabilityFilter, Export, NewCapability, Paging, Party, SharedKeyInfo};
use twinward_model::Invalid;
use twinward_model::context::Context;
use twinward_model::json::Json;
use twinward_policy::{CapabilityId, Grant};

use super::built_in::set_password;
use super::call::Call;
use crate::delegation::{GrantText, read_holder, show_capability};
use crate::http::{Problem, heavy};

pub(super) async fn answer(call: &Call, name: &str) -> Result<Json, Problem> {
    let reader = || call.hub().user_reader(&call.session);
    let listed = |filter| Ok::<_, Problem>(reader()?.capabilities(&filter, Paging::ALL)?.items.into_iter());
    let keys = || Ok::<_, Problem>(reader()?.shared_keys(Paging::ALL)?.items.into_iter());
    Ok(match name {
        "getSelfIssuer" => format!("{}/issuer", call.origin()).into(),
        "getSelfAudience" => format!("{}/", call.origin()).into(),
        "hasCapabilitySupport" => true.into(),
        "getTokenDescription" if call.get("tokenId").is_some() => {
            json!([show_capability(reader()?.capability(&id(call, "tokenId")?)?)])
        }
        "getTokenDescription" => listed(CapabilityFilter::Carried)?.map(show_capability).collect(),
        "findCompatibleTokens" => {
            listed(CapabilityFilter::Containing(grant(call)?))?.map(|it| json!(it.capability.id)).collect()
        }
        "tokensForSubject" => listed(CapabilityFilter::Subject(call.required("sub")?.to_owned()))?
            .map(show_capability)
            .collect(),
        "getKeyList" => keys()?.map(|key| show_key(&key)).collect(),
        "getSubjectList" => keys()?
            .filter(|it| matches!(it.party, Party::Subject(_)))
            .map(|it| json!(it.party.name()))
            .collect(),
        "getAudienceList" => keys()?
            .filter(|it| matches!(it.party, Party::Audience(_)))
            .map(|it| json!(it.party.name()))
            .collect(),
        "getSecretKeysForAudience" => {
            return Err(Problem::new(
                StatusCode::FORBIDDEN,
                "AccessDenied",
                "a secret is shown only when its key is made",
            ));
        }
        _ => change(call, name).await?,
    })
}

async fn change(call: &Call, name: &str) -> Result<Json, Problem> {
    let (hub, session) = (call.hub(), &call.session);
    let owner = || read_holder(call.required("newOwner")?).map_err(|fault| fault.at("newOwner"));
    session.require_user()?;
    call.may_change()?;
    Ok(match name {
        "newToken" => {
            let (parent, comment) = (Some(id(call, "tokenId")?), call.owned("comment").unwrap_or_default());
            json!(
                hub.create_capability(
                    session,
                    NewCapability { parent, grant: grant(call)?, holder: Some(owner()?), comment }
                )
                .await?
            )
        }
        "exportToken" => {
            let (Grant { object, verbs, .. }, subject) = (grant(call)?, call.required("subject")?.to_owned());
            let export =
                Export { subject, lifetime: call.number("lifetime")?, object, verbs, origin: call.origin() };
            hub.export_capability(session, id(call, "tokenId")?, export).await?.expose().into()
        }
        "externalRepresentation" => {
            heavy(|| hub.user_reader(session)?.token_of(&id(call, "tokenId")?))?.expose().into()
        }
        "passToken" => hub.pass_capability(session, id(call, "tokenId")?, owner()?).await?.into(),
        "revokeToken" => hub
            .revoke_capability(session, id(call, "tokenId")?, call.get("parentId").map(CapabilityId::new))
            .await?
            .into(),
        "createSharedKey" => {
            hub.create_shared_key(session, party(call)?, call.origin()).await?.expose().into()
        }
        "deleteSharedKey" => hub.delete_shared_key(session, party(call)?).await?.into(),
        "setUserPassword" => set_password(call).await?,
        "consistency" => {
            let findings = hub.check(session, call.flag("fix")).await?;
            let lines = findings.iter().map(|finding| format!("{finding}\n"));
            if findings.is_empty() { "Nothing is wrong.\n".into() } else { String::from_iter(lines).into() }
        }
        _ => return Err(call.unknown()),
    })
}

fn id(call: &Call, name: &str) -> Result<CapabilityId, Invalid> {
    call.required(name).map(CapabilityId::new)
}

fn grant(call: &Call) -> Result<Grant, Invalid> {
    let [obj, get, put, post, delete, aud] =
        ["newPath", "get", "put", "post", "delete", "aud"].map(|name| call.owned(name));
    let (delegate, nvb, nva) = (call.get("delegate").into(), call.number("nvb")?, call.number("nva")?);
    GrantText { obj, get, put, post, delete, delegate, aud, nvb, nva }.parse(&Context::core(), &call.origin())
}

/// An audience other than this server has one key, whoever the subject is.
fn party(call: &Call) -> Result<Party, Invalid> {
    match call.get("aud").filter(|audience| audience.trim_end_matches('/') != call.origin()) {
        Some(audience) => Ok(Party::Audience(audience.to_owned())),
        None => Ok(Party::Subject(call.required("sub")?.to_owned())),
    }
}

fn show_key(key: &SharedKeyInfo) -> Json {
    match &key.party {
        Party::Subject(subject) => {
            json!({"iss": key.issuer(), "aud": format!("{}/", key.origin), "sub": subject})
        }
        Party::Audience(audience) => json!({"iss": key.issuer(), "aud": audience}),
    }
}
