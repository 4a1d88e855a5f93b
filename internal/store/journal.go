package store

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/roles"
)

// EntryType says what a journal entry records.
type EntryType string

// The types of entry.
const (
	Intent        EntryType = "intent"      // Change is about to be sent
	Outcome       EntryType = "outcome"     // Result is what became of the intent numbered Ref
	Attribution   EntryType = "attribution" // Cause is who made the drift that the entry numbered Ref found or repaired
	Adopted       EntryType = "adopted"     // the control took over Resource, which needed no change
	Accepted      EntryType = "accepted"    // Version is now what repairs restore
	Held          EntryType = "held"        // Version waits for `apply`
	Released      EntryType = "released"    // the control, or with none the org, is no longer managed
	StatusChanged EntryType = "status"      // the place's Status changed
	Confirmed     EntryType = "confirmed"   // By let the place's repository hold the report, or add rulesets for the org
	Excepted      EntryType = "exception"   // a waiver or pause was asked for, approved, started or ended
	Alerted       EntryType = "alert"       // the audit log's entry in Cause, with the id Resource, matched the alerts in Message
	Unwatched     EntryType = "unwatched"   // the org was not read from Since until now; Message says why

	StageChanged     EntryType = "stage"     // the staged rollout of Revision moved; Message says where it stands
	SelectionChanged EntryType = "selection" // a control's coverage of some repositories changed, as Selection says
	RepoChanged      EntryType = "repo"      // repositories came, went, were renamed or made public, as Repos says
	AccessChanged    EntryType = "access"    // the grants of the repository, or of the org, were found changed by Access
	Bypassed         EntryType = "bypass"    // the push in Bypass went past the rules that it names
	Found            EntryType = "finding"   // a place that had drifted already has more drift

	// These are in the App's own journal.
	InstallationChanged EntryType = "installation"    // Installation says how, and in which org
	PolicyInForce       EntryType = "policy"          // Revision, whose source is Resource, is in force
	PolicyRejected      EntryType = "policy_rejected" // Message says why the newest policy could not be loaded
)

// Reason says why a change was made.
type Reason string

// The reasons.
const (
	ForRepair  Reason = "repair"
	ForRollout Reason = "rollout"
	ForUpkeep  Reason = "upkeep" // nobody edited anything: a secret was rotated, or a list of ids follows the repositories
	ForApply   Reason = "apply"
	ForWaiver  Reason = "waiver"
	ForUndo    Reason = "undo"
	// ForRollback takes the place of ForRollout and ForApply in a write that takes back an edit of the policy.
	ForRollback Reason = "rollback"
)

// Reasons lists them all.
func Reasons() []Reason {
	return []Reason{ForRepair, ForRollout, ForUpkeep, ForApply, ForWaiver, ForUndo, ForRollback}
}

// ParseReason returns the reason with a name, or none for an empty name. Its error follows the name of the input.
func ParseReason(name string) (Reason, error) {
	var names []string
	for _, reason := range Reasons() {
		names = append(names, string(reason))
	}
	if name != "" && !slices.Contains(names, name) {
		return "", errors.New("must be one of " + strings.Join(names, ", "))
	}
	return Reason(name), nil
}

// Result is what became of a write.
type Result string

// The results. An unconfirmed write may have happened.
const (
	Applied     Result = "applied"
	Refused     Result = "refused"
	Unconfirmed Result = "unconfirmed"
)

// Entry is one entry of an org's journal. Entries are never changed; each one's hash covers the one before.
type Entry struct {
	OrgID int64     `json:"org_id"`
	Seq   int64     `json:"seq"`
	At    time.Time `json:"at"`
	Type  EntryType `json:"type"`
	plan.Place
	Ref      int64 `json:"ref,omitempty"`
	Revision int64 `json:"revision,omitempty"`

	Change *plan.Change `json:"change,omitempty"`
	Reason Reason       `json:"reason,omitempty"`
	// Cause is the event behind the drift, and Since when the drift was first seen.
	Cause Cause     `json:"cause,omitzero"`
	Since time.Time `json:"since,omitzero"`
	// Hint is set on a drift that no event explained.
	Hint *AttributionHint `json:"lead,omitempty"`
	// InLineAt is on a status other than ok. Whatever differs may have stood since then. It is zero if that is not known.
	InLineAt time.Time `json:"in_line_at,omitzero"`
	// Adds has the ids that upkeep adds to a list of repositories in the org.
	Adds []int64 `json:"adds,omitempty"`
	// Repairs is set on an approved write that ends a drift.
	Repairs bool `json:"repairs,omitempty"`
	// By is the person who asked for what is recorded.
	By string `json:"by,omitempty"`
	// Undoes is the number of the intent whose inverse this one is.
	Undoes int64 `json:"undoes,omitempty"`

	Result    Result      `json:"result,omitempty"`
	Resource  string      `json:"resource,omitempty"`
	Version   *Version    `json:"version,omitempty"`
	Status    plan.Status `json:"status,omitempty"`
	Exception *Exception  `json:"exception,omitempty"`
	Bypass    *Bypass     `json:"bypass,omitempty"`
	Message   string      `json:"message,omitempty"`
	// Controls has the ids of those that a staged rollout changes.
	Controls []string `json:"controls,omitempty"`

	// Halted is set if a staged rollout has stopped, and waits for someone.
	Halted bool `json:"halted,omitempty"`

	Selection *SelectionChange `json:"selection,omitempty"`
	Repos     *RepoChange      `json:"repos,omitempty"`

	// Findings and Differs, the paths of fields, are the drift that is new in the place.
	Differs      []string            `json:"differs,omitempty"`
	Findings     []plan.Finding      `json:"findings,omitempty"`
	Installation *InstallationChange `json:"installation,omitempty"`

	// Read is a place's grants as they were just read. [Tx.Append] turns it into Access, and adds no entry if nothing is new.
	Read   *roles.Record `json:"-"`
	Access *AccessChange `json:"access,omitempty"`
}

// AttributionHint narrows down the search for who caused a drift.
type AttributionHint struct {
	// InLineAt is a time at which the place was still in line.
	InLineAt time.Time `json:"in_line_at"`
	Resource string    `json:"resource,omitempty"`
	Fields   []string  `json:"fields,omitempty"`
}

type journalHead struct {
	seq  int64
	hash string
}

func (q Queries) journalHead(ctx context.Context, org int64) (journalHead, error) {
	return first(ctx, q, func(h *journalHead) []any { return []any{&h.seq, &h.hash} },
		`SELECT seq, hash FROM journal_heads WHERE org = $1`, org)
}

func chain(previous, doc string) string {
	sum := sha256.Sum256([]byte(previous + doc))
	return hex.EncodeToString(sum[:])
}

// Append adds an entry to an org's journal, and returns its number.
func (tx *Tx) Append(ctx context.Context, org int64, entry Entry) (int64, error) {
	head, err := tx.journalHead(ctx, org)
	if err != nil {
		return 0, err
	}
	if entry.Read != nil {
		if entry.Access, err = tx.takeAccess(ctx, org, entry); entry.Access == nil || err != nil {
			return 0, err
		}
	}
	entry.OrgID, entry.Seq, entry.At = org, head.seq+1, time.Now().UTC().Truncate(time.Millisecond)
	if entry.Change != nil {
		if entry.Change, err = tx.shorten(ctx, org, entry.Seq, *entry.Change); err != nil {
			return 0, err
		}
	}
	doc, err := json.Marshal(entry)
	if err != nil {
		return 0, err
	}
	hash := chain(head.hash, string(doc))
	err = tx.exec(ctx, `INSERT INTO journal (org, seq, at, type, control, ref, doc, hash) VALUES ($1, $2, $3, $4, $5, $6, $7, $8)`,
		org, entry.Seq, millis(entry.At), string(entry.Type), entry.Control, entry.Ref, string(doc), hash)
	if err == nil {
		err = tx.numberEntries(ctx, org)
	}
	if err != nil {
		return 0, err
	}
	return entry.Seq, tx.exec(ctx, `INSERT INTO journal_heads (org, seq, hash) VALUES ($1, $2, $3)
		ON CONFLICT (org) DO UPDATE SET seq = excluded.seq, hash = excluded.hash`, org, entry.Seq, hash)
}

// Entries returns journal entries, the newest first.
func (q Queries) Entries(ctx context.Context, f Filter) ([]Entry, error) {
	where, args := f.where()
	order := ` ORDER BY at DESC, org, seq DESC`
	if len(f.Orgs) == 1 {
		order = ` ORDER BY seq DESC`
	}
	return all(ctx, q, oneDocument[Entry], `SELECT doc FROM journal j WHERE `+where+order+f.window(), args...)
}

// JournaledControls returns the ids of the controls that some orgs' journals mention. No orgs stands for all.
func (q Queries) JournaledControls(ctx context.Context, orgs ...int64) ([]string, error) {
	where, args := Filter{Orgs: orgs}.where()
	return all(ctx, q, oneColumn[string],
		`SELECT DISTINCT control FROM journal j WHERE control <> '' AND `+where+` ORDER BY control`, args...)
}

// Journal streams an org's entries that have a higher number than after, the oldest first.
func (q Queries) Journal(ctx context.Context, org, after int64) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		for row, err := range q.journalRows(ctx, org, after) {
			var entry Entry
			if err == nil {
				err = json.Unmarshal([]byte(row.doc), &entry)
			}
			if !yield(entry, err) {
				return
			}
		}
	}
}

// SeqBefore returns a number that all of an org's entries from a time on exceed.
func (q Queries) SeqBefore(ctx context.Context, org int64, at time.Time) (int64, error) {
	return first(ctx, q, oneColumn[int64],
		`SELECT seq FROM journal WHERE org = $1 AND `+unindexed(`at < $2`)+` ORDER BY seq DESC LIMIT 1`, org, millis(at))
}
