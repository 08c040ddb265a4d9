//! Making access visible. Each answer here comes from putting another caller, or other rules, to the one decision.

mod amend;
mod explain;
mod inquiry;
mod subject;
mod what_if;

pub use amend::{Amendment, RuleBook};
pub use explain::{Holders, Matrix};
pub use inquiry::{Inquiry, Outsider};
pub use subject::Who;
pub use what_if::{Ability, Effect, Impact};
