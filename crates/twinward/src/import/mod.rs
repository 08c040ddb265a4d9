//! `twinward import`: streams entities from files to a running server.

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

use crate::cli::Import;

const BATCH_ENTITIES: usize = 1000;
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

/// Where an entity stands, for messages.
#[derive(Clone, Copy)]
struct Place<'a> {
    path: &'a Path,
    line: u64,
    /// Its number among the entities of the file, from 1.
    number: u64,
}

impl std::fmt::Display for Place<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{}:{}: entity {}", self.path.display(), self.line, self.number)
    }
}

#[derive(Default)]
struct Batch<'a> {
    entities: Vec<String>,
    bytes: usize,
    contexts: Vec<Json>,
    /// By id, which is how the server reports a fault. So no id is in a batch twice.
    places: HashMap<String, Place<'a>>,
    first: Option<Place<'a>>,
}

struct Importer<'a> {
    client: Client,
    progress: ProgressBar,
    default_context: Json,
    batch: Batch<'a>,
    imported: usize,
    faults: usize,
}

impl<'a> Importer<'a> {
    /// A fault in the file is reported and the import goes on. Only a fault of the server ends it.
    fn file(&mut self, path: &'a Path) -> anyhow::Result<()> {
        let entities = match entities::read(path, &self.progress) {
            Ok(entities) => entities,
            Err(error) => {
                self.report(format_args!("{}: {error}", path.display()));
                return Ok(());
            }
        };
        let mut is_empty = true;
        for (number, Parsed { line, entity }) in (1..).zip(entities) {
            is_empty = false;
            let place = Place { path, line, number };
            match entity.and_then(|entity| Ok((id_of(&entity)?, entity))) {
                Ok((id, entity)) => self.add(place, id, entity)?,
                Err(fault) => self.report(format_args!("{place}: {fault}")),
            }
        }
        if is_empty {
            self.progress.suspend(|| eprintln!("{}: holds no entity", path.display()));
        }
        Ok(())
    }

    fn add(&mut self, place: Place<'a>, id: String, mut entity: json::Object) -> anyhow::Result<()> {
        let context = entity.entry("@context").or_insert_with(|| self.default_context.clone()).clone();
        let text = serde_json::to_string(&entity)?;
        let batch = &self.batch;
        if batch.entities.len() == BATCH_ENTITIES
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
        self.batch.entities.push(text);
        self.batch.places.insert(id, place);
        self.batch.first.get_or_insert(place);
        Ok(())
    }

    fn flush(&mut self) -> anyhow::Result<()> {
        let batch = std::mem::take(&mut self.batch);
        let Some(first) = batch.first else { return Ok(()) };
        let faults = self
            .client
            .send(&batch.entities)
            .map_err(|error| error.context(format!("stopped at {first}")))?;
        self.imported += batch.entities.len().saturating_sub(faults.len());
        for (id, detail) in faults {
            let place = batch.places.get(&id).unwrap_or(&first);
            self.report(format_args!("{place} {}: {detail}", quote(&id)));
        }
        self.progress.set_message(format!("{} imported", self.imported));
        Ok(())
    }

    fn report(&mut self, fault: std::fmt::Arguments<'_>) {
        self.faults += 1;
        self.progress.suspend(|| eprintln!("{fault}"));
    }
}

fn id_of(entity: &json::Object) -> Result<String, Invalid> {
    let id = entity.get("id").or(entity.get("@id")).ok_or_else(|| Invalid::new("is missing"));
    id.and_then(json::text).map(str::to_owned).map_err(|fault| fault.at("id"))
}
