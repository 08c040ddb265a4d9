//! Invitations: a signed offer of membership to one email, worth only what its issuer could give when it is used.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::json;
use twinward_model::{Invalid, TenantName, Timestamp, UserId};
use twinward_policy::{Refusal, Standing};
use uuid::Uuid;

use super::{check_email, check_standing};
use crate::identity::{DAY, ISSUER, Mandate, Unverified, check_lifetime};
use crate::reader::Scene;
use crate::state::{State, TenantChange};
use crate::{Error, Hub, Page, Paging, Reader, Secret, Session, Settings, clock};

/// The `typ` in an invitation's header.
const INVITATION: &str = "invitation+jwt";
const DEFAULT_LIFETIME: i64 = 7 * DAY;
const PER_ISSUER: usize = 1000;

/// An invitation that has been neither used nor withdrawn. Its token is not stored.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Invitation {
    /// The id.
    pub id: Uuid,
    /// The tenant that it leads into.
    pub tenant: TenantName,
    /// Whom it is for.
    pub email: String,
    /// What they will hold.
    pub standing: Standing,
    /// Whether it leads into a tenant that its user founds. It is kept in the tenant where it was made.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_for_founder: bool,
    /// When it was made.
    pub created_at: Timestamp,
    /// When it ceases to be good.
    pub expires_at: Timestamp,
    pub(crate) mandate: Mandate,
}

/// An invitation to make.
#[derive(Debug, Clone)]
pub struct NewInvitation {
    /// Whom it is for.
    pub email: String,
    /// What they will hold; `None` lets them found a tenant instead.
    pub standing: Option<Standing>,
    /// Seconds until it expires; by default a week.
    pub lifetime: Option<i64>,
}

/// The claims that find the record, which alone counts. The others are for the invitee to read.
#[derive(Deserialize)]
struct Pointer {
    jti: Uuid,
    tenant: TenantName,
    exp: i64,
}

impl Invitation {
    /// Who made it.
    pub fn issuer(&self) -> UserId {
        self.mandate.user
    }

    pub(super) fn is_for(&self, email: &str) -> bool {
        self.email.to_lowercase() == email.to_lowercase()
    }
}

impl Hub {
    /// Makes an invitation into the tenant addressed, and returns it with its token.
    pub async fn invite(
        &self,
        session: &Session,
        new: NewInvitation,
    ) -> Result<(Arc<Invitation>, Secret), Error> {
        let mandate = session.mandate()?.clone();
        check_email(&new.email)?;
        let lifetime = check_lifetime(new.lifetime.unwrap_or(DEFAULT_LIFETIME))?;
        self.write(session, move |scene| {
            let expiry = scene.now.seconds() + lifetime;
            let invitation = Arc::new(Invitation {
                id: Uuid::new_v4(),
                tenant: scene.tenant_name().clone(),
                email: new.email,
                is_for_founder: new.standing.is_none(),
                standing: new.standing.unwrap_or_default(),
                created_at: scene.now,
                expires_at: Timestamp::from_seconds(expiry),
                mandate,
            });
            scene.may_invite(&invitation)?;
            if scene.tenant.invitations.values().filter(|it| it.issuer() == invitation.issuer()).count() >= PER_ISSUER {
                return Err(Invalid::new(format!("a user may have at most {PER_ISSUER} open invitations")).into());
            }
            let Invitation { id, tenant, email, standing, .. } = &*invitation;
            let claims = json!({
                "iss": ISSUER, "jti": id, "iat": scene.now.seconds(), "exp": expiry, "tenant": tenant, "email": email,
                "roles": standing.roles, "domains": standing.domains, "invitedBy": invitation.issuer(),
                "founder": invitation.is_for_founder,
            });
            let token = scene.state.keys.sign(INVITATION, None, &claims)?;
            Ok(((Arc::clone(&invitation), token), vec![scene.here(TenantChange::PutInvitation(invitation))]))
        })
        .await
    }

    /// Takes an invitation back.
    pub async fn withdraw_invitation(&self, session: &Session, id: Uuid) -> Result<(), Error> {
        self.write(session, move |scene| {
            scene.invitations()?.find(|it| it.id == id).ok_or_else(|| Error::not_found("invitation", id))?;
            Ok(((), vec![scene.here(TenantChange::EraseInvitation(id))]))
        })
        .await
    }

    /// What the token offers, if it could be used now. It needs no credential but itself.
    pub fn validate_invitation(&self, token: &Secret) -> Result<Arc<Invitation>, Error> {
        self.current.load().usable_invitation(token, self.settings, clock::now())
    }
}

impl Reader {
    /// The open invitations that the caller made or could have made, oldest first.
    pub fn invitations(&self, paging: Paging) -> Result<Page<Arc<Invitation>>, Error> {
        let scene = self.scene();
        let mut listed: Vec<_> = scene.invitations()?.cloned().collect();
        listed.sort_by_key(|invitation| invitation.created_at);
        Ok(paging.of(listed))
    }
}

impl<'a> Scene<'a> {
    fn may_invite(&self, invitation: &Invitation) -> Result<(), Error> {
        if invitation.is_for_founder {
            return Ok(self.access.may_operate()?);
        }
        self.access.may_invite_someone()?;
        check_standing(&invitation.standing, self.tenant)?;
        Ok(self.access.may_invite(&invitation.standing)?)
    }

    fn invitations(&self) -> Result<impl Iterator<Item = &'a Arc<Invitation>>, Error> {
        let caller = self.session.require_user()?;
        self.access.may_invite_someone()?;
        let open = self.tenant.invitations.values().filter(|it| it.expires_at > self.now);
        Ok(open.filter(move |it| it.issuer() == caller || self.may_invite(it).is_ok()))
    }
}

impl State {
    /// The invitation of this token, after asking whether its issuer could make it now.
    pub(super) fn usable_invitation(
        &self,
        token: &Secret,
        settings: Settings,
        now: Timestamp,
    ) -> Result<Arc<Invitation>, Error> {
        let fault = |reason| Invalid::new(reason).at("invitation");
        let pointer =
            Unverified::read(token.expose().trim()).and_then(|token| self.keys.verify(INVITATION, &token));
        let Pointer { jti, tenant, exp } =
            pointer.ok_or_else(|| fault("is not one that this server signed"))?;
        if now.seconds() >= exp {
            return Err(fault("has expired").into());
        }
        let invitation = self.tenant(&tenant)?.invitations.get(&jti);
        let invitation = invitation.ok_or_else(|| fault("has been used or withdrawn"))?;
        let issuer = Session::under(invitation.mandate.clone(), tenant);
        let verdict = issuer.caller(self, now).and_then(|caller| {
            Scene::for_rules(self, &issuer, &caller, settings, now)?.may_invite(invitation)
        });
        verdict
            .map_err(|_| Refusal::Wider("whoever made this invitation can no longer give what it offers"))?;
        Ok(Arc::clone(invitation))
    }
}
