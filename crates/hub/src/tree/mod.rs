//! Reading and writing a tenant's document tree, in which its twins appear too.
mod denials;
mod draft;
mod read;
mod view;
mod write;

pub(crate) use denials::Denials;
pub(crate) use draft::{Draft, Key, Place, Touch, trail_to};
pub use read::Match;
use twinward_policy::Verb;

use crate::{Error, Hub, Session};

impl Hub {
    /// Refuses a caller who has no `get` on this entry point, such as `/action/ring` or `/internal/flush`.
    pub fn enter(&self, session: &Session, path: &[&str]) -> Result<(), Error> {
        let reader = self.reader(session)?;
        let scene = reader.scene();
        self.noting_denial(session, scene.wallet().require(Verb::Get, path).map_err(Error::from))
    }
}
