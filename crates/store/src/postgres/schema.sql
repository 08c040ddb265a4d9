-- Format 5, the first on PostgreSQL. The tables that SQLite has too are described in its migrations.
CREATE TABLE twinward (format bigint NOT NULL);
INSERT INTO twinward VALUES (5);

-- `guests` and `expires_at` repeat the body, so that a node can tell which tenants to load.
CREATE TABLE twins (
    position   bigint GENERATED ALWAYS AS IDENTITY,
    tenant     text COLLATE "C" NOT NULL,
    id         text COLLATE "C" NOT NULL,
    body       text NOT NULL,
    guests     text[],
    expires_at bigint,
    PRIMARY KEY (tenant, id)
);
CREATE UNIQUE INDEX twins_in_order ON twins (tenant, position);
CREATE INDEX twins_by_guest ON twins USING gin (guests) WHERE guests IS NOT NULL;
CREATE INDEX twins_by_expiry ON twins (expires_at) WHERE expires_at IS NOT NULL;

-- An id is bytes, because text cannot hold every character.
CREATE TABLE records (
    position bigint GENERATED ALWAYS AS IDENTITY,
    tenant   text COLLATE "C" NOT NULL,
    kind     text COLLATE "C" NOT NULL,
    id       bytea NOT NULL,
    body     text NOT NULL,
    PRIMARY KEY (tenant, kind, id)
);

-- `id` is a hash of the other columns, which together are too long for an index.
CREATE TABLE series (
    id          uuid PRIMARY KEY,
    tenant      text COLLATE "C" NOT NULL,
    twin        text COLLATE "C" NOT NULL,
    name        text NOT NULL,
    dataset     text NOT NULL,
    is_relation boolean NOT NULL
);
CREATE INDEX series_by_twin ON series (tenant, twin);

CREATE TABLE history (
    position    bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    series      uuid NOT NULL,
    recorded_at bigint NOT NULL,
    ordinal     integer NOT NULL,
    at          bigint NOT NULL,
    is_observed boolean NOT NULL,
    is_deletion boolean NOT NULL,
    is_sequel   boolean NOT NULL,
    body        text NOT NULL
);
CREATE UNIQUE INDEX history_as_recorded ON history (series, recorded_at, ordinal);
CREATE INDEX history_as_observed ON history (series, at, position);

CREATE TABLE events (
    position    bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at          bigint NOT NULL,
    twin        text NOT NULL,
    old_body    text,
    new_body    text NOT NULL,
    chain_depth bigint NOT NULL,
    chain_spent bigint NOT NULL
);

CREATE TABLE outbox (
    reaction uuid NOT NULL,
    event    bigint NOT NULL,
    PRIMARY KEY (reaction, event)
);
CREATE INDEX outbox_by_event ON outbox (event);

CREATE TABLE audit (
    tenant   text COLLATE "C" NOT NULL,
    sequence bigint NOT NULL,
    body     text NOT NULL,
    seal     text NOT NULL,
    PRIMARY KEY (tenant, sequence)
);

-- One row for each recent commit, with its writes to what nodes keep in memory. The last is never trimmed.
CREATE TABLE log (
    revision bigint PRIMARY KEY,
    at       bigint NOT NULL,
    rows     text[] NOT NULL
);
INSERT INTO log VALUES (0, 0, '{}');

CREATE TABLE nodes (
    id      uuid PRIMARY KEY,
    seen_at timestamptz NOT NULL
);
