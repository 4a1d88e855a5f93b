package store

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

// State is what is known of one control in one place: an org, or one of its repositories.
type State struct {
	Control string `json:"-"`
	Repo    int64  `json:"-"` // 0 for the org itself

	// Assessment is of the control's accepted version, and Candidate of its candidate.
	Assessment
	Candidate *Assessment `json:"proposal,omitempty"`

	// Resource is what the control made or adopted here.
	Resource string `json:"resource,omitempty"`
	// Unconfirmed is a create that may have made a resource whose id is not known.
	Unconfirmed *UnconfirmedCreate `json:"unconfirmed,omitempty"`
	// Writing is set between a write's intent and its outcome. If a crash leaves it set, the next status is journaled
	// even if it has not changed, since nothing else would say how the place stands.
	Writing bool `json:"writing,omitempty"`
	// ListAskedAt is when a change began to wait for the repositories to be listed again.
	ListAskedAt time.Time `json:"list_asked_at,omitzero"`
	// InLineHash is the fingerprint of what GitHub showed when no change was due.
	InLineHash string `json:"in_line,omitempty"`
	// WasOK is set once this version has been in line here. Since is when it last stopped being so.
	WasOK bool      `json:"was_ok,omitempty"`
	Since time.Time `json:"since,omitzero"`
	// InLineAt is a time at which it was in line: when it came to be so, or the last pass before a drift.
	InLineAt time.Time `json:"in_line_at,omitzero"`
	// TrustedSince is when REST last read the place, to within a day, or else when a batch first found it in line.
	TrustedSince time.Time `json:"trusted_since,omitzero"`
	// Unfixable is set while the place is as far in line as writes can bring it, but not wholly.
	Unfixable *Unfixable `json:"remnant,omitempty"`
	// Journaled is the last status that the journal has, or empty for ok.
	Journaled plan.Status `json:"journaled,omitempty"`
	// Recorded is a fingerprint of the grants that were last given to the journal.
	Recorded string `json:"recorded,omitempty"`
	// Restored has the numbers of the writes that a rollback has undone here.
	Restored []int64 `json:"restored,omitempty"`
	// Cause is the event behind the drift, until that is repaired.
	Cause Cause `json:"cause,omitzero"`
	// Approvals has who approved each change, and Retries how its attempts failed. Both are keyed by the change's digest.
	Approvals map[string]string `json:"approvals,omitempty"`
	Retries   map[string]Retry  `json:"setbacks,omitempty"`
	SlowDown  SlowDown          `json:"slow_down,omitzero"`
	// Repairs is only in states that an earlier release stored, which counted flapping by place.
	Repairs []time.Time `json:"repairs,omitempty"`
}

// SlowDown is a time in which a place is not repaired after an actor who keeps changing its control.
type SlowDown struct {
	// Actor is empty for changes by nobody known.
	Actor string    `json:"actor,omitempty"`
	From  time.Time `json:"from"`
	Until time.Time `json:"until"`
}

// UnconfirmedCreate is a create that was sent, and has had no answer.
type UnconfirmedCreate struct {
	At   time.Time       `json:"at"`
	Body json.RawMessage `json:"body"`
}

// Assessment is how one version of a control stands in one place.
type Assessment struct {
	// Version is the version's digest.
	Version string          `json:"version,omitempty"`
	Plan    plan.Plan       `json:"plan,omitzero"`
	Memory  json.RawMessage `json:"memory,omitempty"`
	// Unread is set if the place could not be read, so that Memory is from an earlier pass.
	Unread bool   `json:"unread,omitempty"`
	Impact Impact `json:"impact,omitzero"`
	// Lacks is set if the org's plan or the server lacks the feature here, so that nothing of the control is in place.
	Lacks bool `json:"lacks,omitempty"`
	// Match is set for a candidate. Ahead is set if the place has come to be as the candidate wants it, and stays so.
	Match Match `json:"match,omitempty"`
	Ahead bool  `json:"ahead,omitempty"`
	// AwaitsStage is set for a candidate whose changes here wait for a later stage.
	AwaitsStage bool `json:"awaits_stage,omitempty"`
	// Spared has the ids of the waived repositories to which the control was seen not to apply.
	Spared []int64 `json:"spared,omitempty"`

	// In the org: whether repositories must be scanned, whether their list was needed, and whether
	// the org's part is in line.
	PerRepo   bool `json:"per_repo,omitempty"`
	UsesRepos bool `json:"uses_repos,omitempty"`
	Settled   bool `json:"settled,omitempty"`
	// Whole is set if what is unsupported hides no change.
	Whole bool `json:"whole,omitempty"`
}

// Unfixable is what writes could not fix. Any other difference is new drift.
type Unfixable struct {
	// Fields are those that GitHub refused, and Findings is a digest of the rest.
	Fields   []string `json:"fields,omitempty"`
	Findings string   `json:"findings"`
}

// Impact is what counts toward a hold.
type Impact struct {
	// Repos counts the repositories on which something would change or go. Uncounted means that nobody can tell.
	Repos     int  `json:"repos,omitempty"`
	Uncounted bool `json:"uncounted,omitempty"`
	Deletes   bool `json:"deletes,omitempty"`
	Adopts    bool `json:"adopts,omitempty"`
	Subjects  bool `json:"subjects,omitempty"`
	Creates   bool `json:"creates,omitempty"`
	// Added counts the repositories that would newly come under the control, and Blocked those of Repos that would
	// take no push or merge any more.
	Added   int `json:"added,omitempty"`
	Blocked int `json:"blocked,omitempty"`
	// Roles counts the changes to who has which role in the org or its teams.
	Roles   int  `json:"roles,omitempty"`
	Grants  bool `json:"grants,omitempty"`
	Revokes bool `json:"revokes,omitempty"`
	// Losing has the ids of the people who would lose access. LosingUncounted means that there may be more.
	Losing          []int64 `json:"losing,omitempty"`
	LosingUncounted bool    `json:"losing_uncounted,omitempty"`
	// LostBefore, in a peak, has those who lost access by the rest of the rollout while this control could not be read.
	LostBefore []int64 `json:"lost_before,omitempty"`
	// AlwaysHeld is the reason of the first change that holds its rollout at any size.
	AlwaysHeld string `json:"always_held,omitempty"`
	// Waits is the hold of the first change, if that has one of its own.
	Waits string `json:"waits,omitempty"`
}

// Retry is a change that GitHub refused, or accepted to no effect.
type Retry struct {
	Count   int         `json:"count"`
	Until   time.Time   `json:"until,omitzero"`
	Status  plan.Status `json:"status,omitempty"`
	Message string      `json:"message,omitempty"`
	// Grants identifies the permissions that the App had. With others, the change is tried again at once.
	Grants string `json:"grants,omitempty"`
	// Failures counts the attempts that ended in a server error or without an answer.
	Failures int `json:"failures,omitempty"`
}

// Shown returns the plan that people should see: the one for the newest policy. Waiting for a stage hides no drift
// from the version that is enforced meanwhile.
func (s State) Shown() plan.Plan {
	if s.Candidate != nil && (!s.Candidate.AwaitsStage || s.Plan.Status().IsSettled()) {
		return s.Candidate.Plan
	}
	return s.Plan
}

// AsksForRepos reports, of a control's state in the org, whether either of its versions has to do with single repositories.
func (s State) AsksForRepos() bool { return s.PerRepo || s.Candidate != nil && s.Candidate.PerRepo }

// Tally counts the places where one control of one org has one status.
type Tally struct {
	Org     int64
	Control string
	Status  plan.Status
	Places  int
}

const selectStates = `SELECT control, repo, doc FROM states `

func stateColumns(s *State) []any { return []any{&s.Control, &s.Repo, asJSON(s)} }

// StatesAt returns the states of all controls in one place.
func (q Queries) StatesAt(ctx context.Context, org, repo int64) ([]State, error) {
	return all(ctx, q, stateColumns, selectStates+`WHERE org = $1 AND repo = $2`, org, repo)
}

// State returns one control's state in one place, which is blank if there is none.
func (q Queries) State(ctx context.Context, org int64, control string, repo int64) (State, error) {
	state, err := first(ctx, q, stateColumns, selectStates+`WHERE org = $1 AND control = $2 AND repo = $3`, org, control, repo)
	state.Control, state.Repo = control, repo
	return state, err
}

// EachState visits a control's states, the org's first. No connection is held while visit runs.
func (q Queries) EachState(ctx context.Context, org int64, control string, visit func(State) error) error {
	for after := int64(-1); ; {
		page, err := all(ctx, q, stateColumns,
			selectStates+`WHERE org = $1 AND control = $2 AND repo > $3 ORDER BY repo LIMIT 500`, org, control, after)
		if len(page) == 0 || err != nil {
			return err
		}
		for _, state := range page {
			if err := visit(state); err != nil {
				return err
			}
			after = state.Repo
		}
	}
}

// Current returns what was last found in an org, leaving out the repositories that are in line. It comes by control, and
// then by the repositories' ids. No connection is held while a place is visited.
func (q Queries) Current(ctx context.Context, org int64) plan.Stream {
	const pageSize = 500
	return func(visit func(plan.Plan) error) error {
		// The controls are read first: a hold is stored after its plan, so the states then have all that it holds.
		controls, err := q.Controls(ctx, org)
		if err != nil {
			return err
		}
		for last := (State{}); ; {
			page, err := all(ctx, q, stateColumns, selectStates+`WHERE org = $1 AND (control, repo) > ($2, $3)
				AND (repo = 0 OR status <> 'ok') ORDER BY control, repo`+atMost(pageSize), org, last.Control, last.Repo)
			for _, last = range page {
				if err == nil {
					err = last.present(controls)(visit)
				}
			}
			if len(page) < pageSize || err != nil {
				return err
			}
		}
	}
}

// present returns the state's plan as people are shown it, which is empty if its control is not among these.
func (s State) present(controls []Control) plan.Stream {
	i := slices.IndexFunc(controls, func(c Control) bool { return c.ID == s.Control })
	if i < 0 {
		return plan.Concat()
	}
	return new(controls[i].Present(s.Shown())).Stream()
}

// CurrentByName is [Queries.Current] by control, and then by the repositories' names. It keeps only the places in memory.
func (q Queries) CurrentByName(ctx context.Context, org int64) (plan.Stream, error) {
	controls, err := q.Controls(ctx, org)
	if err != nil {
		return nil, err
	}
	byControl := map[string][]plan.Place{}
	err = q.Current(ctx, org)(func(here plan.Plan) error {
		place := here.FirstPlace()
		byControl[place.Control] = append(byControl[place.Control], plan.Place{Repo: place.Repo, RepoID: place.RepoID})
		return nil
	})
	var pages []plan.Stream
	for _, id := range slices.Sorted(maps.Keys(byControl)) {
		// A state that has a repository's old name beside its new one is still read once.
		places := slices.CompactFunc(byControl[id], func(a, b plan.Place) bool { return a.RepoID == b.RepoID })
		slices.SortStableFunc(places, func(a, b plan.Place) int { return cmp.Compare(a.Repo, b.Repo) })
		for some := range slices.Chunk(places, 50) {
			pages = append(pages, q.currentIn(ctx, org, controls, id, some))
		}
	}
	return plan.Concat(pages...), err
}

// currentIn returns what was last found of one control in some places, in their order.
func (q Queries) currentIn(ctx context.Context, org int64, controls []Control, id string, places []plan.Place) plan.Stream {
	return func(visit func(plan.Plan) error) error {
		args := []any{org, id}
		for _, place := range places {
			args = append(args, place.RepoID)
		}
		byRepo := map[int64]State{}
		err := each(ctx, q, stateColumns, func(state State) { byRepo[state.Repo] = state }, selectStates+
			`WHERE org = $1 AND control = $2 AND (repo = 0 OR status <> 'ok') AND repo IN `+tuple(3, len(places)), args...)
		for _, place := range places {
			if err == nil {
				err = byRepo[place.RepoID].present(controls)(visit)
			}
		}
		return err
	}
}

// CurrentStatus is [Queries.Current] in memory. In a large org that is too slow for a write transaction.
func (q Queries) CurrentStatus(ctx context.Context, org int64) (plan.Plan, error) {
	return q.Current(ctx, org).Collect()
}

// OutOfLine returns the states of some repositories that a pass might repair, for one control or, given "", for any.
// Its cost does not grow with the org, so a write transaction can afford it.
func (q Queries) OutOfLine(ctx context.Context, org int64, control string, limit int) ([]State, error) {
	return all(ctx, q, stateColumns, selectStates+`WHERE org = $1 AND repo <> 0
		AND control IN (SELECT id FROM controls WHERE org = $1 AND (id = $2 OR $2 = ''))
		AND status IN ('drifted', 'held', 'unknown', 'waived')`+atMost(limit), org, control)
}

// Tallies counts places by control and status, in one org or, given [App], in all.
func (q Queries) Tallies(ctx context.Context, org int64) ([]Tally, error) {
	return all(ctx, q, func(t *Tally) []any { return []any{&t.Org, &t.Control, &t.Status, &t.Places} },
		`SELECT s.org, control, `+shownStatus+`, COUNT(*) FROM states s JOIN controls c ON c.org = s.org AND c.id = s.control
		WHERE `+inOrgOrAll("s.org", org)+` GROUP BY 1, 2, 3 ORDER BY 1, 2, 3`, org)
}

// InRepos reports whether a control has a state in any repository.
func (q Queries) InRepos(ctx context.Context, org int64, control string) (bool, error) {
	return q.anyState(ctx, org, control, `repo > 0`)
}

// ReposLag reports whether a control is not in line in some repository.
func (q Queries) ReposLag(ctx context.Context, org int64, control string) (bool, error) {
	return q.anyState(ctx, org, control, `repo > 0 AND status NOT IN ('ok', 'pending', 'waived')`)
}

// OwnsAnything reports whether a control has a resource anywhere in an org.
func (q Queries) OwnsAnything(ctx context.Context, org int64, control string) (bool, error) {
	return q.anyState(ctx, org, control, `resource <> ''`)
}

func (q Queries) anyState(ctx context.Context, org int64, control, condition string) (bool, error) {
	return first(ctx, q, oneColumn[bool],
		`SELECT EXISTS (SELECT 1 FROM states WHERE org = $1 AND control = $2 AND `+condition+`)`, org, control)
}

// PutState adds or replaces a state, unless its control has been forgotten.
func (tx *Tx) PutState(ctx context.Context, org int64, state State) error {
	shown, resource := state.Shown(), state.Resource
	if resource == "" && state.Unconfirmed != nil {
		resource = "unconfirmed" // so that [Queries.OwnsAnything] counts it
	}
	return tx.exec(ctx, `INSERT INTO states (org, control, repo, status, resource, doc)
		SELECT org, id, $3, $4, $5, $6 FROM controls WHERE org = $1 AND id = $2
		ON CONFLICT (org, control, repo) DO UPDATE SET status = excluded.status, resource = excluded.resource, doc = excluded.doc`,
		org, state.Control, state.Repo, string(shown.Status()), resource, asJSON(&state))
}

// ForgetJournaledStatuses has each status in an org that is not ok, and each repository's grants, journaled again after
// the next pass over its place.
func (tx *Tx) ForgetJournaledStatuses(ctx context.Context, org int64) error {
	states, err := all(ctx, tx.Queries, stateColumns,
		selectStates+`WHERE org = $1 AND (doc LIKE '%"journaled":%' OR doc LIKE '%"recorded":%')`, org)
	for _, state := range states {
		if err == nil {
			state.Journaled, state.Recorded = "", ""
			err = tx.PutState(ctx, org, state)
		}
	}
	return err
}

// DeleteState removes a control's state in one place.
func (tx *Tx) DeleteState(ctx context.Context, org int64, control string, repo int64) error {
	return tx.exec(ctx, `DELETE FROM states WHERE org = $1 AND control = $2 AND repo = $3`, org, control, repo)
}
