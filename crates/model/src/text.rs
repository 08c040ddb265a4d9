use std::borrow::Cow;

/// A small file as text: UTF-8, or whatever its byte-order mark says. A shell on Windows saves what it redirects as UTF-16.
pub fn decode_text(bytes: &[u8]) -> Cow<'_, str> {
    encoding_rs::UTF_8.decode(bytes).0
}
