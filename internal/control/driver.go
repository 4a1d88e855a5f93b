package control

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

// A kind's own types, as the loop holds and stores them.
type (
	RawDeclared = Declared[json.RawMessage]
	RawInput    = Input[json.RawMessage, json.RawMessage]
	RawResult   = Result[json.RawMessage]
	// RawApplied's Live is the result for the new state.
	RawApplied = Applied[json.RawMessage, RawResult]
)

// Driver is a Kind with its types erased, so that the loop can hold a list of them.
type Driver interface {
	Describe() Descriptor
	Declared(org *policy.Org) []RawDeclared
	// Covers is true of every repository if the control has no selection.
	Covers(spec json.RawMessage, repo Repo) (bool, error)
	// Selection returns nil if the control concerns the org as a whole.
	Selection(spec json.RawMessage) (covers func(Repo) (bool, error))
	// Explain is Selection, with the reason as a clause. orgMemory may be nil.
	Explain(spec, orgMemory json.RawMessage) func(Repo) (covered bool, why string, err error)
	Weakens(before, after json.RawMessage) []string
	Unstated(subject RawInput, change plan.Change) plan.Change
	Enforcement(spec json.RawMessage) (level string, mayBypass []string)
	Evaluate(ctx context.Context, clients *Clients, subject RawInput) (RawResult, error)
	Apply(ctx context.Context, clients *Clients, subject RawInput, change plan.Change) (RawApplied, error)
	RawBatcher
	RawBatchReader
	unwrap() any
}

// Drive returns the driver for a kind.
func Drive[S, M, L any](kind Kind[S, M, L]) Driver {
	descriptor := kind.Describe()
	descriptor.Family = cmp.Or(descriptor.Family, descriptor.Name)
	return driver[S, M, L]{kind, &descriptor}
}

type driver[S, M, L any] struct {
	kind       Kind[S, M, L]
	descriptor *Descriptor
}

func (d driver[S, M, L]) Describe() Descriptor { return *d.descriptor }

func (d driver[S, M, L]) Declared(org *policy.Org) []RawDeclared {
	var all []RawDeclared
	for _, c := range d.kind.Declared(org) {
		all = append(all, RawDeclared{
			ID: c.ID, Mode: c.Mode, Spec: JSON(c.Spec), Needs: c.Needs, Warnings: c.Warnings, Secrets: c.Secrets,
		})
	}
	return all
}

func (d driver[S, M, L]) Evaluate(ctx context.Context, clients *Clients, raw RawInput) (RawResult, error) {
	subject, err := d.decode(raw)
	if err != nil {
		return RawResult{}, err
	}
	live, err := d.kind.Read(ctx, clients, subject)
	if err != nil {
		return RawResult{}, err
	}
	result := d.diff(subject, live)
	if err := raw.holdLatecomers(ctx, clients.Pins, result.Changes); err != nil {
		return RawResult{}, err
	}
	return result, nil
}

func (d driver[S, M, L]) Apply(ctx context.Context, clients *Clients, raw RawInput, change plan.Change) (RawApplied, error) {
	subject, err := d.decode(raw)
	if err != nil {
		return RawApplied{}, err
	}
	if err := raw.acceptLatecomers(ctx, clients.Pins, change); err != nil {
		return RawApplied{}, err
	}
	outcome, err := d.kind.Apply(ctx, clients, subject, change)
	if err != nil {
		return RawApplied{}, err
	}
	result := RawApplied{Resource: outcome.Resource, Memory: JSON(outcome.Memory), Note: outcome.Note, Relist: outcome.Relist}
	if outcome.Live != nil {
		subject.Resource, subject.Memory = outcome.Resource, outcome.Memory
		result.Live = new(d.diff(subject, *outcome.Live))
		if raw.holdLatecomers(ctx, clients.Pins, result.Live.Changes) != nil {
			// The write has been made, so this is not its failure. The loop reads again.
			result.Live = nil
		}
	}
	return result, nil
}

func (d driver[S, M, L]) diff(subject Input[S, M], live L) RawResult {
	v := d.kind.Diff(subject, live)
	if subject.Awaits != "" {
		v.Findings = append(v.Findings, Kept(subject.Awaits))
	}
	place := subject.Place()
	for i := range v.Changes {
		change := &v.Changes[i]
		change.Place, change.Mode = place, string(subject.Mode)
		change.Tightens = change.Tightens || change.Action == plan.Create && len(change.Access) == 0
		change.Warnings = append(change.Warnings, newAdmins(*change)...)
		if change.Action == plan.Delete {
			change.Risk = plan.Removes
		}
	}
	holdRemovals(subject.Target, v.Changes)
	for i := range v.Findings {
		v.Findings[i].Place = place
	}
	if v.OIDCSubject != nil {
		v.OIDCSubject.Place = place
	}
	return WithMemory(v, JSON(v.Memory))
}

// WithMemory returns a result with a memory of another type.
func WithMemory[From, To any](v Result[From], memory To) Result[To] {
	return Result[To]{
		Changes: v.Changes, Findings: v.Findings, Memory: memory, Resource: v.Resource,
		Displaces: v.Displaces, Whole: v.Whole, PerRepo: v.PerRepo, Reach: v.Reach, Skip: v.Skip,
		OIDCSubject: v.OIDCSubject, Recheck: v.Recheck, JustEdited: v.JustEdited,
		Effect: v.Effect, Spared: v.Spared, Observed: v.Observed, Grants: v.Grants,
	}
}

// Kept is the finding for a control that has left the policy, and awaits a successor.
func Kept(successor string) plan.Finding {
	return plan.Finding{Status: plan.Drifted, Message: "This has left the policy, and is kept until " +
		successor + " is in line here. To delete it sooner, set that control's mode to `report`."}
}

func (d driver[S, M, L]) decode(raw RawInput) (Input[S, M], error) {
	subject := Input[S, M]{Target: raw.Target}
	err := errors.Join(
		decode(raw.Spec, &subject.Spec),
		decode(raw.Memory, &subject.Memory),
		decode(raw.OrgMemory, &subject.OrgMemory),
	)
	if err != nil {
		return subject, fmt.Errorf("the stored state of %s: %w", raw.ID, err)
	}
	return subject, nil
}

func decode[T any](raw json.RawMessage, into *T) error {
	if len(raw) == 0 {
		return nil
	}
	return json.Unmarshal(raw, into)
}

// Place returns where the subject is.
func (t Target) Place() plan.Place {
	place := plan.Place{Org: t.Org.Login, Control: t.ID}
	if t.Repo != nil {
		place.Repo, place.RepoID = t.Repo.Name, t.Repo.ID
	}
	return place
}

// Path returns the subject's place in GitHub's API: the org, or the repository.
func (t Target) Path() string {
	if t.Repo == nil {
		return github.Path("/orgs/%s", t.Org.Login)
	}
	return github.Path("/repos/%s/%s", t.Org.Login, t.Repo.Name)
}

// JSON encodes plain data, for which encoding cannot fail.
func JSON[T any](value T) json.RawMessage {
	encoded, err := json.Marshal(value)
	if err != nil {
		panic(fmt.Sprintf("%T is not plain data: %v", value, err))
	}
	return encoded
}

// Fingerprint returns a short hash of plain data.
func Fingerprint[T any](value T) string {
	sum := sha256.Sum256(JSON(value))
	return hex.EncodeToString(sum[:8])
}
