//! The one place that opens users' files. Whatever their Unicode encoding, what comes out is UTF-8.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use indicatif::ProgressBar;
use twinward_model::Invalid;

pub(super) struct Source {
    pub(super) text: Box<dyn BufRead>,
    /// Whether the file is UTF-16.
    pub(super) is_transcoded: bool,
}

pub(super) fn has_extension(path: &Path, known: &[&str]) -> bool {
    path.extension().is_some_and(|extension| known.iter().any(|known| extension.eq_ignore_ascii_case(known)))
}

/// The decoder replaces faulty UTF-16 without telling, so its mark is all that there is to go by.
pub(super) fn check_transcoding(text: &str, is_transcoded: bool) -> Result<(), Invalid> {
    if is_transcoded && text.contains(char::REPLACEMENT_CHARACTER) {
        return Err(Invalid::new("has faulty UTF-16, or the character U+FFFD, which must then be escaped"));
    }
    Ok(())
}

pub(super) fn open(path: &Path, progress: &ProgressBar) -> io::Result<Source> {
    let mut file = progress.wrap_read(File::open(path)?);
    let mut start = Vec::new();
    file.by_ref().take(4).read_to_end(&mut start)?;
    let refuse = |what: &str, cure: &str| Err(io::Error::other(format!("the file is {what}; {cure}")));
    // The formats all start with an ASCII character, so zero bytes give UTF-16 away even without a mark.
    let encoding = match start.as_slice() {
        [0xFF, 0xFE, 0, 0] | [0, 0, ..] | [_, 0, 0, 0] => {
            return refuse("UTF-32 or binary", "save it as UTF-8");
        }
        [0x1F, 0x8B, ..] | [b'P', b'K', 3, 4] => return refuse("compressed", "unpack it first"),
        [0xFF, 0xFE, ..] | [_, 0, ..] => Some(UTF_16LE),
        [0xFE, 0xFF, ..] | [0, _, ..] => Some(UTF_16BE),
        _ => None,
    };
    // Faulty UTF-8 passes through as it is, to be reported with its entity instead of being replaced.
    let mut decoder = DecodeReaderBytesBuilder::new();
    decoder.encoding(encoding).utf8_passthru(true).strip_bom(true);
    let text = Box::new(BufReader::with_capacity(64 << 10, decoder.build(Cursor::new(start).chain(file))));
    Ok(Source { text, is_transcoded: encoding.is_some() })
}
