//! The avatars and the ontology of one Turtle file.

use std::io::Read;
use std::path::Path;

use indicatif::ProgressBar;
use twinward_model::Invalid;

use super::source::{self, Source};
use crate::avatars::turtle::Graph;

pub(super) fn is_turtle(path: &Path) -> bool {
    source::has_extension(path, &["ttl", "turtle", "nt"])
}

/// A syntax error fails the whole file: any avatar could have further triples beyond it.
pub(super) fn read(path: &Path, progress: &ProgressBar) -> anyhow::Result<Graph> {
    let Source { mut text, is_transcoded } = source::open(path, progress)?;
    let mut bytes = Vec::new();
    text.read_to_end(&mut bytes)?;
    source::check_transcoding(&String::from_utf8_lossy(&bytes), is_transcoded)?;
    Ok(Graph::parse(&bytes)?)
}

/// The file's subclass links as Turtle of their own, if it has any.
pub(super) fn ontology(graph: &Graph) -> Result<Option<String>, Invalid> {
    let links = graph.subclass_links()?;
    let lines = links
        .iter()
        .map(|(class, above)| format!("<{class}> {} <{above}> .\n", oxrdf::vocab::rdfs::SUB_CLASS_OF));
    Ok(Some(lines.collect::<String>()).filter(|text| !text.is_empty()))
}
