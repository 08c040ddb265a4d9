use twinward_model::Timestamp;

#[expect(clippy::disallowed_methods, reason = "the one place that reads the system clock")]
pub(crate) fn now() -> Timestamp {
    Timestamp(jiff::Timestamp::now().as_microsecond())
}
