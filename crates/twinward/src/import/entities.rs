//! The entities of one JSON file, parsed one at a time.

use std::io::{self, BufRead};
use std::path::{Path, PathBuf};

use indicatif::ProgressBar;
use twinward_model::json::{self, Json, Object};
use twinward_model::{Invalid, limits, quote};

use super::source::{self, Source};
use super::split::{Piece, Role, Splitter};

/// An entity or the reason why it cannot be read, and the line where it starts.
pub(super) struct Parsed {
    pub(super) line: u64,
    pub(super) entity: Result<Object, Invalid>,
}

pub(super) fn read(path: &Path, progress: &ProgressBar) -> io::Result<impl Iterator<Item = Parsed> + use<>> {
    let Source { text, is_transcoded } = source::open(path, progress)?;
    let mut graphs = Graphs { path: path.to_owned(), ahead: None, context: Ok(None) };
    Ok(split(path, text).filter_map(move |piece| {
        let entity = match piece.role {
            Role::Alone => parse(&piece, is_transcoded).and_then(unwrap_single_graph),
            Role::InGraph => graphs
                .context
                .clone()
                .and_then(|context| Ok(in_context(parse(&piece, is_transcoded)?, context))),
            Role::GraphHead => {
                graphs.context = graphs.context_of(&piece);
                return None;
            }
            Role::GraphEnvelope => Err(graphs.check(&piece).err()?),
        };
        Some(Parsed { line: piece.line, entity })
    }))
}

fn split(path: &Path, text: Box<dyn BufRead>) -> Splitter<Box<dyn BufRead>> {
    Splitter::new(text, source::has_extension(path, &["jsonl", "ndjson"]))
}

fn parse(piece: &Piece, is_transcoded: bool) -> Result<Object, Invalid> {
    let bytes = piece.bytes.as_ref().map_err(Invalid::new)?;
    match str::from_utf8(bytes) {
        Ok(text) => source::check_transcoding(text, is_transcoded)?,
        Err(error) => {
            let lines = bytes.iter().take(error.valid_up_to()).filter(|byte| **byte == b'\n').count() as u64;
            return Err(Invalid::new(format!(
                "line {} is not UTF-8; save the file as UTF-8",
                piece.line + lines
            )));
        }
    }
    let json = json::parse(bytes).map_err(|error| {
        let message = error.to_string();
        let cause = message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause);
        let line = piece.line + error.line().saturating_sub(1) as u64;
        Invalid::new(format!("invalid JSON on line {line}: {cause}"))
    })?;
    match json {
        // The array of a batch adds a level, and one entity too deep would fail the whole batch.
        _ if depth(&json) == limits::JSON_DEPTH => {
            Err(Invalid::new(format!("nests deeper than {} levels", limits::JSON_DEPTH - 1)))
        }
        Json::Object(entity) => Ok(entity),
        other => Err(json::expected("an entity", &other)),
    }
}

fn depth(json: &Json) -> usize {
    match json {
        Json::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
        Json::Object(members) => 1 + members.values().map(depth).max().unwrap_or(0),
        _ => 0,
    }
}

fn in_context(mut entity: Object, outer: Option<Json>) -> Object {
    if let Some(outer) = outer {
        let own = entity.shift_remove("@context");
        entity.insert(
            "@context".to_owned(),
            [&outer].into_iter().chain(&own).flat_map(json::one_or_many).cloned().collect(),
        );
    }
    entity
}

/// The `@context` of a document that has a `@graph`. Any other data in it would be lost.
fn envelope_context(mut document: Object) -> Result<Option<Json>, Invalid> {
    match document.keys().find(|key| !["@context", "@graph", "@id"].contains(&key.as_str())) {
        Some(key) => Err(Invalid::new(format!(
            "{} stands beside @graph, and only the entities inside that are read",
            quote(key)
        ))),
        None => Ok(document.shift_remove("@context")),
    }
}

fn unwrap_single_graph(document: Object) -> Result<Object, Invalid> {
    match document.get("@graph").cloned() {
        Some(Json::Object(entity)) => Ok(in_context(entity, envelope_context(document)?)),
        _ => Ok(document),
    }
}

/// Finds the context of each graph, which may stand after it.
struct Graphs {
    path: PathBuf,
    /// A second reader of the file, which runs one graph ahead and keeps nothing but envelopes.
    ahead: Option<Splitter<Box<dyn BufRead>>>,
    /// That of the graph being read.
    context: Result<Option<Json>, Invalid>,
}

impl Graphs {
    fn context_of(&mut self, head: &Piece) -> Result<Option<Json>, Invalid> {
        if self.ahead.is_none() && self.path.is_file() {
            let again = source::open(&self.path, &ProgressBar::hidden())
                .map_err(|error| Invalid::new(error.to_string()))?;
            self.ahead = Some(split(&self.path, again.text));
        }
        let envelope =
            self.ahead.as_mut().and_then(|ahead| ahead.find(|piece| piece.role == Role::GraphEnvelope));
        // A broken envelope is reported where it ends. If its head names the context, its entities are still good.
        match (envelope.map(|piece| parse(&piece, false)), parse(head, false)?.shift_remove("@context")) {
            (Some(Ok(mut whole)), _) => Ok(whole.shift_remove("@context")),
            (_, Some(context)) => Ok(Some(context)),
            _ if self.ahead.is_none() => Ok(None),
            _ => Err(Invalid::new("its @context is unknown, because the document around it is broken")),
        }
    }

    fn check(&self, envelope: &Piece) -> Result<(), Invalid> {
        let context = envelope_context(parse(envelope, false).map_err(|fault| fault.at("around @graph"))?)?;
        if self.context.as_ref().is_ok_and(|used| *used != context) {
            return Err(Invalid::new(
                "the @context after @graph was not applied; in a pipe it must come first",
            ));
        }
        Ok(())
    }
}
