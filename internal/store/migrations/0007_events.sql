-- +goose Up
-- events numbers the entries of all journals in the order of their commits.
CREATE TABLE events (
    id  BIGINT PRIMARY KEY,
    org BIGINT NOT NULL,
    seq BIGINT NOT NULL
);
-- Earlier entries go by their times. Where a clock was set back, each org's entries still keep their order.
INSERT INTO events (id, org, seq)
SELECT ROW_NUMBER() OVER (ORDER BY at, org, seq), org, seq
FROM (SELECT org, seq, MAX(at) OVER (PARTITION BY org ORDER BY seq) AS at FROM journal) entries;
CREATE UNIQUE INDEX events_by_entry ON events (org, seq);

CREATE TABLE notify_routes (
    name   TEXT PRIMARY KEY,
    -- The id of the last event that was posted or passed over.
    posted BIGINT NOT NULL,
    doc    TEXT   NOT NULL
);

CREATE TABLE api_tokens (
    name TEXT PRIMARY KEY,
    hash TEXT NOT NULL UNIQUE,
    doc  TEXT NOT NULL
);
