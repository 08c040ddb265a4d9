//! The decision on history. Today's rules and today's twin decide, whatever they were when it was written.

use twinward_model::history::{Entry, Series, Stamp, Window};
use twinward_model::{Attribute, Iri, Twin};

use crate::acl::Sight;
use crate::blur::Blur;
use crate::{Access, Operation, Refusal, Verb, View};

/// The right to read one series.
#[derive(Debug, Clone)]
pub struct Recollection {
    series: Series,
    blur: Option<Blur>,
}

/// An entry of history as one caller may see it. Only the decision makes one.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Moment {
    /// The instance, or its tombstone.
    pub attribute: Attribute,
    /// Whether it marks a deletion.
    pub is_deletion: bool,
    stamp: Stamp,
    is_blurred: bool,
}

impl View {
    /// The right to read a series of this twin. A hidden attribute has no history.
    pub fn recollect(&self, series: Series) -> Option<Recollection> {
        match self.mask.treatment_of(&series.name, series.is_relation).sight {
            Sight::Clear => Some(Recollection { series, blur: None }),
            Sight::Blurred(blur) => Some(Recollection { series, blur: Some(blur) }),
            Sight::Hidden => None,
        }
    }
}

impl Recollection {
    /// The series.
    pub fn series(&self) -> &Series {
        &self.series
    }

    /// Whether [`Recollection::moment`] needs the entry before each.
    pub fn needs_predecessors(&self) -> bool {
        self.blur.is_some()
    }

    /// A window of stored times that holds every entry whose shown time is in `window`.
    pub fn stored_window(&self, window: Window) -> Window {
        let slack = self.blur.map(Blur::time_grid).unwrap_or_default();
        Window { until: window.until.map(|until| until.after(slack)), ..window }
    }

    /// The entry as the caller sees it. A move within a blur cell is not there for them.
    pub fn moment(&self, entry: Entry, predecessor: Option<&Entry>) -> Option<Moment> {
        let Entry { stamp, attribute, is_deletion, is_sequel } = entry;
        let Some(blur) = self.blur else {
            return Some(Moment { attribute, is_deletion, stamp, is_blurred: false });
        };
        let is_in_cell = |prior: &Entry| {
            prior.is_deletion == is_deletion
                && blur.apply(&prior.attribute).says_the_same(&blur.apply(&attribute))
        };
        // If what it followed has been erased, it may well have been such a move.
        if predecessor.map_or(is_sequel, is_in_cell) {
            return None;
        }
        let blurred = blur.apply_to_past(&attribute);
        let attribute = if is_deletion { blurred.tombstone(blurred.created_at) } else { blurred };
        Some(Moment { attribute, is_deletion, stamp, is_blurred: true })
    }
}

impl Moment {
    /// Its `instanceId`. A blurred moment has none: the id would tell its exact time, and it cannot be edited.
    pub fn instance_id(&self) -> Option<Iri> {
        (!self.is_blurred).then(|| Series::of(&self.attribute).instance_id(self.stamp))
    }

    /// Whether it was once the twin's state, as opposed to being added to history afterwards.
    pub fn was_state(&self) -> bool {
        self.stamp.ordinal == 0
    }

    /// Orders moments of equal time as they were written.
    pub fn compare_as_written(&self, other: &Self) -> std::cmp::Ordering {
        self.stamp.cmp(&other.stamp)
    }
}

impl Access<'_> {
    /// Whether the caller may put or delete in these series of the twin: as they could the attributes.
    pub fn decide_rewriting<'s>(
        &self,
        twin: &Twin,
        verb: Verb,
        series: impl IntoIterator<Item = &'s Series>,
    ) -> Result<(), Refusal> {
        let (route, mask) = self.judge(Operation::Update, twin)?;
        match series.into_iter().find(|it| !mask.lets(&route, verb, &it.name, it.is_relation)) {
            Some(protected) => Err(Refusal::on_attribute(&route, &protected.name)),
            None => Ok(()),
        }
    }
}
