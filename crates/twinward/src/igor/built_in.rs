//! `/plugin/user`, `/plugin/device` and `/plugin/ca`, which in Igor are plugins.
use std::collections::BTreeMap;

use serde::Deserialize;
use twinward_hub::{Departing, Error, NewUser, Paging, PasswordChange, Profile};
use twinward_model::context::Context;
use twinward_model::json::{Json, Object};
use twinward_model::tree::{Address, Element, Write};
use twinward_model::{Invalid, UserId, quote};
use twinward_policy::{Role, Standing};

use super::call::Call;
use crate::delegation::{DeviceText, GrantText, show_device};
use crate::http::{Problem, decode};

/// Igor's names for what [`DeviceText::add`] answers.
const ALIASES: [(&str, &str); 4] = [
    ("deviceKey", "audSharedKeyId"),
    ("deviceCapability", "deviceTokenId"),
    ("sensorKey", "subSharedKeyId"),
    ("capabilities", "actions"),
];

#[derive(Deserialize)]
struct SensorAction {
    verb: String,
    obj: String,
}

pub(super) async fn answer(call: &mut Call, plugin: &str, method: &str) -> Result<Json, Problem> {
    if let Some(description) = call.json("description")? {
        call.add_arguments(description).map_err(|fault| fault.at("description"))?;
    }
    let (hub, session) = (call.hub(), &call.session);
    if !["list", "root"].contains(&method) {
        call.may_change()?;
    }
    Ok(match (plugin, method) {
        ("user", "add") => add_user(call).await?,
        ("user", "password") => set_password(call).await?,
        ("user", "delete") => hub.delete_user(session, Departing::User(user(call)?), None).await?.into(),
        ("device", "add") => add_device(call).await?,
        ("device", "delete") => hub.delete_device(session, call.required("name")?.to_owned()).await?.into(),
        ("device", "list") => {
            hub.user_reader(session)?.devices(Paging::ALL)?.items.iter().map(|it| show_device(it)).collect()
        }
        ("ca", "root") => hub.authority_certificate(session.tenant())?.into(),
        _ => return Err(call.unknown()),
    })
}

fn user(call: &Call) -> Result<UserId, Problem> {
    Ok(call.hub().user_reader(&call.session)?.id_of_login(call.required("username")?)?)
}

async fn add_user(call: &Call) -> Result<Json, Problem> {
    let (login, password) = (call.required("username")?, call.required("password")?.to_owned().into());
    let new = NewUser {
        login: login.to_owned(),
        password,
        standing: Standing::of(Role::USER),
        profile: Profile::default(),
    };
    match call.hub().create_user(&call.session, new).await {
        Err(taken @ Error::AlreadyExists(_)) => return Err(Problem::bad_data(taken)),
        outcome => outcome?,
    };
    // The entry is there anyway. Storing it shows it to the other members, if the caller may do that.
    match call
        .hub()
        .write_tree(&call.session, Address::of(&["people", login])?, Write::Put(Element::named(login)))
        .await
    {
        Ok(_) | Err(Error::Refused(_)) => Ok(Json::Null),
        Err(error) => Err(error.into()),
    }
}

pub(super) async fn set_password(call: &Call) -> Result<Json, Problem> {
    let (password, current) =
        (call.required("password")?.to_owned().into(), call.owned("currentPassword").map(Into::into));
    let change = PasswordChange { password, current, keeps_keys: false };
    Ok(call.hub().change_password(&call.session, user(call)?, change, call.address).await?.into())
}

async fn add_device(call: &Call) -> Result<Json, Problem> {
    let (is_device, is_sensor) = match call.get("deviceType") {
        None => (call.flag("isDevice"), call.flag("isSensor")),
        Some("activeDevice") => (true, false),
        Some("activeSensorDevice") => (true, true),
        Some("activeSensor" | "polledSensor" | "passiveSensor") => (false, true),
        Some(other) => {
            return Err(Invalid::new(format!("{} is not one of Igor's", quote(other)))
                .at("deviceType")
                .into());
        }
    };
    let actions = call.json("actions")?.map(decode::<BTreeMap<String, SensorAction>>).transpose();
    let grant = |(name, SensorAction { verb, obj })| {
        let members =
            Object::from_iter([("obj".to_owned(), obj.into()), (verb.to_lowercase(), "self".into())]);
        Ok((name, decode::<GrantText>(members.into())?))
    };
    let capabilities =
        actions.and_then(|all| all.into_iter().flatten().map(grant).collect::<Result<_, Invalid>>());
    let device = DeviceText {
        name: call.required("name")?.to_owned(),
        hostname: call.owned("hostname"),
        is_device,
        is_sensor,
        obj: call.owned("obj"),
        capabilities: capabilities.map_err(|fault| fault.at("actions"))?,
        lifetime: call.number("lifetime")?,
    };
    let mut answer = device.add(&call.app, &call.session, &Context::core(), call.origin()).await?;
    if let Json::Object(members) = &mut answer {
        let aliased =
            ALIASES.map(|(own, alias)| members.get(own).map(|value| (alias.to_owned(), value.clone())));
        members.extend(
            aliased
                .into_iter()
                .flatten()
                .chain(call.get("deviceType").map(|it| ("deviceType".to_owned(), it.into()))),
        );
    }
    Ok(answer)
}
