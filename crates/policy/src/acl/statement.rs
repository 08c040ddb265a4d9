//! One statement: a condition, and rules that say how each element of a twin is treated.

use twinward_model::Iri;

use crate::blur::Blur;
use crate::expression::Expression;
use crate::name::{Name, NamePattern};

#[derive(Debug)]
pub(crate) struct Statement {
    /// Its place in the ACL, from 1; 0 for the default.
    pub(crate) number: usize,
    pub(crate) condition: Expression,
    /// One for each pair of an action and a resource in the source.
    pub(super) rules: Vec<Rule>,
}

#[derive(Debug, Clone)]
pub(super) struct Rule {
    pub(super) effect: Effect,
    pub(super) action: Verb,
    pub(super) resource: Element,
    /// The resource as it was written.
    pub(super) written: arcstr::ArcStr,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Effect {
    Allow,
    Blur(Blur),
    Deny,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Verb {
    Read,
    Update,
    Delete,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Element {
    /// `*`
    Everything,
    /// `.`
    Twin,
    /// `._id`
    Id,
    /// `.name`, or with the flag `-name->`.
    Attribute { is_relation: bool, names: Names },
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Names {
    All,
    Matching(NamePattern),
    Exactly(Name),
}

/// How one attribute is treated.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Treatment {
    pub(crate) sight: Sight,
    pub(crate) writing: Writing,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Sight {
    Hidden,
    Blurred(Blur),
    Clear,
}

/// From the narrowest to the widest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Writing {
    Denied,
    /// No rule speaks, so the caller's route decides.
    Unnamed,
    Allowed,
}

impl Sight {
    pub(crate) fn narrower(self, other: Self) -> Self {
        match (self, other) {
            (Self::Hidden, _) | (_, Self::Hidden) => Self::Hidden,
            (Self::Blurred(first), Self::Blurred(second)) => Self::Blurred(first.coarser(second)),
            (Self::Clear, other) | (other, Self::Clear) => other,
        }
    }
}

impl Treatment {
    pub(crate) const UNTOUCHED: Self = Self { sight: Sight::Clear, writing: Writing::Unnamed };
    pub(crate) const HIDDEN: Self = Self { sight: Sight::Hidden, writing: Writing::Denied };

    /// This treatment, less whatever `other` denies or blurs. What `other` allows adds nothing.
    pub(crate) fn narrowed_by(self, other: Self) -> Self {
        let writing = if other.writing == Writing::Denied { Writing::Denied } else { self.writing };
        Self { sight: self.sight.narrower(other.sight), writing }
    }
}

impl Effect {
    fn sight(self) -> Sight {
        match self {
            Self::Allow => Sight::Clear,
            Self::Blur(blur) => Sight::Blurred(blur),
            Self::Deny => Sight::Hidden,
        }
    }
}

impl Names {
    fn specificity(&self) -> u8 {
        match self {
            Self::All => 0,
            Self::Matching(_) => 1,
            Self::Exactly(_) => 2,
        }
    }

    fn include(&self, attribute: &Iri) -> bool {
        match self {
            Self::All => true,
            Self::Matching(pattern) => pattern.matches(attribute),
            Self::Exactly(name) => name.matches(attribute),
        }
    }

    /// False only if no attribute can be among both.
    fn may_overlap(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Exactly(first), Self::Exactly(second)) => first.may_overlap(second),
            _ => true,
        }
    }
}

impl std::fmt::Display for Rule {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let effect = match self.effect {
            Effect::Allow => "Allow",
            Effect::Blur(_) => "Blur",
            Effect::Deny => "Deny",
        };
        write!(formatter, "{effect} {:?} {}", self.action, self.written)
    }
}

impl Rule {
    /// How closely it names an attribute, if it does at all.
    fn specificity(&self, is_relation: bool, is_among: &dyn Fn(&Names) -> bool) -> Option<u8> {
        match &self.resource {
            Element::Everything => Some(0),
            Element::Twin | Element::Id => None,
            Element::Attribute { is_relation: kind, names } => {
                // What is withheld by name stays withheld whether it is a property or a relationship.
                let is_any_kind = matches!(names, Names::Exactly(_)) && self.effect != Effect::Allow;
                ((*kind == is_relation || is_any_kind) && is_among(names)).then(|| names.specificity())
            }
        }
    }

    /// Allowing Update allows Read too. Denying it says nothing about Read.
    fn speaks_of(&self, verb: Verb) -> bool {
        self.action == verb || (verb, self.action, self.effect) == (Verb::Read, Verb::Update, Effect::Allow)
    }
}

impl Statement {
    /// What applies when no statement's condition holds.
    pub(crate) fn default_rules() -> Self {
        Self { number: 0, condition: Expression::ALWAYS, rules: Vec::new() }
    }

    /// Of the rules for `verb` that have a specificity, the most specific win; among equals, the narrowest.
    fn outcome(&self, verb: Verb, specificity: impl Fn(&Rule) -> Option<u8>) -> Option<Sight> {
        let candidates = self.rules.iter().filter(|rule| rule.speaks_of(verb));
        let ranked = candidates.filter_map(|rule| Some((specificity(rule)?, rule.effect.sight())));
        let winner = ranked.reduce(|best, next| match best.0.cmp(&next.0) {
            std::cmp::Ordering::Less => next,
            std::cmp::Ordering::Equal => (best.0, best.1.narrower(next.1)),
            std::cmp::Ordering::Greater => best,
        });
        winner.map(|(_, sight)| sight)
    }

    fn outcome_on_twin(&self, verb: Verb) -> Option<Sight> {
        self.outcome(verb, |rule| match rule.resource {
            Element::Twin => Some(2),
            Element::Everything => Some(0),
            _ => None,
        })
    }

    fn denies(&self, verb: Verb, element: &Element) -> bool {
        self.rules
            .iter()
            .any(|rule| (rule.effect, rule.action) == (Effect::Deny, verb) && rule.resource == *element)
    }

    pub(crate) fn hides_twin(&self) -> bool {
        self.outcome_on_twin(Verb::Read) == Some(Sight::Hidden) || self.denies(Verb::Read, &Element::Id)
    }

    /// Denying Update on `.` itself is a blanket that no rule on an attribute lifts.
    pub(crate) fn freezes_twin(&self) -> bool {
        self.denies(Verb::Update, &Element::Twin)
    }

    pub(crate) fn allows_deletion(&self) -> bool {
        self.outcome_on_twin(Verb::Delete) == Some(Sight::Clear)
    }

    pub(crate) fn allows_some_update(&self) -> bool {
        self.rules.iter().any(|rule| (rule.effect, rule.action) == (Effect::Allow, Verb::Update))
    }

    /// The blurs among its rules that name the property.
    pub(crate) fn blurs_of(&self, attribute: &Iri) -> impl Iterator<Item = Blur> {
        self.rules.iter().filter_map(move |rule| match (rule.effect, &rule.resource) {
            (Effect::Blur(_), Element::Attribute { names, .. }) if !names.include(attribute) => None,
            (Effect::Blur(blur), _) => Some(blur),
            _ => None,
        })
    }

    /// Whether some attribute could be hidden or blurred.
    pub(crate) fn conceals(&self) -> bool {
        self.rules.iter().any(|rule| rule.action == Verb::Read && rule.effect != Effect::Allow)
    }

    pub(crate) fn treatment(&self, attribute: &Iri, is_relation: bool) -> Treatment {
        self.treatment_if(is_relation, &|names| names.include(attribute))
    }

    /// The rules that win for reading and for changing the attribute.
    pub(crate) fn rules_behind(&self, attribute: &Iri, is_relation: bool) -> Vec<String> {
        let specificity = |rule: &Rule| rule.specificity(is_relation, &|names| names.include(attribute));
        let winner = |verb| {
            let named = self.rules.iter().filter(|rule| rule.speaks_of(verb) && specificity(rule).is_some());
            named.max_by_key(|rule| {
                (specificity(rule), rule.effect == Effect::Deny, rule.effect != Effect::Allow)
            })
        };
        let mut rules =
            Vec::from_iter([Verb::Read, Verb::Update].into_iter().filter_map(winner).map(Rule::to_string));
        rules.dedup();
        rules
    }

    fn treatment_if(&self, is_relation: bool, is_among: &dyn Fn(&Names) -> bool) -> Treatment {
        let specificity = |rule: &Rule| rule.specificity(is_relation, is_among);
        let read = self.outcome(Verb::Read, specificity);
        match (read.unwrap_or(Sight::Clear), self.outcome(Verb::Update, specificity)) {
            // An id has no nearby value to show instead.
            (Sight::Blurred(_), _) if is_relation => Treatment::HIDDEN,
            (Sight::Clear, Some(Sight::Clear)) if !self.freezes_twin() => {
                Treatment { sight: Sight::Clear, writing: Writing::Allowed }
            }
            (Sight::Clear, None) if read.is_none() && !self.freezes_twin() => Treatment::UNTOUCHED,
            (sight, _) => Treatment { sight, writing: Writing::Denied },
        }
    }

    /// Whether this gives nothing that `other` does not, on any twin.
    ///
    /// It looks at the rules alone, since an answer that depended on the twin would betray its hidden
    /// attributes. An attribute that this treats better is told apart by two rules at most: the one that
    /// wins here and the one that wins there. So each pair of names is tried as if an attribute had both.
    pub(crate) fn is_within(&self, other: &Self) -> bool {
        let mut names = vec![&Names::All];
        for rule in self.rules.iter().chain(&other.rules) {
            if let Element::Attribute { names: own, .. } = &rule.resource
                && !names.contains(&own)
            {
                names.push(own);
            }
        }
        let is_no_better = |first: &Names, second: &Names, is_relation| {
            let is_among = |names: &Names| *names == Names::All || names == first || names == second;
            let (own, theirs) =
                (self.treatment_if(is_relation, &is_among), other.treatment_if(is_relation, &is_among));
            own.sight.narrower(theirs.sight) == own.sight && own.writing <= theirs.writing
        };
        let pairs = names
            .iter()
            .enumerate()
            .flat_map(|(position, first)| names.iter().skip(position).map(move |second| (*first, *second)));
        let mut possible = pairs.filter(|(first, second)| first.may_overlap(second));
        self.hides_twin()
            || !other.hides_twin()
                && (other.allows_deletion() || !self.allows_deletion())
                && possible.all(|(first, second)| {
                    is_no_better(first, second, false) && is_no_better(first, second, true)
                })
    }
}
