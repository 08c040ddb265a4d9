-- `position` keeps the order of creation, which is the default order of every listing.

CREATE TABLE twins (
    position INTEGER PRIMARY KEY,
    tenant   TEXT NOT NULL,
    id       TEXT NOT NULL,
    body     TEXT NOT NULL,
    UNIQUE (tenant, id)
) STRICT;

-- `tenant` is empty for what belongs to the whole platform.
CREATE TABLE records (
    position INTEGER PRIMARY KEY,
    tenant   TEXT NOT NULL,
    kind     TEXT NOT NULL,
    id       TEXT NOT NULL,
    body     TEXT NOT NULL,
    UNIQUE (tenant, kind, id)
) STRICT;

-- One row for each attribute instance that has a history. `dataset` is empty for the default instance.
CREATE TABLE series (
    id          INTEGER PRIMARY KEY,
    tenant      TEXT NOT NULL,
    twin        TEXT NOT NULL,
    name        TEXT NOT NULL,
    dataset     TEXT NOT NULL,
    is_relation INTEGER NOT NULL,
    UNIQUE (tenant, twin, name, dataset, is_relation)
) STRICT;

-- `position` grows with `recorded_at`, so retention cuts from the front.
-- `at` is the `observedAt` if `is_observed`, and otherwise `recorded_at`.
-- `is_sequel` says that an entry came before this one, even once that has been erased.
CREATE TABLE history (
    position    INTEGER PRIMARY KEY,
    series      INTEGER NOT NULL,
    recorded_at INTEGER NOT NULL,
    ordinal     INTEGER NOT NULL,
    at          INTEGER NOT NULL,
    is_observed INTEGER NOT NULL,
    is_deletion INTEGER NOT NULL,
    is_sequel   INTEGER NOT NULL,
    body        TEXT NOT NULL
) STRICT;
CREATE UNIQUE INDEX history_as_recorded ON history (series, recorded_at, ordinal);
CREATE INDEX history_as_observed ON history (series, at);

-- A change to a twin, kept while some reaction has yet to deliver it.
CREATE TABLE events (
    position INTEGER PRIMARY KEY AUTOINCREMENT,
    at       INTEGER NOT NULL,
    twin     TEXT NOT NULL,
    old_body TEXT,
    new_body TEXT NOT NULL
) STRICT;

CREATE TABLE outbox (
    reaction TEXT NOT NULL,
    event    INTEGER NOT NULL,
    PRIMARY KEY (reaction, event)
) STRICT, WITHOUT ROWID;
CREATE INDEX outbox_by_event ON outbox (event);
