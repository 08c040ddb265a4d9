//! The entities of one file, parsed one at a time.

use std::io;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use indicatif::ProgressBar;
use serde::Deserialize;
use twinward_model::json::{self, Json, Object};
use twinward_model::{Invalid, limits};

use super::source;
use super::split::{Piece, Splitter};

/// An entity or the reason why it cannot be read, and the line where it starts.
pub(super) struct Parsed {
    pub(super) line: u64,
    pub(super) entity: Result<Object, Invalid>,
}

pub(super) fn read(path: &Path, progress: &ProgressBar) -> io::Result<impl Iterator<Item = Parsed> + use<>> {
    let is_json_lines = path
        .extension()
        .is_some_and(|it| it.eq_ignore_ascii_case("jsonl") || it.eq_ignore_ascii_case("ndjson"));
    let mut graph = Graph { path: path.to_owned(), head: None, context: Ok(None) };
    Ok(Splitter::new(source::open(path, progress)?, is_json_lines).map(move |piece| {
        let entity = parse(&piece).and_then(|entity| graph.complete(entity, piece.graph_head.as_ref()));
        Parsed { line: piece.line, entity }
    }))
}

fn parse(piece: &Piece) -> Result<Object, Invalid> {
    let bytes = piece.bytes.as_ref().map_err(Invalid::new)?;
    if let Err(error) = str::from_utf8(bytes) {
        let lines = bytes.iter().take(error.valid_up_to()).filter(|byte| **byte == b'\n').count() as u64;
        return Err(Invalid::new(format!(
            "line {} is not UTF-8; save the file as UTF-8",
            piece.line + lines
        )));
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

/// Gives the entities of a JSON-LD `@graph` the context of the document around them.
struct Graph {
    path: PathBuf,
    head: Option<Rc<[u8]>>,
    context: Result<Option<Json>, Invalid>,
}

#[derive(Deserialize)]
struct Document {
    #[serde(rename = "@context")]
    context: Option<Json>,
}

impl Graph {
    fn complete(&mut self, mut entity: Object, head: Option<&Rc<[u8]>>) -> Result<Object, Invalid> {
        let Some(head) = head else { return Ok(entity) };
        if !self.head.as_ref().is_some_and(|known| Rc::ptr_eq(known, head)) {
            self.context = self
                .find_context(head)
                .map_err(|error| Invalid::new(format!("cannot read the @context around it: {error}")));
            self.head = Some(head.clone());
        }
        if let Some(outer) = self.context.clone()? {
            let own = entity.shift_remove("@context");
            entity.insert(
                "@context".to_owned(),
                [&outer].into_iter().chain(&own).flat_map(json::one_or_many).cloned().collect(),
            );
        }
        Ok(entity)
    }

    fn find_context(&self, head: &[u8]) -> io::Result<Option<Json>> {
        if let Document { context: Some(context) } = serde_json::from_slice(&[head, b"[]}"].concat())? {
            return Ok(Some(context));
        }
        // It may follow the graph, so read the file a second time, keeping nothing else.
        if !self.path.is_file() {
            return Err(io::Error::other("in a pipe, @context must come before @graph"));
        }
        let whole: Document = serde_json::from_reader(source::open(&self.path, &ProgressBar::hidden())?)?;
        Ok(whole.context)
    }
}
