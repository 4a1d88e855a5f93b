package reconcile

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// ErrNoPolicy means that the store has no revision yet.
var ErrNoPolicy = errors.New("no valid policy has been loaded yet")

// errUpgrade marks a stored revision that this build cannot read.
var errUpgrade = errors.New("upgrade it")

// Offer is a policy as one process found it.
type Offer struct {
	// Policy is nil to keep the policy in force, and offer only this process's secrets.
	Policy *policy.Policy
	Source string
	// Insist brings back even a policy or secret that a later revision has superseded.
	Insist bool
	// Newest is Insist for the policy alone: its source knows that there is no later one.
	Newest bool
	// Pin, if it has a name, is stored with the policy.
	Pin store.Pin
	// LastModes come from the commits between the policy in force and this one.
	LastModes LastModes
}

// Digest identifies the offered policy, as [store.Revision] does.
func (o Offer) Digest() string { return digest(control.JSON(o.Policy.Files), []byte(o.Policy.Name)) }

// Rejection is why the newest policy could not be loaded.
type Rejection struct {
	Message string    `json:"message"`
	Since   time.Time `json:"since"`
}

// PolicyRejection is the App's note of the newest policy's fault. It is blank while that policy is in force.
const PolicyRejection store.Note[Rejection] = "policy_rejection"

// rejectionSeen is when a server last met that fault.
const rejectionSeen store.Note[time.Time] = "policy_rejection_seen"

type loadedPolicy struct {
	digest string
	*policy.Policy
}

// Policy returns the revision in force, and its policy.
func (e *Engine) Policy(ctx context.Context) (store.Revision, *policy.Policy, error) {
	head, err := e.Store.Head(ctx)
	if err != nil {
		return head, nil, err
	}
	p, err := e.policyOf(ctx, e.Store.Queries, head)
	return head, p, err
}

// policyOf is readRevision for the revision in force, which it keeps at hand.
func (e *Engine) policyOf(ctx context.Context, q store.Queries, revision store.Revision) (*policy.Policy, error) {
	p, err := e.readRevision(ctx, q, revision)
	if err == nil {
		e.policy.Store(&loadedPolicy{revision.Digest, p})
	}
	return p, err
}

func (e *Engine) readRevision(ctx context.Context, q store.Queries, revision store.Revision) (*policy.Policy, error) {
	if revision.Number == 0 {
		return nil, ErrNoPolicy
	}
	if loaded := e.policy.Load(); loaded != nil && loaded.digest == revision.Digest {
		return loaded.Policy, nil
	}
	files, err := q.RevisionFiles(ctx, revision.Number)
	if err != nil {
		return nil, err
	}
	p, problems := policy.LoadFiles(files, revision.Entry)
	if p == nil {
		return nil, fmt.Errorf("this build cannot read revision %d of the policy; %w: %w",
			revision.Number, errUpgrade, problems.Err())
	}
	return p, nil
}

// Publish makes an offered policy and this process's secrets a new revision, if they are news, and has
// every org polled. It returns the revision in force.
func (e *Engine) Publish(ctx context.Context, offer Offer) (store.Revision, error) {
	e.publishing.Lock()
	defer e.publishing.Unlock()
	var head, next, offered store.Revision
	err := e.Store.Update(ctx, func(tx *store.Tx) (err error) {
		if head, err = tx.Head(ctx); err != nil {
			return err
		}
		var p *policy.Policy
		if next, offered, p, err = e.nextRevision(ctx, tx, head, offer); err != nil {
			return err
		}
		if offer.Policy != nil {
			unchanged := offered.Digest == e.offered.Digest && !e.rejected && !offer.Insist && !offer.Newest
			if err := e.withdrawRejection(ctx, tx, unchanged); err != nil {
				return err
			}
		}
		if offer.Pin.Name != "" {
			if _, err := tx.Pin(ctx, offer.Pin.Name, offer.Pin.ID); err != nil {
				return err
			}
		}
		// Even the same policy is news if a control that awaits its deletion came back in between, switched off.
		letsGo := len(offer.LastModes) > 0 && next.Digest == offered.Digest
		if next.Digest == head.Digest && maps.Equal(next.Fingerprints, head.Fingerprints) && !letsGo {
			next = head
			return nil
		}
		next.Number, next.At = head.Number+1, time.Now().UTC()
		if letsGo {
			next.Source = offer.Source
			if err := lastModesBefore(next.Number).Put(ctx, tx, store.App, offer.LastModes); err != nil {
				return err
			}
		}
		if err := tx.AddRevision(ctx, next, p.Files); err != nil {
			return err
		}
		return PollAll(ctx, tx)
	})
	if err != nil {
		return head, err
	}
	if next.Number != head.Number {
		e.Log.Info().Int64("revision", next.Number).Str("source", next.Source).Msg("a new policy is in force")
	}
	ignored := offered.Digest != next.Digest
	if offer.Policy != nil && ignored && (offered.Digest != e.offered.Digest || !e.ignored) {
		e.Log.Warn().Int64("revision", next.Number).Str("source", offer.Source).
			Msg("this policy has been superseded, and is ignored; to go back to it, run `plumbline apply` or edit it")
	}
	e.offered = offered
	if offer.Policy != nil {
		e.ignored, e.rejected = ignored, false
	}
	return next, nil
}

// nextRevision takes from an offer each part that is news: the files, and each secret.
func (e *Engine) nextRevision(ctx context.Context, tx *store.Tx, head store.Revision, offer Offer) (next, offered store.Revision, p *policy.Policy, err error) {
	var history []store.Revision
	// What an earlier revision had is news only to a process that saw the present value change back to it.
	isNews := func(part func(store.Revision) string) bool {
		value := part(offered)
		if value == "" || value == part(head) {
			return false
		}
		if offer.Insist || part(head) == "" || part(e.offered) == part(head) {
			return true
		}
		if history == nil && err == nil {
			history, err = tx.Revisions(ctx)
		}
		return !slices.ContainsFunc(history, func(r store.Revision) bool { return part(r) == value })
	}

	next, offered = head, store.Revision{Digest: e.offered.Digest, Fingerprints: map[string]string{}}
	if offer.Policy != nil {
		offered.Digest = offer.Digest()
	}
	if offer.Policy != nil && (offer.Newest && offered.Digest != head.Digest || isNews(func(r store.Revision) string { return r.Digest })) {
		p, next.Digest, next.Entry, next.Source = offer.Policy, offered.Digest, offer.Policy.Name, offer.Source
	} else if err == nil {
		p, err = e.policyOf(ctx, tx.Queries, head)
	}
	if err != nil {
		return next, offered, nil, err
	}
	next.Fingerprints = map[string]string{}
	for _, name := range p.Secrets() {
		_, offered.Fingerprints[name] = e.secrets.lookUp(name)
		fingerprint := head.Fingerprints[name]
		if isNews(func(r store.Revision) string { return r.Fingerprints[name] }) {
			fingerprint = offered.Fingerprints[name]
		}
		if fingerprint != "" {
			next.Fingerprints[name] = fingerprint
		}
	}
	return next, offered, p, err
}

// Reject notes why the newest policy could not be loaded. The last good one stays in force.
func (e *Engine) Reject(ctx context.Context, fault error) error {
	e.publishing.Lock()
	defer e.publishing.Unlock()
	e.rejected = true
	return e.Store.Update(ctx, func(tx *store.Tx) error {
		if err := rejectionSeen.Put(ctx, tx, store.App, time.Now().UTC()); err != nil {
			return err
		}
		known, err := PolicyRejection.Get(ctx, tx.Queries, store.App)
		if known.Message == fault.Error() || err != nil {
			return err
		}
		rejection := Rejection{Message: fault.Error(), Since: cmp.Or(known.Since, time.Now().UTC())}
		return errors.Join(PolicyRejection.Put(ctx, tx, store.App, rejection), e.reportEverywhere(ctx, tx))
	})
}

// withdrawRejection follows a good policy. If this process's is unchanged, the bad one is on another replica's
// disk, and stands until that replica has gone silent.
func (e *Engine) withdrawRejection(ctx context.Context, tx *store.Tx, unchanged bool) error {
	known, err := PolicyRejection.Get(ctx, tx.Queries, store.App)
	if known.Message == "" || err != nil {
		return err
	}
	if seen, err := rejectionSeen.Get(ctx, tx.Queries, store.App); err != nil || unchanged && time.Since(seen) < 3*e.Poll {
		return err
	}
	return errors.Join(PolicyRejection.Delete(ctx, tx, store.App), e.reportEverywhere(ctx, tx))
}

// PollAll has the installations found again, and every org polled.
func PollAll(ctx context.Context, tx *store.Tx) error {
	orgs, err := tx.Orgs(ctx)
	items := []store.WorkItem{mark(store.App, taskInstallations, store.Routine)}
	for _, org := range orgs {
		items = append(items, Poll(org.ID))
	}
	if err != nil {
		return err
	}
	return tx.Enqueue(ctx, items...)
}

func digest(parts ...[]byte) string {
	hash := sha256.New()
	for _, part := range parts {
		hash.Write(part)
		hash.Write([]byte{0})
	}
	return hex.EncodeToString(hash.Sum(nil)[:16])
}
