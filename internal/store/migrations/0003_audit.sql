-- +goose Up
-- The text columns are for searching, and in lower case. doc is the entry as GitHub sent it.
CREATE TABLE audit_entries (
    org       BIGINT NOT NULL,
    id        TEXT   NOT NULL,
    at        BIGINT NOT NULL,
    -- tie orders the entries of one millisecond.
    tie       BIGINT NOT NULL,
    -- category is the action up to its first dot, and event up to its second.
    category  TEXT   NOT NULL,
    event     TEXT   NOT NULL,
    action    TEXT   NOT NULL,
    actor     TEXT   NOT NULL,
    subject   TEXT   NOT NULL,
    repo      TEXT   NOT NULL,
    operation TEXT   NOT NULL,
    country   TEXT   NOT NULL,
    doc       TEXT   NOT NULL,
    PRIMARY KEY (org, id)
);
CREATE INDEX audit_by_time ON audit_entries (at, org, tie);
CREATE INDEX audit_by_org ON audit_entries (org, at, tie);
CREATE INDEX audit_by_category ON audit_entries (category, at, org, tie);
CREATE INDEX audit_by_event ON audit_entries (event, at, org, tie);
CREATE INDEX audit_by_actor ON audit_entries (actor, at, org, tie);
CREATE INDEX audit_by_subject ON audit_entries (subject, at, org, tie);
CREATE INDEX audit_by_repo ON audit_entries (repo, at, org, tie);

CREATE TABLE bypasses (
    org BIGINT NOT NULL,
    id  BIGINT NOT NULL,
    at  BIGINT NOT NULL,
    doc TEXT   NOT NULL,
    PRIMARY KEY (org, id)
);
