-- One dialect serves SQLite and PostgreSQL: times are epoch milliseconds, and documents are JSON text.

-- +goose Up
CREATE TABLE orgs (
    id        BIGINT PRIMARY KEY,
    account   TEXT   NOT NULL,
    progress  TEXT   NOT NULL DEFAULT '{}',
    resume_at BIGINT NOT NULL DEFAULT 0
);
-- Org 0 is the App itself, whose work is queued like an org's.
INSERT INTO orgs (id, account) VALUES (0, '{}');

CREATE TABLE pins (
    name      TEXT PRIMARY KEY,
    id        BIGINT NOT NULL,
    pinned_at BIGINT NOT NULL
);
CREATE INDEX pins_by_id ON pins (id);

CREATE TABLE revisions (
    number BIGINT PRIMARY KEY,
    doc    TEXT NOT NULL,
    files  TEXT NOT NULL
);

CREATE TABLE controls (
    org  BIGINT NOT NULL,
    id   TEXT   NOT NULL,
    held BIGINT NOT NULL,
    doc  TEXT   NOT NULL,
    PRIMARY KEY (org, id)
);

CREATE TABLE states (
    org      BIGINT NOT NULL,
    control  TEXT   NOT NULL,
    repo     BIGINT NOT NULL,
    status   TEXT   NOT NULL,
    resource TEXT   NOT NULL,
    doc      TEXT   NOT NULL,
    PRIMARY KEY (org, control, repo)
);
CREATE INDEX states_by_place ON states (org, repo);
CREATE INDEX states_by_status ON states (org, control, status);

CREATE TABLE repos (
    org        BIGINT NOT NULL,
    id         BIGINT NOT NULL,
    facts      TEXT   NOT NULL,
    properties TEXT   NOT NULL,
    seen_at    BIGINT NOT NULL,
    fields     TEXT   NOT NULL,
    PRIMARY KEY (org, id)
);

CREATE TABLE scopes (
    org        BIGINT NOT NULL,
    task       TEXT   NOT NULL,
    repo       BIGINT NOT NULL,
    kind       TEXT   NOT NULL,
    resource   TEXT   NOT NULL,
    priority   BIGINT NOT NULL,
    not_before BIGINT NOT NULL,
    cause      TEXT   NOT NULL,
    generation BIGINT NOT NULL DEFAULT 1,
    -- While there is a cursor, began is the generation that the work started from.
    cursor     TEXT   NOT NULL DEFAULT '',
    began      BIGINT NOT NULL DEFAULT 0,
    attempts   BIGINT NOT NULL DEFAULT 0,
    PRIMARY KEY (org, task, repo, kind, resource)
);
CREATE INDEX scopes_by_time ON scopes (not_before);

CREATE TABLE journal (
    org     BIGINT NOT NULL,
    seq     BIGINT NOT NULL,
    at      BIGINT NOT NULL,
    type    TEXT   NOT NULL,
    control TEXT   NOT NULL,
    ref     BIGINT NOT NULL,
    doc     TEXT   NOT NULL,
    hash    TEXT   NOT NULL,
    PRIMARY KEY (org, seq)
);
CREATE INDEX journal_by_time ON journal (at);
CREATE INDEX journal_by_ref ON journal (org, ref);

CREATE TABLE journal_heads (
    org  BIGINT PRIMARY KEY,
    seq  BIGINT NOT NULL,
    hash TEXT   NOT NULL
);

CREATE TABLE exceptions (
    org  BIGINT NOT NULL,
    id   BIGINT NOT NULL,
    -- 0 while it is open.
    closed_at BIGINT NOT NULL,
    doc  TEXT   NOT NULL,
    PRIMARY KEY (org, id)
);

CREATE TABLE notes (
    org  BIGINT NOT NULL,
    name TEXT   NOT NULL,
    doc  TEXT   NOT NULL,
    PRIMARY KEY (org, name)
);
