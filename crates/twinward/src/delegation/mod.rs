//! The management API for capabilities and those who carry them: shared keys, devices, actions and plugins.
mod capabilities;
mod devices;
mod keys;
mod plugins;
mod wire;

pub(crate) use devices::{DeviceText, certificate_file, show_device};
pub(crate) use wire::{GrantText, read_holder, show_capability};

use crate::http::Router;

pub(crate) fn routes() -> Router {
    Router::new()
        .merge(capabilities::routes())
        .merge(keys::routes())
        .merge(devices::routes())
        .merge(plugins::routes())
}
