package control

import (
	"context"
	"encoding/json"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

// Descriptor is what the rest of the program knows of a kind.
type Descriptor struct {
	// Name is unique, and stored. The id of each of the kind's controls is Name, or starts with Name and a slash.
	Name string
	// Family groups the kinds that touch the same resources; they never run at once in one place.
	// An event or an audit entry has the whole family checked. It defaults to Name.
	Family string
	// Severity is that of the kind's controls, unless their `about` has one.
	Severity policy.Severity
	// Severities has the settings that matter more or less than that, by the first part of their paths.
	Severities map[string]policy.Severity
	// Deletes is set if a control that leaves the policy is deleted from GitHub.
	Deletes bool
	// LetsGo is set if a rollback does not delete what the kind has created, since people may have built on it.
	LetsGo bool
	// Lifts is set if a repository's waiver takes the control off there, and does not just stop repairs.
	// Such a kind is also a [Lifter].
	Lifts bool
	// EditsRepo is set if the kind manages a repository's Fields. They are read again after its writes and its events.
	EditsRepo bool
	// ChangesAccess is set if the kind's changes can have a [plan.Access]. Their rollouts are then measured together.
	ChangesAccess bool
	// Revokes is set if all that the kind writes is to revoke credentials. That waits for no stage.
	Revokes bool
	// ReadsRepo is set if the kind's result can depend on any field of a repository, even one that a listing leaves out.
	ReadsRepo bool
	// SweptSlowly is set if the kind takes a request for each repository, since no batch shows what it manages. Its family
	// is swept apart from the others, so that it does not delay them.
	SweptSlowly bool
	// RecordsAccess has the journal follow who has access to the repositories that it covers. Such a kind sets [Result.Grants].
	RecordsAccess bool
	// PendingIsDrift has the evidence show a pending place as drift, because it still lacks what the control asks for.
	PendingIsDrift bool
	// ReliesOn names another kind, if this one removes a protection because that kind's controls give it too.
	// An edit of those makes a new version of its own. See also [Target.ReliedOnIsWaived].
	ReliesOn string
	// NeedsGraphQL is set if REST cannot show what the kind manages, so that its controls are unknown without GraphQL.
	NeedsGraphQL bool
	// NoUndo says why this kind's changes cannot be undone, if they cannot.
	NoUndo string

	// Events lists the webhooks that tell of a change to what the kind manages.
	Events []Event
	// Audit lists the audit log's actions that do so. The first rule that fits an entry counts.
	Audit []AuditRule
}

// Event is a webhook that has a kind's controls checked, unless the App itself caused it.
type Event struct {
	Name string
	// With lists permissions, of which any one has the App subscribe, whatever controls the policy has.
	// If it is empty, the App subscribes when the policy has a control of the kind.
	With []string
	// IfMissing, if set, makes the subscription optional. It says what happens without it, as a clause.
	IfMissing string
	// Route reads a delivery. If it is nil, the controls are checked in the event's repository, or else in the org.
	Route func(action string, payload []byte) (Trigger, error)
	// RouteBySpecs takes the place of Route for an event that is frequent, and seldom of concern. It gets the specs of the
	// kind's controls in the org, and is not called if there are none.
	RouteBySpecs func(action string, payload []byte, specs []json.RawMessage) ([]Trigger, error)
}

// Trigger narrows the check that a delivery causes.
type Trigger struct {
	// Ignore is set if the delivery is of no concern to the kind.
	Ignore bool
	// InOrg is set if the org is to be checked, although the delivery names a repository.
	InOrg bool
	// Resource limits the check to the control that owns it.
	Resource string
	// Fields names the fields that were changed, so that the sender is blamed for no other.
	Fields []string
}

// AnyField is the Fields of an audit rule that explains every difference.
const AnyField = "*"

// AuditRule ties some of the audit log's actions to a kind.
type AuditRule struct {
	// Actions are separated by spaces. Each is a category, such as "repo", or a full name, such as "repo.access".
	Actions string
	// Fields, separated by spaces, are those whose drift such an entry explains. With none, it only causes a check.
	// "a.*" stands for all below a.
	Fields string
	// ResourceKey is the entry's key for the resource that was changed. NameKey is its key for the control's name.
	// A kind that has several controls in one place sets one of them.
	ResourceKey, NameKey string
	// OrgOnly is set if the rule does not fit an entry that names a repository.
	OrgOnly bool
	// InOrg, if set, recognizes an entry that is about the org although it names a repository.
	InOrg func(valueOf func(key string) string) bool
	// HasWebhook is set if an event tells of the same resource, so that the change has probably been repaired already.
	HasWebhook bool
}

// Selective is a kind whose controls concern only some repositories.
type Selective[S any] interface {
	// Covers reports whether a control selects a repository.
	Covers(spec S, repo Repo) (bool, error)
}

// PartlySelective is a Selective kind of which some controls concern the org as a whole.
type PartlySelective[S any] interface {
	HasSelection(spec S) bool
}

// Weakener is a kind that judges an edit of the policy by itself. Any other is judged by [Relaxed], with no rules.
type Weakener[S any] interface {
	// Weakens returns a sentence for each way in which after asks for less than before, whatever is on GitHub.
	Weakens(before, after S) []string
}

// Restorer is a kind whose controls state some fields and leave the others alone. A rollback gives those others the values
// that the journal has. It must not do so for a stated field: in a new repository, say, the edit's write also set the fields
// that the earlier policy asked for, and undoing those would take protection away.
type Restorer[S, M any] interface {
	// Unstated returns an update without the fields that the control states. Its Diff is empty if no field is left.
	// The change may also be a deletion. If the control declares what that would delete, Unstated returns the zero Change.
	Unstated(in Input[S, M], update plan.Change) plan.Change
}

// Bypassable is a kind whose controls GitHub enforces, with exceptions that an auditor must know of.
type Bypassable[S any] interface {
	// Enforcement gives the level [Active] if GitHub blocks what the control forbids.
	Enforcement(spec S) (level string, mayBypass []string)
}

// Active is the only level of enforcement that protects anything.
const Active = "active"

// Requirer is a kind that can tell an auditor what a control asks for.
type Requirer interface {
	// Requires returns a phrase for where the control applies, and then one for each rule.
	Requires(spec json.RawMessage) []string
}

// Lifter is a kind that can tell what a waiver has left in force.
type Lifter interface {
	// InForce names all of this kind that GitHub enforces on a repository, whoever made it.
	InForce(ctx context.Context, client *github.Client, org, repo string) (names []string, err error)
	// Rules returns the types of a control's rules. A waiver can lift one, and keep the others.
	Rules(spec json.RawMessage) []string
}

// Historian is a kind whose resources have a history of edits on GitHub.
type Historian interface {
	// History returns the latest edits of a resource. repo is empty for one of the org's.
	History(ctx context.Context, client *github.Client, org, repo, resource string) ([]Edit, error)
}

// Edit is one entry of a resource's history.
type Edit struct {
	// AccountID is zero for an actor that is no account, such as a deploy key.
	AccountID int64
	At        time.Time
}

// As returns a driver's kind as one of the optional interfaces that take no spec, such as importer.Importer.
func As[T any](d Driver) (T, bool) {
	kind, is := d.unwrap().(T)
	return kind, is
}

// KindOf finds the kind of a control by its id. The kind may be unknown if a newer release stored the id.
func KindOf(kinds []Driver, id string) (kind Driver, known bool) {
	prefix, _, _ := strings.Cut(id, "/")
	for _, kind := range kinds {
		if name := kind.Describe().Name; name == id || name == prefix {
			return kind, true
		}
	}
	return nil, false
}

// LifterOf returns the kind of a control if a repository's waiver lifts it.
func LifterOf(kinds []Driver, id string) (lifter Lifter, lifts bool) {
	kind, known := KindOf(kinds, id)
	if !known || !kind.Describe().Lifts {
		return nil, false
	}
	return As[Lifter](kind)
}

func (d driver[S, M, L]) unwrap() any { return d.kind }

func (d driver[S, M, L]) Covers(spec json.RawMessage, repo Repo) (bool, error) {
	if covers := d.Selection(spec); covers != nil {
		return covers(repo)
	}
	return true, nil
}

func (d driver[S, M, L]) Selection(raw json.RawMessage) func(Repo) (bool, error) {
	selective, is := d.kind.(Selective[S])
	if !is {
		return nil
	}
	var spec S
	if err := decode(raw, &spec); err != nil {
		return func(Repo) (bool, error) { return false, err }
	}
	if partly, is := d.kind.(PartlySelective[S]); is && !partly.HasSelection(spec) {
		return nil
	}
	return func(repo Repo) (bool, error) { return selective.Covers(spec, repo) }
}

func (d driver[S, M, L]) Weakens(before, after json.RawMessage) []string {
	var had, has S
	weakener, is := d.kind.(Weakener[S])
	if !is || decode(before, &had) != nil || decode(after, &has) != nil {
		return Relaxed(before, after, nil)
	}
	return weakener.Weakens(had, has)
}

func (d driver[S, M, L]) Unstated(raw RawInput, change plan.Change) plan.Change {
	restorer, is := d.kind.(Restorer[S, M])
	if !is || change.Action != plan.Update && change.Action != plan.Delete {
		return change
	}
	subject, err := d.decode(raw)
	if err != nil {
		return change
	}
	rest := restorer.Unstated(subject, change)
	if change.Action == plan.Delete && rest.Action != "" {
		// A deletion is made whole or not at all.
		return change
	}
	return rest
}

func (d driver[S, M, L]) Enforcement(raw json.RawMessage) (level string, mayBypass []string) {
	var spec S
	bypassable, is := d.kind.(Bypassable[S])
	if !is || decode(raw, &spec) != nil {
		return "", nil
	}
	return bypassable.Enforcement(spec)
}
