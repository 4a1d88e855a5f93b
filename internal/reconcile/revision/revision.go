// Package revision keeps track of which policy, and which values of its secrets, are in force. Each change to either is
// stored as a numbered revision, so that all processes that share a store agree.
package revision

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// ErrNoPolicy means that the store has no revision yet.
var ErrNoPolicy = errors.New("no valid policy has been loaded yet")

// ErrUpgrade is wrapped in the error for a stored revision that this build cannot read.
var ErrUpgrade = errors.New("upgrade it")

// LoadedPolicy is a policy as one process read it from its source. [Manager.Publish] decides whether it comes into
// force.
type LoadedPolicy struct {
	// Policy is nil to keep the policy in force, and publish only this process's secrets.
	Policy *policy.Policy
	Source string
	// Pull is the pull request that led to this policy from the one whose digest is PullBase, if that is known.
	Pull     *store.PullRequest
	PullBase string
	// Insist brings back even a policy or secret that a later revision has superseded.
	Insist bool
	// Newest is like Insist, but for the policy alone. It is set when the source knows that there is no later policy.
	Newest bool
	// Pin, if it has a name, is stored with the policy.
	Pin store.Pin
	// LastModes come from the commits between the policy in force and this one.
	LastModes LastModes
	// Rollback is set if the policy comes from [Manager.Earlier].
	Rollback *store.Rollback
}

// Digest identifies the loaded policy, in the same way as the digest of a [store.Revision].
func (o LoadedPolicy) Digest() string {
	return plan.Hash(control.JSON(o.Policy.Files), []byte(o.Policy.Name))
}

// Rejection is why the newest policy could not be loaded.
type Rejection struct {
	Message string    `json:"message"`
	Since   time.Time `json:"since"`
	// Lines are some of those that the message names.
	Lines []QuotedLine `json:"lines,omitempty"`
}

// QuotedLine is a line of a policy that could not be loaded.
type QuotedLine struct {
	File string `json:"file"`
	Line int    `json:"line"`
	Text string `json:"text"`
}

// InvalidError is the error for a policy that was read, and has faults.
type InvalidError struct{ Problems policy.Problems }

func (e InvalidError) Error() string { return fmt.Sprint(e.Problems.Err()) }

func linesOf(fault error) (lines []QuotedLine) {
	invalid, _ := errors.AsType[InvalidError](fault)
	for _, problem := range invalid.Problems {
		if problem.Quote != "" {
			lines = append(lines, QuotedLine{problem.File, problem.Line, problem.Quote})
		}
	}
	return slices.Compact(lines)
}

// PolicyRejection is the App's note of why the newest policy was rejected. It is blank while that policy is in force.
const PolicyRejection store.Note[Rejection] = "policy_rejection"

// maxJournaledFault is how many characters of a rejection the journal keeps.
const maxJournaledFault = 2000

// rejectionSeen is when a server last failed to load the newest policy.
const rejectionSeen store.Note[time.Time] = "policy_rejection_seen"

// Reader is the part of a [Manager] that cannot change the policy in force.
type Reader interface {
	Policy(context.Context) (store.Revision, *policy.Policy, error)
}

// Manager keeps the policy in force, and makes new revisions of it. It is safe for concurrent use.
type Manager struct {
	store *store.Store
	log   zerolog.Logger
	poll  time.Duration
	// refreshReports is called when the newest policy has been rejected or rolled back, and when that has ended.
	refreshReports func(context.Context, *store.Tx) error

	secrets *vault
	policy  atomic.Pointer[cachedPolicy]

	publishing sync.Mutex
	// local has the digests of the policy and the secrets that this process last tried to publish.
	local store.Revision
	// ignored is set if another policy stayed in force then. rejected is set if this process has loaded a bad one since.
	ignored, rejected bool
}

const fingerprintKey store.Note[[]byte] = "fingerprint_key"

// NewManager returns the manager of a store's revisions. The first one also stores the key to the secrets' fingerprints.
func NewManager(ctx context.Context, s *store.Store, log zerolog.Logger, poll time.Duration,
	refreshReports func(context.Context, *store.Tx) error,
) (*Manager, error) {
	m := &Manager{store: s, log: log, poll: poll, refreshReports: refreshReports, secrets: &vault{}}
	return m, s.Update(ctx, func(tx *store.Tx) (err error) {
		m.secrets.key, err = fingerprintKey.Get(ctx, tx.Queries, store.App)
		if m.secrets.key != nil || err != nil {
			return err
		}
		m.secrets.key = []byte(rand.Text())
		return fingerprintKey.Put(ctx, tx, store.App, m.secrets.key)
	})
}

type cachedPolicy struct {
	digest string
	*policy.Policy
}

// Policy returns the revision in force, and its policy.
func (m *Manager) Policy(ctx context.Context) (store.Revision, *policy.Policy, error) {
	head, err := m.store.Head(ctx)
	if err != nil {
		return head, nil, err
	}
	p, err := m.PolicyOf(ctx, m.store.Queries, head)
	return head, p, err
}

// PolicyOf is like [Manager.ReadRevision], but caches the result. Use it for the revision in force.
func (m *Manager) PolicyOf(ctx context.Context, q store.Queries, rev store.Revision) (*policy.Policy, error) {
	p, err := m.ReadRevision(ctx, q, rev)
	if err == nil {
		m.policy.Store(&cachedPolicy{rev.Digest, p})
	}
	return p, err
}

// ReadRevision returns a revision's policy. The error wraps [ErrUpgrade] if this build cannot read it.
func (m *Manager) ReadRevision(ctx context.Context, q store.Queries, rev store.Revision) (*policy.Policy, error) {
	if rev.Number == 0 {
		return nil, ErrNoPolicy
	}
	if loaded := m.policy.Load(); loaded != nil && loaded.digest == rev.Digest {
		return loaded.Policy, nil
	}
	files, err := q.RevisionFiles(ctx, rev.Number)
	if err != nil {
		return nil, err
	}
	p, problems := policy.LoadFiles(files, rev.Entry)
	if p == nil {
		return nil, fmt.Errorf("this build cannot read revision %d of the policy; %w: %w",
			rev.Number, ErrUpgrade, problems.Err())
	}
	return p, nil
}

// Publish stores a loaded policy and this process's secrets as a new revision, if either is new, and enqueues a poll of
// every org. It returns the revision in force.
func (m *Manager) Publish(ctx context.Context, loaded LoadedPolicy) (store.Revision, error) {
	m.publishing.Lock()
	defer m.publishing.Unlock()
	var head, next, local store.Revision
	err := m.store.Update(ctx, func(tx *store.Tx) (err error) {
		if head, err = tx.Head(ctx); err != nil {
			return err
		}
		var p *policy.Policy
		if next, local, p, err = m.nextRevision(ctx, tx, head, loaded); err != nil {
			return err
		}
		withdrawn := false
		if loaded.Policy != nil {
			unchanged := local.Digest == m.local.Digest && !m.rejected && !loaded.Insist && !loaded.Newest
			if withdrawn, err = m.withdrawRejection(ctx, tx, unchanged); err != nil {
				return err
			}
		}
		if loaded.Pin.Name != "" {
			if _, err := tx.Pin(ctx, loaded.Pin.Name, loaded.Pin.ID); err != nil {
				return err
			}
		}
		// Even an unchanged policy needs a revision if a commit in between brought back, switched off, a control that is
		// waiting to be deleted. That control must now be left alone.
		letsGo := len(loaded.LastModes) > 0 && next.Digest == local.Digest
		endsRollback := next.Rollback != head.Rollback
		if next.Digest == head.Digest && maps.Equal(next.Fingerprints, head.Fingerprints) && !letsGo && !endsRollback {
			if next = head; withdrawn {
				return tx.JournalPolicy(ctx, head)
			}
			return nil
		}
		if endsRollback {
			if err := m.refreshReports(ctx, tx); err != nil {
				return err
			}
		}
		next.Number, next.At, next.Pull = head.Number+1, time.Now().UTC(), nil
		if next.Digest != head.Digest && loaded.PullBase == head.Digest {
			next.Pull = loaded.Pull
		}
		if letsGo {
			next.Source = loaded.Source
			if err := LastModesBefore(next.Number).Put(ctx, tx, store.App, loaded.LastModes); err != nil {
				return err
			}
		}
		return putInForce(ctx, tx, next, p)
	})
	if err != nil {
		return head, err
	}
	if next.Number != head.Number {
		m.log.Info().Int64("revision", next.Number).Str("source", next.Source).Msg("a new policy is in force")
	}
	ignored := local.Digest != next.Digest
	if loaded.Policy != nil && ignored && (local.Digest != m.local.Digest || !m.ignored) {
		why := "this policy has been superseded, and is ignored; to go back to it, run `plumbline apply` or edit it"
		if next.Refuses(local.Digest) {
			why = "this policy has been rolled back, and is ignored until it is edited"
		}
		m.log.Warn().Int64("revision", next.Number).Str("source", loaded.Source).Msg(why)
	}
	m.local = local
	if loaded.Policy != nil {
		m.ignored, m.rejected = ignored, false
	}
	return next, nil
}

// putInForce stores a revision. Its new routes start here, so that they get all that follows from it and nothing earlier.
func putInForce(ctx context.Context, tx *store.Tx, next store.Revision, p *policy.Policy) error {
	var routes []string
	for _, route := range p.Notify {
		routes = append(routes, route.Name)
	}
	return errors.Join(tx.AddRevision(ctx, next, p.Files), tx.SetRoutes(ctx, routes), tx.JournalPolicy(ctx, next),
		work.PollAll(ctx, tx))
}

// nextRevision returns head updated with each part that is new: the policy's files, and each secret. local has this
// process's own digests, and p is the policy of next.
func (m *Manager) nextRevision(ctx context.Context, tx *store.Tx, head store.Revision, loaded LoadedPolicy) (
	next, local store.Revision, p *policy.Policy, err error,
) {
	var history []store.Revision
	// A value that an earlier revision had counts as new only if this process saw the present value change back to it.
	// Otherwise a replica with stale files would undo a newer policy.
	isNews := func(part func(store.Revision) string) bool {
		value := part(local)
		if value == "" || value == part(head) {
			return false
		}
		if loaded.Insist || part(head) == "" || part(m.local) == part(head) {
			return true
		}
		if history == nil && err == nil {
			history, err = tx.Revisions(ctx)
		}
		return !slices.ContainsFunc(history, func(r store.Revision) bool { return part(r) == value })
	}

	next, local = head, store.Revision{Digest: m.local.Digest, Fingerprints: map[string]string{}}
	if loaded.Policy != nil {
		local.Digest = loaded.Digest()
		next.Rollback = m.afterRevert(head, loaded, local.Digest)
	}
	digestOf := func(r store.Revision) string { return r.Digest }
	if loaded.Policy != nil && !head.Refuses(local.Digest) && (loaded.Newest && local.Digest != head.Digest || isNews(digestOf)) {
		p, next.Digest, next.Entry, next.Source = loaded.Policy, local.Digest, loaded.Policy.Name, loaded.Source
		next.Rollback = nil
	} else if err == nil {
		p, err = m.PolicyOf(ctx, tx.Queries, head)
	}
	if err != nil {
		return next, local, nil, err
	}
	next.Fingerprints = map[string]string{}
	for _, name := range p.Secrets() {
		_, local.Fingerprints[name] = m.secrets.lookUp(name)
		fingerprint := head.Fingerprints[name]
		if isNews(func(r store.Revision) string { return r.Fingerprints[name] }) {
			fingerprint = local.Fingerprints[name]
		}
		if fingerprint != "" {
			next.Fingerprints[name] = fingerprint
		}
	}
	return next, local, p, err
}

// Reject notes why the newest policy could not be loaded. The last good one stays in force.
func (m *Manager) Reject(ctx context.Context, fault error) error {
	m.publishing.Lock()
	defer m.publishing.Unlock()
	m.rejected = true
	return m.store.Update(ctx, func(tx *store.Tx) error {
		if err := rejectionSeen.Put(ctx, tx, store.App, time.Now().UTC()); err != nil {
			return err
		}
		known, err := PolicyRejection.Get(ctx, tx.Queries, store.App)
		if known.Message == fault.Error() || err != nil {
			return err
		}
		rejection := Rejection{Message: fault.Error(), Since: cmp.Or(known.Since, time.Now().UTC()), Lines: linesOf(fault)}
		entry := store.Entry{Type: store.PolicyRejected, Message: prose.Cut(fault.Error(), maxJournaledFault)}
		_, err = tx.Append(ctx, store.App, entry)
		return errors.Join(err, PolicyRejection.Put(ctx, tx, store.App, rejection), m.refreshReports(ctx, tx))
	})
}

// withdrawRejection clears the rejection after a good policy was loaded. If this process's policy is unchanged, the bad
// one is on another replica's disk, so the rejection stays until nobody has reported it for three polls.
func (m *Manager) withdrawRejection(ctx context.Context, tx *store.Tx, unchanged bool) (withdrawn bool, _ error) {
	known, err := PolicyRejection.Get(ctx, tx.Queries, store.App)
	if known.Message == "" || err != nil {
		return false, err
	}
	seen, err := rejectionSeen.Get(ctx, tx.Queries, store.App)
	if err != nil || unchanged && time.Since(seen) < 3*m.poll {
		return false, err
	}
	return true, errors.Join(PolicyRejection.Delete(ctx, tx, store.App), m.refreshReports(ctx, tx))
}

// LastModes has the modes that removed controls last had in commits that never came into force, by the ids of the
// org and the control. Such a mode can only keep a control from being deleted: it never raises the one in force.
type LastModes map[int64]map[string]policy.Mode

// LastModesBefore is the App's note on the commits between a revision and the one before it.
func LastModesBefore(rev int64) store.Note[LastModes] {
	return store.Note[LastModes]("last_modes/" + strconv.FormatInt(rev, 10))
}
