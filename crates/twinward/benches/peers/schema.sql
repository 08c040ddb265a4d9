-- Everything is a small integer, a subtree is a range of blocks, and a body is the text to send.
CREATE TABLE twins (
    id    integer NOT NULL,
    kind  integer NOT NULL,
    block integer NOT NULL,
    attributes jsonb NOT NULL,
    body  text NOT NULL
) WITH (fillfactor = 90);
CREATE TABLE members (member integer, "group" integer, PRIMARY KEY (member, "group"));
-- The twin's kind and block are repeated here, so that counting needs no join.
CREATE TABLE twin_grants (
    member integer, kind integer, twin integer, block integer,
    PRIMARY KEY (member, kind, twin) INCLUDE (block)
);
-- With no kind, it is for all kinds.
CREATE TABLE class_grants ("group" integer, kind integer, first_block integer, last_block integer);
CREATE INDEX ON class_grants ("group", kind) INCLUDE (first_block, last_block);

-- After loading:
ALTER TABLE twins ADD PRIMARY KEY (id);
CREATE INDEX ON twins (kind, id) INCLUDE (block);
CREATE INDEX ON twins (kind, block, id);
CREATE TABLE counts AS SELECT kind, block, count(*)::integer AS twins FROM twins GROUP BY 1, 2 ORDER BY 1, 2;
ALTER TABLE counts ADD PRIMARY KEY (kind, block) INCLUDE (twins);

-- Row-level security, tuned: the caller's grants are read once for each statement, into hash tables.
CREATE FUNCTION caller() RETURNS integer STABLE RETURN current_setting('twins.caller')::integer;
CREATE VIEW held AS
    SELECT kind, generate_series(first_block, last_block) AS block
    FROM members JOIN class_grants USING ("group") WHERE member = caller();
CREATE ROLE tenant;
GRANT SELECT ON twins, twin_grants, held TO tenant;
ALTER TABLE twins ENABLE ROW LEVEL SECURITY;
CREATE POLICY granted ON twins FOR SELECT TO tenant USING (
    block IN (SELECT block FROM held WHERE kind IS NULL)
    OR kind * 1000 + block IN (SELECT kind * 1000 + block FROM held WHERE kind IS NOT NULL)
    OR id IN (SELECT twin FROM twin_grants WHERE member = caller())
);
