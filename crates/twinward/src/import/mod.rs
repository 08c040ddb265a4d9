//! `twinward import`: sends the entities and avatars in files to a running server.

mod avatars;
mod client;
mod entities;
mod source;
mod split;

use std::collections::HashMap;
use std::path::Path;

use anyhow::bail;
use client::Client;
use entities::Parsed;
use indicatif::{ProgressBar, ProgressStyle};
use twinward_model::context::CORE_URL;
use twinward_model::json::{self, Json};
use twinward_model::{Invalid, Iri, quote};

use crate::avatars::turtle::Graph;
use crate::cli::Import;

const BATCH_ITEMS: usize = 1000;
const BATCH_BYTES: usize = 4 << 20;
/// The server bounds the contexts of one batch, and real files can have a different one in each entity.
const BATCH_CONTEXTS: usize = 64;

pub(crate) fn run(options: &Import) -> anyhow::Result<()> {
    let client = Client::connect(options)?;
    let total =
        options.files.iter().filter_map(|path| path.metadata().ok()).map(|metadata| metadata.len()).sum();
    let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes}  {msg}  {eta} left")?;
    let mut importer = Importer {
        client,
        progress: ProgressBar::new(total).with_style(style),
        default_context: options.context.as_ref().map_or(CORE_URL, Iri::as_str).into(),
        batch: Batch::default(),
        imported: 0,
        faults: 0,
    };
    let outcome =
        options.files.iter().try_for_each(|path| importer.file(path)).and_then(|()| importer.flush());
    importer.progress.finish_and_clear();
    println!("{} imported, {} failed", importer.imported, importer.faults);
    outcome?;
    if importer.faults > 0 {
        bail!("not everything was imported; the lines above say why");
    }
    Ok(())
}

/// Where an item stands, for messages.
#[derive(Clone, Copy)]
struct Place<'a> {
    path: &'a Path,
    /// The line where an entity starts. An avatar has none, since Turtle may describe it in many places.
    line: Option<u64>,
    /// Its number among the items of the file, from 1.
    number: u64,
}

impl std::fmt::Display for Place<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.line {
            Some(line) => write!(formatter, "{}:{line}: entity {}", self.path.display(), self.number),
            None => write!(formatter, "{}: avatar {}", self.path.display(), self.number),
        }
    }
}

#[derive(Default)]
struct Batch<'a> {
    /// Each id, with its item as JSON text.
    items: Vec<(String, String)>,
    are_avatars: bool,
    bytes: usize,
    contexts: Vec<Option<Json>>,
    /// By id, which is how the server reports a fault. So no id is in a batch twice.
    places: HashMap<String, Place<'a>>,
}

struct Importer<'a> {
    client: Client<'a>,
    progress: ProgressBar,
    default_context: Json,
    batch: Batch<'a>,
    imported: usize,
    faults: usize,
}

impl<'a> Importer<'a> {
    /// A fault in the file is reported and the import goes on. Only a fault of the server ends it.
    fn file(&mut self, path: &'a Path) -> anyhow::Result<()> {
        let are_avatars = avatars::is_turtle(path);
        if are_avatars != self.batch.are_avatars {
            self.flush()?;
            self.batch.are_avatars = are_avatars;
        }
        let outcome = match are_avatars {
            true => avatars::read(path, &self.progress).map(|graph| self.turtle(path, &graph)),
            false => entities::read(path, &self.progress)
                .map(|entities| self.json(path, entities))
                .map_err(Into::into),
        };
        outcome.unwrap_or_else(|unreadable| {
            self.report(format_args!("{}: {unreadable}", path.display()));
            Ok(())
        })
    }

    fn json(&mut self, path: &'a Path, entities: impl Iterator<Item = Parsed>) -> anyhow::Result<()> {
        let mut entities = (1..).zip(entities).peekable();
        if entities.peek().is_none() {
            self.note(format_args!("{}: holds no entity", path.display()));
        }
        for (number, Parsed { line, entity }) in entities {
            let place = Place { path, line: Some(line), number };
            match entity.and_then(|entity| Ok((id_of(&entity)?, entity))) {
                Ok((id, mut entity)) => {
                    entity.entry("@context").or_insert_with(|| self.default_context.clone());
                    self.add(place, id, &entity)?;
                }
                Err(fault) => self.report(format_args!("{place}: {fault}")),
            }
        }
        Ok(())
    }

    fn turtle(&mut self, path: &'a Path, graph: &Graph) -> anyhow::Result<()> {
        let loaded = avatars::ontology(graph)
            .map_err(Into::into)
            .and_then(|it| it.map(|it| self.client.send_ontology(it)).transpose());
        match loaded {
            Ok(Some(())) => {
                self.note(format_args!("{}: its subclass links are loaded as an ontology", path.display()))
            }
            Ok(None) if graph.has_schema() => {
                self.note(format_args!("{}: its classes and properties are skipped", path.display()))
            }
            Ok(None) => {}
            Err(error) => {
                self.report(format_args!("{}: its subclass links are not loaded: {error}", path.display()))
            }
        }
        for (number, (iri, avatar)) in (1..).zip(graph.avatars()) {
            let place = Place { path, line: None, number };
            match avatar {
                Ok(avatar) => self.add(place, iri.to_owned(), &avatar)?,
                Err(fault) => self.report(format_args!("{place} {}: {fault}", quote(iri))),
            }
        }
        Ok(())
    }

    fn add(&mut self, place: Place<'a>, id: String, item: &json::Object) -> anyhow::Result<()> {
        let (text, context, batch) =
            (serde_json::to_string(item)?, item.get("@context").cloned(), &self.batch);
        if batch.items.len() == BATCH_ITEMS
            || batch.bytes + text.len() > BATCH_BYTES
            || batch.contexts.len() == BATCH_CONTEXTS
            || batch.places.contains_key(&id)
        {
            self.flush()?;
        }
        if !self.batch.contexts.contains(&context) {
            self.batch.contexts.push(context);
        }
        self.batch.bytes += text.len();
        self.batch.items.push((id.clone(), text));
        self.batch.places.insert(id, place);
        Ok(())
    }

    fn flush(&mut self) -> anyhow::Result<()> {
        let next = Batch { are_avatars: self.batch.are_avatars, ..Batch::default() };
        let Batch { items, are_avatars, places, .. } = std::mem::replace(&mut self.batch, next);
        let Some(first) = items.first().and_then(|(id, _)| places.get(id)) else { return Ok(()) };
        let faults =
            if are_avatars { self.client.send_avatars(&items) } else { self.client.send_entities(&items) };
        let faults = faults.map_err(|error| error.context(format!("stopped at {first}")))?;
        self.imported += items.len().saturating_sub(faults.len());
        for (id, problem) in faults {
            self.report(format_args!(
                "{} {}: {}",
                places.get(&id).unwrap_or(first),
                quote(&id),
                problem.detail
            ));
        }
        self.progress.set_message(format!("{} imported", self.imported));
        Ok(())
    }

    fn report(&mut self, fault: std::fmt::Arguments<'_>) {
        self.faults += 1;
        self.note(fault);
    }

    fn note(&self, text: std::fmt::Arguments<'_>) {
        self.progress.suspend(|| eprintln!("{text}"));
    }
}

fn id_of(entity: &json::Object) -> Result<String, Invalid> {
    let id = entity.get("id").or(entity.get("@id")).ok_or_else(|| Invalid::new("is missing"));
    id.and_then(json::text).map(str::to_owned).map_err(|fault| fault.at("id"))
}
