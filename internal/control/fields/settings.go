package fields

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
)

// Settings gives Read, Diff and Apply to a kind that manages some fields of an organization. S is the kind's spec.
type Settings[S any] struct {
	// Endpoints are written in this order. The first is always read, and the others only if a field of theirs is wanted.
	Endpoints []Endpoint
	// Rules compare the fields. Their scales give each change its risk.
	Rules Rules
	// Want returns the fields to set, and findings for what cannot be set. It gets the first endpoint's fields.
	Want func(in control.Input[S, struct{}], live Set) (Set, []plan.Finding)
	// Reach, if set, tells the repositories that the changes bear on. Without it a rollout is never held.
	Reach func([]plan.Change) func(control.Repo) bool
	// Relist has the fields whose change alters repositories without an event for each.
	Relist []string
}

// Endpoint is one of the addresses over which GitHub spreads some settings.
type Endpoint struct {
	// Part names its change, and Path is its address below the organization's.
	Part, Path string
	// Keys are the policy's names for its fields. Nil stands for all fields.
	Keys []string
	// Alias is GitHub's name for its only field, where the policy has another.
	Alias string
	// Put is set if it is written with PUT and not PATCH. That may reset what it leaves out, so all of Keys are sent.
	Put bool
	// Hidden, if set, tells from the first endpoint's fields that GitHub shows these only once that endpoint has been written.
	Hidden func(first Set) bool
	// Body, if set, edits a request just before it is sent.
	Body func(Set) Set
}

// Reading is one endpoint's answer. It is empty if the endpoint was not asked, or the server lacks it.
type Reading struct {
	Fields  Set
	refusal string
}

// Read implements [control.Kind]. It returns one reading for each endpoint.
func (s Settings[S]) Read(ctx context.Context, clients *control.Clients, in control.Input[S, struct{}]) ([]Reading, error) {
	// Once this has been read, a 404 from another endpoint is known to be no lack of access.
	first, err := s.Endpoints[0].Read(ctx, clients.GitHub, in.Path())
	if err != nil {
		return nil, err
	}
	want, _ := s.Want(in, first)
	readings := make([]Reading, len(s.Endpoints))
	readings[0].Fields = first
	var group errgroup.Group
	for i, e := range s.Endpoints {
		if i == 0 || len(e.own(want)) == 0 || e.isHidden(first) {
			continue
		}
		group.Go(func() (err error) {
			readings[i].Fields, err = e.Read(ctx, clients.GitHub, in.Path())
			if reason, refused := Refusal(err); refused {
				readings[i].refusal = reason
			} else if !github.IsNotFound(err) && !github.IsUnsupported(err) {
				return err
			}
			return nil
		})
	}
	return readings, group.Wait()
}

// Diff implements [control.Kind]. It gives at most one change for each endpoint.
func (s Settings[S]) Diff(in control.Input[S, struct{}], readings []Reading) control.Result[struct{}] {
	all, findings := s.Want(in, readings[0].Fields)
	result := control.Result[struct{}]{Findings: findings}
	result.Whole = !slices.ContainsFunc(findings, func(f plan.Finding) bool { return f.Status == plan.Unknown })
	for i, e := range s.Endpoints {
		want, live := e.own(all), readings[i]
		switch {
		case len(want) == 0:
		case live.refusal != "":
			result.Findings = append(result.Findings, plan.Finding{Status: plan.Unsupported, Message: fmt.Sprintf(
				"GitHub does not let this organization choose its %s settings: %s. "+
					"Change them in the enterprise, or take them out of the policy.", e.Part, live.refusal)})
		case e.isHidden(readings[0].Fields):
			if change := s.Rules.Update(e.Part, live.Fields.Only(want.Paths()...), want); len(change.Diff) > 0 {
				result.Changes = append(result.Changes, change)
			}
		default:
			changes, hidden := s.Rules.Compare(e.Part, want, live.Fields)
			result.Changes, result.Findings = append(result.Changes, changes...), append(result.Findings, Unsupported(hidden)...)
		}
	}
	if s.Reach != nil {
		result.Reach = s.Reach(result.Changes)
	}
	return result
}

// Apply implements [control.Kind].
func (s Settings[S]) Apply(
	ctx context.Context, clients *control.Clients, in control.Input[S, struct{}], change plan.Change,
) (applied control.Applied[struct{}, []Reading], err error) {
	i := slices.IndexFunc(s.Endpoints, func(e Endpoint) bool { return e.Part == change.Part })
	if i < 0 {
		return applied, fmt.Errorf("%s has no part %q", in.ID, change.Part)
	}
	applied.Note, err = s.Rules.Write(change, func(body Set) error {
		return s.Endpoints[i].write(ctx, clients.GitHub, in.Path(), body)
	})
	applied.Relist = Touches([]plan.Change{change}, s.Relist...)
	return applied, err
}

func (e Endpoint) isHidden(first Set) bool { return e.Hidden != nil && e.Hidden(first) }

func (e Endpoint) own(all Set) Set {
	if e.Keys == nil {
		return all
	}
	return all.Only(e.Keys...)
}

// Read returns the endpoint's fields under the policy's names. orgPath is the organization's address.
func (e Endpoint) Read(ctx context.Context, client *github.Client, orgPath string) (Set, error) {
	answer, err := github.Get[Set](ctx, client, orgPath+e.Path)
	if err != nil || e.Keys == nil {
		return answer, err
	}
	live := Set{}
	for _, key := range e.Keys {
		if value := answer[cmp.Or(e.Alias, key)]; value != nil {
			live[key] = value
		}
	}
	return live, nil
}

func (e Endpoint) write(ctx context.Context, client *github.Client, orgPath string, body Set) error {
	method := http.MethodPatch
	if e.Put {
		method = http.MethodPut
	}
	if e.Put && len(body) < len(e.Keys) {
		live, err := e.Read(ctx, client, orgPath)
		if err != nil {
			return err
		}
		body = live.With(body)
	}
	if e.Alias != "" {
		body = Set{e.Alias: body[e.Keys[0]]}
	}
	if e.Body != nil {
		body = e.Body(body)
	}
	return client.Send(ctx, method, orgPath+e.Path, body)
}
