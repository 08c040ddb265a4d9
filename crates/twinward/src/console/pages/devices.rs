//! Onboarding sensors and devices.

use twinward_hub::Device;
use twinward_model::context::Context;
use twinward_model::tree::{DATA, Path, TWINS};

use super::{Acted, Done, Shown, unknown};
use crate::console::form::{Field, Fields, Form};
use crate::console::page::{Cell, Page, Panel};
use crate::console::visit::Visit;
use crate::delegation::{DeviceText, GrantText};
use crate::http::{Problem, origin};

pub(super) fn show(visit: &Visit) -> Shown {
    let page = visit.reader()?.devices(visit.paging())?;
    let row = |it: &Device| {
        let kinds = it.is_sensor.then_some("sensor").into_iter().chain(it.is_device.then_some("device"));
        let delete = Form::removal(
            "delete",
            "Delete",
            &it.name,
            format!("Delete {}? Its tokens and its certificate are revoked.", it.name),
        );
        vec![
            Cell::text(&it.name),
            Cell::code(&it.hostname),
            Cell::badges(kinds, ""),
            Cell::Forms(vec![delete]),
        ]
    };
    let add = Form::new("add", "Add a device").with([
        Field::text("name", "Name").required(),
        Field::text("twin", "It writes to this twin").hint("The twin's id"),
        Field::text("attributes", "These attributes")
            .hint("A comma list. It gets one token for each, and nothing else."),
        Field::text("api", "The path of its own API").hint("Only if the server is to call it, such as /api"),
        Field::text("hostname", "Host").hint("By default its name and .local"),
    ]);
    let empty = "None yet. Add a sensor to get a token that writes one attribute of one twin.";
    let table = Panel::table(
        "Your devices",
        ["Name", "Host", "Kind", ""],
        page.items.iter().map(|it| row(it)),
        empty,
    );
    Ok(Page::new(
        "Devices",
        "Each gets its own keys and certificate, which you can take back.",
        [table.offering([add]).linking(visit.neighbours(page.has_more))],
    ))
}

pub(super) async fn act(visit: &Visit, fields: &Fields) -> Acted {
    match fields.get("do") {
        "add" => {
            if fields.given("twin").is_some() != fields.given("attributes").is_some() {
                return Err(Problem::bad_data("give both a twin and its attributes, or neither"));
            }
            let grant = |name: &str| {
                let obj = Some(Path::of(&[DATA, TWINS, fields.get("twin").trim(), name]).to_string());
                Ok((name.to_owned(), GrantText { obj, put: Some("self".to_owned()), ..GrantText::default() }))
            };
            let (name, obj) = (fields.get("name").trim(), fields.given("api").map(str::to_owned));
            let device = DeviceText {
                name: name.to_owned(),
                hostname: fields.given("hostname").map(str::to_owned),
                is_device: obj.is_some(),
                is_sensor: obj.is_none(),
                obj,
                capabilities: fields.each("attributes", grant)?,
                lifetime: None,
            };
            let secrets =
                device.add(&visit.app, &visit.session, &Context::core(), origin(&visit.headers)).await?;
            Ok(Done::Showing(Box::new(Panel::secret(
                &format!("The secrets of {name}"),
                "Copy them to it. They are shown only now.",
                format!("{secrets:#}"),
            ))))
        }
        "delete" => Ok(visit
            .app
            .hub
            .delete_device(&visit.session, fields.get("item").to_owned())
            .await
            .map(|()| Done::Here)?),
        _ => Err(unknown()),
    }
}
