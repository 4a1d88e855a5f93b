-- The record of which controls cover each repository, and why.

-- +goose Up
CREATE TABLE coverage (
    org    BIGINT NOT NULL,
    repo   BIGINT NOT NULL,
    -- Names a row of coverage_sets.
    digest TEXT   NOT NULL,
    -- The repository's facts, as the record has them.
    doc    TEXT   NOT NULL,
    PRIMARY KEY (org, repo)
);

-- Most repositories have the same controls for the same reasons as many others, so each distinct list is stored once.
CREATE TABLE coverage_sets (
    org    BIGINT NOT NULL,
    digest TEXT   NOT NULL,
    doc    TEXT   NOT NULL,
    PRIMARY KEY (org, digest)
);

-- What has happened to repositories, in order, until the record has taken it in.
CREATE TABLE repo_updates (
    org      BIGINT NOT NULL,
    seq      BIGINT NOT NULL,
    at       BIGINT NOT NULL,
    -- A webhook's row stays for some days with an empty doc, so that a second delivery is recognized.
    delivery TEXT   NOT NULL,
    doc      TEXT   NOT NULL,
    PRIMARY KEY (org, seq)
);
CREATE INDEX repo_updates_by_delivery ON repo_updates (org, delivery);
CREATE INDEX repo_updates_waiting ON repo_updates (org, seq) WHERE doc <> '';
