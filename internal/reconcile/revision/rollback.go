package revision

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Earlier returns the policy as it was before the newest edit of its text, for [Manager.TakeBack]. While a rollback is in
// force it returns that one, so that repeating the command never takes back a second edit.
func (m *Manager) Earlier(ctx context.Context, q store.Queries) (LoadedPolicy, error) {
	all, err := q.Revisions(ctx)
	if err != nil {
		return LoadedPolicy{}, err
	}
	if len(all) == 0 {
		return LoadedPolicy{}, prose.Refuse("There is nothing to roll back: no policy has been in force yet.")
	}
	head := all[len(all)-1]
	if head.Rollback != nil {
		return m.load(ctx, q, head, head.Rollback)
	}
	rollback := &store.Rollback{Until: head.Number, Digest: head.Digest}
	for _, rev := range slices.Backward(all) {
		if rev.Digest != head.Digest {
			rollback.To = rev.Number
			return m.load(ctx, q, rev, rollback)
		}
		rollback.From, rollback.Since = rev.Number, rev.At
	}
	return LoadedPolicy{}, prose.Refuse("There is nothing to roll back: Plumbline knows no earlier text of the policy.")
}

func (m *Manager) load(ctx context.Context, q store.Queries, rev store.Revision, r *store.Rollback) (LoadedPolicy, error) {
	p, err := m.ReadRevision(ctx, q, rev)
	return LoadedPolicy{Policy: p, Source: rev.Source, Rollback: r}, err
}

// TakeBack puts a policy from [Manager.Earlier] in force, with the secrets that are in force now, and enqueues a poll of
// every org. It does nothing if that edit has been taken back already.
func (m *Manager) TakeBack(ctx context.Context, tx *store.Tx, earlier LoadedPolicy, by string) error {
	head, err := tx.Head(ctx)
	rollback := *earlier.Rollback
	switch {
	case err != nil || head.Rollback != nil && head.Rollback.From == rollback.From:
		return err
	case head.Digest != rollback.Digest:
		return prose.Refuse("Nothing was rolled back, because the policy has just been edited again.")
	}
	rollback.Until, rollback.By = head.Number, by
	next := store.Revision{
		Number: head.Number + 1, At: time.Now().UTC(), Source: earlier.Source, Entry: earlier.Policy.Name,
		Digest: earlier.Digest(), Fingerprints: head.Fingerprints, Rollback: &rollback,
	}
	maps.DeleteFunc(next.Fingerprints, func(name, _ string) bool { return !slices.Contains(earlier.Policy.Secrets(), name) })
	return errors.Join(putInForce(ctx, tx, next, earlier.Policy), m.refreshReports(ctx, tx))
}

// UnlessTakenBack returns a loaded policy, or in its place the one in force if its text has been rolled back.
func (m *Manager) UnlessTakenBack(ctx context.Context, head store.Revision, loaded LoadedPolicy) (LoadedPolicy, error) {
	if !head.Refuses(loaded.Digest()) {
		return loaded, nil
	}
	return m.load(ctx, m.store.Queries, head, nil)
}

// afterRevert returns a rollback as it stands once a process has read a text at the source. If the edit has been reverted
// there too, its text is no longer refused: to bring it back would be a new edit.
func (m *Manager) afterRevert(head store.Revision, loaded LoadedPolicy, digest string) *store.Rollback {
	sawEdit := loaded.Newest || head.Refuses(m.local.Digest)
	if head.Rollback == nil || head.Rollback.IsReverted() || digest != head.Digest || !sawEdit {
		return head.Rollback
	}
	reverted := *head.Rollback
	reverted.Digest = ""
	return &reverted
}
