-- +goose Up
CREATE TABLE failed_deliveries (
    guid     TEXT PRIMARY KEY,
    -- id and at are of the earliest attempt that was seen.
    id       BIGINT NOT NULL,
    at       BIGINT NOT NULL,
    -- 0 until it has been acted on, or another attempt has succeeded. The row then stays, so that it counts once.
    settled  BIGINT NOT NULL,
    failures BIGINT NOT NULL DEFAULT 0
);
CREATE INDEX failed_deliveries_by_progress ON failed_deliveries (settled, at);
