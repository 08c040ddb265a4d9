//! The data, and who may read what of it, in terms that no side under test shares.

use std::ops::Range;

use fastrand::Rng;
use serde_json::{Value, json};

pub(crate) const KINDS: usize = 20;
pub(crate) const GROUPS: usize = 200;
/// Two halves of fifty districts of ten blocks. A twin's scope is its block.
pub(crate) const BLOCKS: usize = 1000;
pub(crate) const TWINS_PER_PERMISSION: usize = 10;
/// The first two groups each read one half. The others read some kinds in some blocks.
const HALVES: usize = 2;

pub(crate) struct City {
    pub(crate) seed: u64,
    pub(crate) twins: Vec<Twin>,
    /// The groups of each user.
    pub(crate) users: Vec<Vec<usize>>,
    /// The first tenth of them name only the first tenth of the twins, and so on.
    pub(crate) permissions: Vec<Permission>,
}

pub(crate) struct Twin {
    pub(crate) kind: usize,
    pub(crate) block: usize,
    noise: u64,
}

pub(crate) enum Permission {
    One { user: usize, twin: usize },
    KindInBlock { group: usize, kind: usize, block: usize },
    Half { group: usize },
}

/// Of a million twins, a user sees about 0.01% by id alone, 1% in four groups, or 50% in the group of a half.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Share {
    Few,
    Some,
    Half,
}

impl Share {
    pub(crate) const ALL: [Self; 3] = [Self::Few, Self::Some, Self::Half];

    pub(crate) fn of(user: usize) -> Self {
        Self::ALL[user % Self::ALL.len()]
    }
}

impl Twin {
    pub(crate) fn battery(&self) -> u64 {
        self.noise % 100
    }
}

pub(crate) fn id(twin: usize) -> String {
    format!("urn:ngsi-ld:Device:{twin:07}")
}

pub(crate) fn kind_name(kind: usize) -> String {
    format!("Kind{kind}")
}

pub(crate) fn half_scope(half: usize) -> String {
    format!("/H{half}/#")
}

pub(crate) fn scope(block: usize) -> String {
    format!("/H{}/D{}/B{}", half_of(block), block / 10, block % 10)
}

pub(crate) fn half_of(block: usize) -> usize {
    block * HALVES / BLOCKS
}

pub(crate) fn blocks_of(half: usize) -> Range<usize> {
    half * BLOCKS / HALVES..(half + 1) * BLOCKS / HALVES
}

impl City {
    pub(crate) fn new(seed: u64, users: usize, twins: usize) -> Self {
        let mut random = Rng::with_seed(seed);
        let groups_of = |user| match Share::of(user) {
            Share::Few => Vec::new(),
            Share::Some => random.choose_multiple(HALVES..GROUPS, 4),
            Share::Half => vec![random.usize(..HALVES)],
        };
        let users: Vec<_> = (0..users).map(groups_of).collect();
        let twin =
            |_| Twin { kind: random.usize(..KINDS), block: random.usize(..BLOCKS), noise: random.u64(..) };
        let twins: Vec<_> = (0..twins).map(twin).collect();
        // A permission that repeats another would be refused.
        let mut cells: Vec<_> = (0..KINDS * BLOCKS).collect();
        random.shuffle(&mut cells);
        let permission = |number: usize| match number {
            group @ 0..HALVES => Permission::Half { group },
            _ if number.is_multiple_of(10) && number / 10 < cells.len() => {
                let cell = cells[number / 10];
                let group = random.usize(HALVES..GROUPS);
                Permission::KindInBlock { group, kind: cell % KINDS, block: cell / KINDS }
            }
            _ => Permission::One {
                user: random.usize(..users.len()),
                twin: number * TWINS_PER_PERMISSION + random.usize(..TWINS_PER_PERMISSION),
            },
        };
        let permissions = (0..twins.len() / TWINS_PER_PERMISSION).map(permission).collect();
        Self { seed, twins, users, permissions }
    }

    /// About 600 bytes of NGSI-LD.
    pub(crate) fn entity(&self, number: usize) -> Value {
        let twin @ Twin { kind, block, noise } = &self.twins[number];
        let position =
            [40_000 + (noise >> 8) % 10_000, 470_000 + (noise >> 24) % 10_000].map(|it| it as f64 / 1e4);
        json!({
            "id": id(number), "type": kind_name(*kind), "scope": scope(*block),
            "name": {"type": "Property", "value": format!("Device number {number}")},
            "state": {"type": "Property", "value": "operational"},
            "firmware": {"type": "Property", "value": "4.2.1"},
            "battery": {"type": "Property", "value": twin.battery()},
            "temperature": temperature(((noise >> 40) % 400) as f64 / 10.0),
            "address": {"type": "Property", "value": {"street": format!("{} Long Street", (noise >> 50) % 500), "town": "Quillhaven"}},
            "site": {"type": "Relationship", "object": format!("urn:ngsi-ld:Site:{}", number / 50)},
            "location": {"type": "GeoProperty", "value": {"type": "Point", "coordinates": position}}
        })
    }

    pub(crate) fn members(&self, group: usize) -> impl Iterator<Item = usize> {
        (0..self.users.len()).filter(move |user| self.users[*user].contains(&group))
    }

    /// Pairs of a user and a twin. Half are drawn from a permission, so that many are permitted, and by every route.
    pub(crate) fn questions(&self, count: usize) -> Vec<(usize, usize)> {
        let mut random = Rng::with_seed(self.seed);
        let members: Vec<Vec<_>> = (0..GROUPS).map(|group| self.members(group).collect()).collect();
        let mut cells = vec![Vec::new(); KINDS * BLOCKS];
        self.twins.iter().enumerate().for_each(|(number, it)| cells[it.block * KINDS + it.kind].push(number));
        let question = |_| {
            let any = (random.usize(..self.users.len()), random.usize(..self.twins.len()));
            match self.permissions[random.usize(..self.permissions.len())] {
                _ if random.bool() => any,
                Permission::One { user, twin } => (user, twin),
                Permission::KindInBlock { group, kind, block } => {
                    let pair =
                        random.choice(&members[group]).zip(random.choice(&cells[block * KINDS + kind]));
                    pair.map_or(any, |(user, twin)| (*user, *twin))
                }
                Permission::Half { .. } => any,
            }
        };
        (0..count).map(question).collect()
    }
}

pub(crate) fn temperature(value: f64) -> Value {
    json!({"type": "Property", "value": value, "unitCode": "CEL", "observedAt": "2025-01-01T12:00:00Z"})
}
