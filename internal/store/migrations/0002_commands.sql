-- +goose Up
CREATE TABLE commands (
    org         BIGINT NOT NULL,
    id          TEXT   NOT NULL,
    written_at  BIGINT NOT NULL,
    -- Orders the comments of one second.
    comment     BIGINT NOT NULL,
    -- 0 until it has been answered or ignored. The row then stays, to recognise a redelivery.
    finished_at BIGINT NOT NULL,
    doc         TEXT   NOT NULL,
    PRIMARY KEY (org, id)
);
CREATE INDEX commands_by_progress ON commands (org, finished_at);
