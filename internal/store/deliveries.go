package store

import (
	"context"
	"time"
)

// DeliveryLife is how long GitHub keeps a webhook delivery, at the most.
const DeliveryLife = 7 * 24 * time.Hour

// Delivery is one attempt of GitHub's to send a webhook. The attempts at one event share a GUID.
type Delivery struct {
	GUID string
	ID   int64
	At   time.Time
}

// AddFailedDelivery queues a delivery to be caught up on, unless its GUID is settled.
func (tx *Tx) AddFailedDelivery(ctx context.Context, d Delivery) error {
	return tx.exec(ctx, `INSERT INTO failed_deliveries (guid, id, at, settled) VALUES ($1, $2, $3, 0)
		ON CONFLICT (guid) DO UPDATE SET id = excluded.id, at = excluded.at
		WHERE failed_deliveries.settled = 0 AND excluded.at < failed_deliveries.at`, d.GUID, d.ID, millis(d.At))
}

// SettleDelivery notes that a GUID needs nothing more.
func (tx *Tx) SettleDelivery(ctx context.Context, d Delivery) error {
	return tx.exec(ctx, `INSERT INTO failed_deliveries (guid, id, at, settled) VALUES ($1, $2, $3, 1)
		ON CONFLICT (guid) DO UPDATE SET settled = 1`, d.GUID, d.ID, millis(d.At))
}

// DeferDelivery counts a failure to read a delivery. After every third, it goes behind the others.
func (tx *Tx) DeferDelivery(ctx context.Context, d Delivery) error {
	return tx.exec(ctx, `UPDATE failed_deliveries SET failures = failures + 1 WHERE guid = $1`, d.GUID)
}

// FailedDeliveries returns the next deliveries to catch up on, the oldest first.
func (q Queries) FailedDeliveries(ctx context.Context, limit int) ([]Delivery, error) {
	return all(ctx, q, func(d *Delivery) []any { return []any{&d.GUID, &d.ID, timeColumn{&d.At}} },
		`SELECT guid, id, at FROM failed_deliveries WHERE settled = 0 ORDER BY failures / 3, at, id LIMIT $1`, limit)
}

// CountFailedDeliveries returns how many deliveries are still to be caught up on.
func (q Queries) CountFailedDeliveries(ctx context.Context) (int, error) {
	return first(ctx, q, oneColumn[int], `SELECT COUNT(*) FROM failed_deliveries WHERE settled = 0`)
}
