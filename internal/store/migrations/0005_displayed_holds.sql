-- What people have been shown as held, with a row for each place. Earlier releases kept an org's list in one note, which
-- moves here when the org is next shown a hold.

-- +goose Up
CREATE TABLE displayed_holds (
    org     BIGINT NOT NULL,
    -- The pull request that showed it, or 0 for the org's own issues.
    pull    BIGINT NOT NULL,
    control TEXT   NOT NULL,
    repo    BIGINT NOT NULL,
    digest  TEXT   NOT NULL,
    since   BIGINT NOT NULL,
    PRIMARY KEY (org, pull, control, repo)
);
