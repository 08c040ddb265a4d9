use serde::{Deserialize, Serialize};
use twinward_model::{Invalid, TenantName};

use crate::state::{Change, State};
use crate::{Audience, Error, Hub, Reader, Session};

/// Whom a tenant lets in besides its members. By default, nobody.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct TenantSettings {
    /// Anyone may register as a USER.
    pub has_open_registration: bool,
    /// The users of trusted deployments may read its visible twins.
    pub is_federated: bool,
}

impl Hub {
    /// Creates an empty tenant.
    pub async fn create_tenant(&self, session: &Session, name: TenantName) -> Result<(), Error> {
        self.write(session, |scene| {
            scene.access.may_operate()?;
            Ok(((), vec![scene.state.founding(name)?]))
        })
        .await
    }

    /// Changes the settings of the tenant addressed, as its ADMIN.
    pub async fn configure_tenant(
        &self,
        session: &Session,
        revise: impl FnOnce(TenantSettings) -> TenantSettings + Send + 'static,
    ) -> Result<(), Error> {
        self.write(session, |scene| {
            scene.access.may_govern()?;
            let (old, new) = (scene.tenant.settings, revise(scene.tenant.settings));
            // Logins are the platform's, and strangers would be taking them.
            if new.has_open_registration && !old.has_open_registration {
                scene.access.may_operate()?;
            }
            Ok(((), vec![Change::PutTenant(scene.tenant_name().clone(), new)]))
        })
        .await
    }
}

impl State {
    pub(crate) fn founding(&self, name: TenantName) -> Result<Change, Error> {
        if name.as_str() == Audience::ALL {
            return Err(Invalid::new(format!("{name} stands for every tenant, and cannot name one")).into());
        }
        if self.tenants.contains_key(&name) {
            return Err(Error::AlreadyExists(format!("the tenant {name} exists")));
        }
        Ok(Change::PutTenant(name, TenantSettings::default()))
    }
}

impl Reader {
    /// The names of all tenants.
    pub fn tenants(&self) -> Result<Vec<TenantName>, Error> {
        let scene = self.scene();
        scene.access.may_operate()?;
        Ok(scene.state.tenants.keys().cloned().collect())
    }

    /// The settings of the tenant addressed, for its members.
    pub fn tenant_settings(&self) -> Result<TenantSettings, Error> {
        let scene = self.scene();
        scene.access.member()?;
        Ok(scene.tenant.settings)
    }
}
