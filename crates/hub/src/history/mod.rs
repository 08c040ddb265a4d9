//! Reading and editing history. Ordinary writes feed it in the writer's transaction.

mod query;
mod walk;
mod write;

use twinward_model::history::{Aggregation, Series, Summary, Window};
use twinward_model::query::Projection;
use twinward_model::{Iri, Kind, Timestamp};
use twinward_policy::{Moment, View};
pub use write::HistoryWrite;

/// Which part of a twin's history is wanted.
#[derive(Debug, Clone, Default)]
pub struct Recall {
    /// The span of time.
    pub window: Window,
    /// Only that many of each series, or of its periods, from the newest.
    pub last: Option<usize>,
    /// The attributes, of which a twin must have one; with none, all.
    pub attributes: Vec<Iri>,
    /// The instances; with none, all. `None` stands for the default instance.
    pub datasets: Vec<Option<Iri>>,
    /// Leaves out further attributes, but no twin.
    pub projection: Projection,
    /// What to compute, instead of listing the values.
    pub aggregation: Option<Aggregation>,
}

/// The history of one twin, as one caller may see it.
pub struct History {
    /// The twin today, or its remains.
    pub view: View,
    /// Each series that has something in the window, sorted.
    pub tracks: Vec<Track>,
}

/// The part of one series that is wanted.
#[derive(Debug, Clone)]
pub struct Track {
    /// The series.
    pub series: Series,
    /// The kind of its first moment.
    pub kind: Kind,
    /// From the oldest, or with [`Recall::last`] from the newest. Empty under an aggregation.
    pub moments: Vec<Moment>,
    /// The results of an aggregation.
    pub summaries: Vec<Summary>,
}

/// The span that a truncated answer covers in full, in the direction in which it runs. Both ends are inside.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cut {
    /// Where it starts.
    pub start: Timestamp,
    /// Where it stops.
    pub end: Timestamp,
}

impl Recall {
    fn covers(&self, series: &Series) -> bool {
        (self.attributes.is_empty() || self.attributes.contains(&series.name))
            && (self.datasets.is_empty() || self.datasets.contains(&series.dataset_id))
    }
}
