//! Sending observations and notifications, which become twins that expire.

use twinward_model::reasoning::Message;
use twinward_model::{Guest, Header, Iri, Twin, TwinRef, UserId};
use twinward_policy::Operation;
use uuid::Uuid;

use crate::reader::Scene;
use crate::state::Change;
use crate::{Error, Hub, Session};

impl Hub {
    /// Sends an observation, and returns the id of its twin.
    pub async fn observe(&self, session: &Session, observation: Message) -> Result<Iri, Error> {
        self.write(session, |scene| scene.send(observation, None).map(|(id, change)| (id, vec![change])))
            .await
    }
}

impl Scene<'_> {
    /// `about` is the thing that a notification concerns.
    pub(crate) fn send(&self, message: Message, about: Option<&Twin>) -> Result<(Iri, Change), Error> {
        let kind = if message.topic.is_some() { "observation" } else { "notification" };
        let (id, types) = (Iri::trusted(format!("urn:twinward:{kind}:{}", Uuid::new_v4())), message.types());
        let sender = self.access.decide_sending(&id, &types)?;
        message.topic.iter().try_for_each(|topic| self.check_topic(topic))?;
        // Reasoners act on what an observation names, so naming a thing takes the right to change it.
        let named = |id: &Iri| {
            let twin = self.permitted(Operation::Update, &TwinRef::Id(id.clone()))?;
            self.access.decide_naming(twin).map(|()| twin).map_err(Error::from)
        };
        message.producer.as_ref().map(named).transpose()?;
        let targets =
            message.targets.iter().map(|id| named(id).map(|twin| &**twin)).collect::<Result<Vec<_>, _>>()?;
        self.check_guests(&message.guests, &Default::default())?;
        self.check_room_for_twin()?;

        let owners = targets.into_iter().chain(about).map(|thing| thing.header.owner);
        let addressees =
            owners.filter(|owner| *owner != sender && self.acts_on(*owner, &types)).map(Guest::User);
        let header = Header {
            guests: message.guests.iter().cloned().chain(addressees).collect(),
            ..Header::owned_by(sender)
        };
        Ok((id.clone(), self.put_twin(Twin::new(id, header, message.into_body(self.now)?, self.now)?)))
    }

    /// Whether the member has an actor that reads these types. If it checks the user, a guest list lets it pass.
    fn acts_on(&self, user: UserId, types: &[Iri]) -> bool {
        let held = self.member(user).map(|(_, member)| member.standing.actors).unwrap_or_default();
        held.iter().filter_map(|id| self.tenant.rules.actors.get(id)).any(|actor| actor.reads(types))
    }
}
