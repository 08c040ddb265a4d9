//! Request context that a registered service has signed.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use twinward_model::json::Json;
use twinward_model::{Invalid, Timestamp};
use twinward_policy::RequestContext;
use uuid::Uuid;

use super::jwt::{CLOCK_SKEW, PublicKey, Unverified, Validity};
use crate::state::{Tenant, TenantChange};
use crate::users::check_text;
use crate::{Error, Hub, Page, Paging, Reader, Session, clock};

const LONGEST_LIFETIME: i64 = 300;
const PER_TENANT: usize = 256;
const JWK_BYTES: usize = 8192;

/// A service whose word on a caller's circumstances a tenant takes.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ContextSigner {
    /// The `iss` of its tokens.
    pub id: Uuid,
    /// A name for people to read.
    pub name: String,
    /// A JWK.
    pub public_key: Json,
}

/// The grounds on which a session's context is trusted.
#[derive(Debug, Clone, Copy)]
pub(super) struct Voucher {
    signer: Uuid,
    until: i64,
}

impl Voucher {
    pub(super) fn check(self, tenant: &Tenant, now: Timestamp) -> Result<(), Error> {
        if now.seconds() >= self.until || !tenant.context_signers.contains_key(&self.signer) {
            return Err(Error::Unauthenticated("the signed context has expired, or its signer was removed"));
        }
        Ok(())
    }
}

impl Hub {
    /// The session in the context that `token` holds, which a signer of the tenant must have made for this user.
    pub fn vouch_for(&self, session: Session, token: &str) -> Result<Session, Invalid> {
        let token = Unverified::read(token)
            .ok_or_else(|| Invalid::new("is neither a JSON object nor a signed JWT"))?;
        let (state, now) = (self.current.load(), clock::now());
        let signed = token.issuer().and_then(|issuer| {
            let signer =
                state.tenants.get(session.tenant())?.context_signers.get(&issuer.parse::<Uuid>().ok()?)?;
            Some((signer.id, PublicKey::of_jwk(&signer.public_key).ok()?.verify(&token)?))
        });
        let (signer, mut claims) =
            signed.ok_or_else(|| Invalid::new("no context signer of this tenant signed it"))?;
        let Validity { until, .. } = Validity::of(&claims, now).map_err(Invalid::new)?;
        // One skew is in `until` already, and the other is for a signer whose clock runs ahead.
        if until > now.seconds() + LONGEST_LIFETIME + 2 * CLOCK_SKEW {
            return Err(Invalid::new(format!("is more than {LONGEST_LIFETIME} seconds ahead")).at("exp"));
        }
        let subject = claims.get("sub").and_then(|subject| subject.as_str()?.parse().ok());
        if subject.is_none() || subject != session.user() {
            return Err(Invalid::new("is not the caller's UUID").at("sub"));
        }
        let context = RequestContext::parse(claims.remove("context").unwrap_or_default());
        Ok(session
            .in_vouched_context(context.map_err(|fault| fault.at("context"))?, Voucher { signer, until }))
    }

    /// Registers a signer in the tenant addressed.
    pub async fn add_context_signer(
        &self,
        session: &Session,
        name: String,
        public_key: Json,
    ) -> Result<Uuid, Error> {
        self.write(session, |scene| {
            scene.access.may_govern()?;
            check_text("name", Some(&name))?;
            PublicKey::of_jwk(&public_key).map_err(|fault| fault.at("publicKey"))?;
            if public_key.to_string().len() > JWK_BYTES {
                return Err(Invalid::new(format!("is longer than {JWK_BYTES} bytes")).at("publicKey").into());
            }
            if scene.tenant.context_signers.len() >= PER_TENANT {
                return Err(
                    Invalid::new(format!("a tenant may have at most {PER_TENANT} context signers")).into()
                );
            }
            let signer = ContextSigner { id: Uuid::new_v4(), name, public_key };
            Ok((signer.id, vec![scene.here(TenantChange::PutContextSigner(Arc::new(signer)))]))
        })
        .await
    }

    /// Ceases to trust a signer, and all that it has signed.
    pub async fn remove_context_signer(&self, session: &Session, id: Uuid) -> Result<(), Error> {
        self.write(session, move |scene| {
            scene.access.may_govern()?;
            scene.tenant.context_signers.get(&id).ok_or_else(|| Error::not_found("context signer", id))?;
            Ok(((), vec![scene.here(TenantChange::EraseContextSigner(id))]))
        })
        .await
    }
}

impl Reader {
    /// The tenant's signers, for an ADMIN.
    pub fn context_signers(&self, paging: Paging) -> Result<Page<Arc<ContextSigner>>, Error> {
        let scene = self.scene();
        scene.access.may_govern()?;
        Ok(paging.of(scene.tenant.context_signers.values().cloned().collect()))
    }
}
