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
