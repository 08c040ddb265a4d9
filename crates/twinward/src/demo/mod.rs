//! `serve --demo`: the invented town of Quillhaven, built through the same use cases that the APIs call.

use std::net::Ipv4Addr;

use anyhow::Context as _;
use serde_json::json;
use twinward_hub::{Credential, Existing, Hub, NewGroup, NewUser, Profile, Secret, Session, TwinWrite};
use twinward_model::context::Context;
use twinward_model::input::Reader;
use twinward_model::json::Object;
use twinward_model::{DateTime, Edit, Entity, Geometry, Iri, TwinRef, UserId};
use twinward_policy::{AclText, Class, Right, Role, Standing, Subject, Target, TargetScope};

struct Person {
    id: UserId,
    /// As `curl -u` takes it.
    credential: String,
    session: Session,
}

/// Fills an empty store, and returns a tour of it.
pub(crate) async fn build(hub: &Hub, admin_password: Secret, url: &str) -> anyhow::Result<String> {
    let admin =
        hub.sign_in(Credential::of_operator(admin_password), None, Ipv4Addr::LOCALHOST.into()).await?;
    let operator = enrol(hub, &admin, "operator", Role::PROVIDER).await?;
    let contractor = enrol(hub, &admin, "contractor", Role::USER).await?;
    let resident = enrol(hub, &admin, "resident", Role::USER).await?;

    let context = Context::core();
    for entity in serde_json::from_str::<Vec<Object>>(include_str!("city.json"))? {
        let fragment = Reader::new(&context).entity(entity)?;
        hub.write_twin(
            &operator.session,
            TwinWrite::Create(fragment.id()?, fragment.complete_entity()?, Existing::Refuse),
        )
        .await?;
    }

    drive_van(hub, &operator.session).await?;
    let crew = NewGroup {
        name: "Maintenance crew".to_owned(),
        members: [contractor.id].into(),
        ..NewGroup::default()
    };
    let crew = hub.create_group(&admin, crew).await?;
    let class = |kind: &str, scope: &str| {
        let (types, scopes) = (vec![context.expand(kind)?], vec![TargetScope::parse(scope)?]);
        anyhow::Ok(Class { types: Some(types), scopes: Some(scopes) })
    };
    let vehicles = class("Vehicle", "/Quillhaven/#")?;
    let own_meter = Target::Twin(Iri::parse("urn:ngsi-ld:Meter:alder-court-2")?);
    for (assigner, target, assignee, right) in [
        (&admin, Target::Class(class("Building", "/Quillhaven/#")?), Subject::AUTHENTICATED, Right::Read),
        (&admin, Target::Class(class("Meter", "/Quillhaven/North")?), Subject::of(crew), Right::Write),
        (&admin, Target::Class(vehicles.clone()), Subject::PUBLIC, Right::Read),
        (&operator.session, own_meter, Subject::of(resident.id), Right::Read),
    ] {
        hub.create_permission(assigner, None, target, assignee, right).await?;
    }

    let statements = json!([
        {"condition": {"$in": [crew, "$user.groups"]}, "rules": [{"effect": "Deny", "action": "Read", "resources": ".location"}]},
        {"condition": {}, "rules": [
            {"effect": "Deny", "action": "Read", "resources": [".*", "-*->"]},
            {"effect": "Blur", "action": "Read", "resources": ".location", "params": {"meters": 1000}},
        ]},
    ]);
    let description =
        "The crew sees all but where a vehicle is; the public sees only roughly that".to_owned();
    hub.create_acl(&admin, AclText::check(description, Some(vehicles), statements, &context)?).await?;
    Ok(tour(url, [&operator, &contractor, &resident].map(|person| person.credential.as_str())))
}

/// Gives the van a history: six positions, some 400 metres apart, and its fuel on the way.
async fn drive_van(hub: &Hub, operator: &Session) -> anyhow::Result<()> {
    let van = TwinRef::Id(Iri::parse("urn:ngsi-ld:Vehicle:van")?);
    let (context, location) = (Context::core(), Context::core().expand("location")?);
    let start = hub
        .reader(operator)?
        .twin(&van)?
        .instances(&location)
        .iter()
        .find_map(|it| it.geometry().map(Geometry::centre));
    let (longitude, latitude) = start.context("the van has no position")??;
    for step in 1..6 {
        let position = [longitude, ((latitude + f64::from(step) * 0.0036) * 1e4).round() / 1e4];
        let moved =
            Reader::new(&context).instance("location", json!({"type": "Point", "coordinates": position}))?;
        hub.write_twin(operator, TwinWrite::Edit(van.clone(), Edit::ReplaceAttribute(moved.complete()?)))
            .await?;
        let observed_at =
            DateTime::whole_seconds(hub.reader(operator)?.now().seconds() - i64::from(6 - step) * 600);
        let fuel =
            json!({"value": 18 + (5 - step) * (7 - step), "unitCode": "P1", "observedAt": observed_at});
        let fuel = Edit::ReplaceAttribute(Reader::new(&context).instance("fuel", fuel)?.complete()?);
        hub.write_twin(operator, TwinWrite::Edit(van.clone(), fuel)).await?;
    }
    Ok(())
}

async fn enrol(hub: &Hub, admin: &Session, login: &str, role: Role) -> anyhow::Result<Person> {
    let password = Secret::random()?;
    let standing = Standing::of(role);
    let user = NewUser {
        login: login.to_owned(),
        password: password.clone(),
        standing,
        profile: Profile::default(),
    };
    let id = hub.create_user(admin, user).await?;
    let credential = format!("{login}:{}", password.expose());
    let session = hub
        .sign_in(Credential::Password(login.to_owned(), password), None, Ipv4Addr::LOCALHOST.into())
        .await?;
    Ok(Person { id, credential, session })
}

fn tour(url: &str, [operator, contractor, resident]: [&str; 3]) -> String {
    let meters = format!("'{url}/ngsi-ld/v1/entities?type=Meter&format=keyValues'");
    let van = format!("'{url}/ngsi-ld/v1/entities/urn:ngsi-ld:Vehicle:van?format=keyValues'");
    let route = format!(
        "'{url}/ngsi-ld/v1/temporal/entities/urn:ngsi-ld:Vehicle:van?pick=location&format=temporalValues'"
    );
    format!(
        "
The invented town of Quillhaven has buildings, meters and vehicles. Ask for its meters as three users.

The town's operator owns all five:
  curl -u {operator} {meters}
The contractor services the two in the north:
  curl -u {contractor} {meters}
The resident sees only their own:
  curl -u {resident} {meters}

Now ask for one van. The operator sees all of it:
  curl -u {operator} {van}
The contractor sees its brand and fuel, but not where it is:
  curl -u {contractor} {van}
The resident, like any of the public, sees only where it is, to the nearest kilometre:
  curl -u {resident} {van}

History obeys the same rules. The operator sees each of the van's six positions:
  curl -u {operator} {route}

The resident sees only when it entered another square kilometre:
  curl -u {resident} {route}

To see who sees what, and why, sign in at {url}/console as any of them, or as `admin`.
"
    )
}
