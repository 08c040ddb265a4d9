//! Simulations: observations that followers write down, and send as if a device had.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use twinward_model::reasoning::{Observations, Written};
use twinward_model::{Iri, UserId};
use twinward_policy::Refusal;
use uuid::Uuid;

use crate::reader::Scene;
use crate::services::{check_name, check_room};
use crate::state::TeamChange;
use crate::{Error, Hub, Page, Paging, Reader, Session};

/// Some observations, to be sent together.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Simulation {
    /// The id.
    pub id: Uuid,
    /// Who defined it.
    pub maker: UserId,
    /// What people call it.
    pub name: String,
    /// What it sends, in order.
    pub observations: Written<Observations>,
}

impl Simulation {
    pub(crate) fn put(self) -> TeamChange {
        TeamChange::Simulation(self.id, Some(Arc::new(self)))
    }
}

impl Hub {
    /// Defines a simulation, or with an id replaces that one.
    pub async fn put_simulation(
        &self,
        session: &Session,
        id: Option<Uuid>,
        name: String,
        observations: Written<Observations>,
    ) -> Result<Uuid, Error> {
        let caller = session.require_user()?;
        self.write(session, move |scene| {
            let (id, maker) = match id {
                Some(id) => (id, scene.simulation(id)?.maker),
                None => (Uuid::new_v4(), caller),
            };
            let simulation = Simulation { id, maker, name, observations };
            scene.may_simulate(&simulation)?;
            check_name(&simulation.name)?;
            check_room(scene.tenant.teams.simulations.without(&id).len(), "simulations")?;
            Ok((id, vec![scene.in_teams(simulation.put())]))
        })
        .await
    }

    /// Deletes a simulation.
    pub async fn delete_simulation(&self, session: &Session, id: Uuid) -> Result<(), Error> {
        self.write(session, move |scene| {
            scene.simulation(id)?;
            Ok(((), vec![scene.in_teams(TeamChange::Simulation(id, None))]))
        })
        .await
    }

    /// Sends all the observations of a simulation as the caller, or none. Returns their ids.
    pub async fn simulate(&self, session: &Session, id: Uuid) -> Result<Vec<Iri>, Error> {
        self.write(session, move |scene| {
            scene.simulation(id)?.observations.iter().map(|it| scene.send(it.simulated()?, None)).collect()
        })
        .await
    }
}

impl Reader {
    /// One simulation.
    pub fn simulation(&self, id: Uuid) -> Result<Arc<Simulation>, Error> {
        self.scene().simulation(id).cloned()
    }

    /// The simulations that the caller's actors cover, by name.
    pub fn simulations(&self, paging: Paging) -> Result<Page<Arc<Simulation>>, Error> {
        let scene = self.scene();
        scene.access.may_see_services()?;
        let all = scene.tenant.teams.simulations.values();
        let mut usable: Vec<_> = all.filter(|it| scene.may_simulate(it).is_ok()).cloned().collect();
        usable.sort_by(|first, second| first.name.cmp(&second.name));
        Ok(paging.of(usable))
    }
}

impl<'a> Scene<'a> {
    fn may_simulate(&self, simulation: &Simulation) -> Result<(), Refusal> {
        simulation
            .observations
            .iter()
            .try_for_each(|it| self.access.may_simulate(&it.class, simulation.maker))
    }

    fn simulation(&self, id: Uuid) -> Result<&'a Arc<Simulation>, Error> {
        self.access.may_see_services()?;
        let usable = self.tenant.teams.simulations.get(&id).filter(|it| self.may_simulate(it).is_ok());
        usable.ok_or_else(|| Error::not_found("simulation", id))
    }
}
