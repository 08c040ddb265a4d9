//! The commands that work on files, with no server running.

pub(crate) mod federation;
pub(crate) mod reset_password;
