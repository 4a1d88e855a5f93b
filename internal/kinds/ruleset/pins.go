package ruleset

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/internal/github"
)

// resolution is what a ruleset's names stand for in one org.
type resolution struct {
	ids directory
	// renames say which of them go by another name now.
	renames []string
	// unresolved says why the ids are only those last found, if they are.
	unresolved string
}

// resolve finds the id of every name in a ruleset, asking GitHub for those that are not known.
func resolve(ctx context.Context, clients *control.Clients, s input, known directory) (resolution, error) {
	found := resolution{ids: directory{}}
	var missing, advice []string
	for _, n := range namesIn(s.Spec) {
		if id := known.id(n); id != 0 {
			found.ids[n.String()], found.renames = id, s.Memory.Renames
			continue
		}
		meant, taken, err := follow(ctx, clients, s, n)
		if err != nil {
			return resolution{}, fmt.Errorf("looking up the %s: %w", n, err)
		}
		if taken && meant.ID != 0 && rememberedID(s, n) == 0 {
			// The pin may be from a use of the name that ended long ago, so the policy's author could mean either.
			return resolution{}, &control.Problem{Status: plan.Drifted, Message: fmt.Sprintf(
				"The %s that Plumbline knew as %q was renamed to %q, and another has its old name, so this ruleset is not written. "+
					"Write %[3]q in the policy if you mean the renamed one, or run `plumbline unpin %s` if you mean the other.",
				n.kind, n.text, meant.Name, n.pin(s))}
		}
		var stranger string
		if taken {
			stranger = fmt.Sprintf(" Another %s has the name %q now, and gets nothing unless you run `plumbline unpin %s`.",
				n.kind, n.text, n.pin(s))
		}
		found.ids[n.String()] = meant.ID
		if meant.ID == 0 {
			missing, advice = append(missing, fmt.Sprintf("the %s %q", n.kind, n.text)), append(advice, stranger)
			continue
		}
		now := meant.Name
		if now != "" && !strings.EqualFold(now, n.text) {
			renamed := fmt.Sprintf("The %s %q was renamed to %q, and is followed by its id. Update the policy.",
				n.kind, n.text, now)
			found.renames = append(found.renames, renamed+stranger)
		}
	}
	if len(missing) > 0 {
		return resolution{}, &control.Problem{Status: plan.Drifted, Message: fmt.Sprintf(
			"GitHub does not find %s for %s, so this ruleset is not written there. "+
				"Create what is missing, or correct the policy.%s",
			strings.Join(missing, " or "), s.Org.Login, strings.Join(advice, ""))}
	}
	return found, nil
}

// resolveInOrg is resolve for the org's own pass. A waiver starts and ends without any name, so while there is one,
// the ids last found stand in for a name that is gone or cannot be read.
func resolveInOrg(ctx context.Context, clients *control.Clients, s input) (resolution, error) {
	if s.Quick {
		return resolve(ctx, clients, s, s.Memory.IDs)
	}
	found, err := resolve(ctx, clients, s, nil)
	_, isGone := errors.AsType[*control.Problem](err)
	allKnown := !slices.ContainsFunc(namesIn(s.Spec), func(n name) bool { return s.Memory.IDs.id(n) == 0 })
	if !isGone && !github.IsForbidden(err) || !allKnown || len(s.Lifted)+len(s.Memory.Lifted) == 0 {
		return found, err
	}
	return resolution{ids: s.Memory.IDs, unresolved: err.Error()}, nil
}

// follow returns what a name stood for when it was first found, which is blank if that is gone.
// taken is set if something else has the name now.
func follow(ctx context.Context, clients *control.Clients, s input, n name) (meant plan.Account, taken bool, err error) {
	id, err := pinned(ctx, clients, s, n)
	if err != nil {
		return plan.Account{}, false, err
	}
	return people.Lookup{
		Pin:    n.pin(s),
		ByName: func() (plan.Account, error) { return accountOf(lookUp(ctx, clients.GitHub, s.Org.Login, n)) },
		ByID: func(id int64) (plan.Account, error) {
			return accountOf(lookUpID(ctx, clients.GitHub, s.Org, n.kind, id))
		},
		Replaceable: n.kind == team || n.kind == role,
	}.Follow(ctx, clients.Pins, id)
}

// pinned returns the id that a name is tied to, or 0.
func pinned(ctx context.Context, clients *control.Clients, s input, n name) (int64, error) {
	id, err := clients.Pins.Get(ctx, n.pin(s))
	// Earlier versions of Plumbline had no pins for these names, but remembered their ids.
	remembered := rememberedID(s, n)
	switch {
	case err != nil || id == control.Unpinned:
		return 0, err
	case id == 0 && remembered != 0:
		return remembered, clients.Pins.Set(ctx, n.pin(s), remembered)
	}
	return id, nil
}

// rememberedID returns the id that the control last found for a name, or 0 if the name is new to it.
func rememberedID(s input, n name) int64 { return cmp.Or(s.Memory.IDs.id(n), s.OrgMemory.IDs.id(n)) }

// pin returns the name as `plumbline unpin` takes it. The org's name in the policy outlasts a rename of the org.
func (n name) pin(s input) string {
	switch n.kind {
	case user, app:
		return fmt.Sprintf("%s:%s", n.kind, n.text)
	case repository:
		return fmt.Sprintf("repo:%s/%s", s.Policy.Name, n.text)
	}
	return fmt.Sprintf("%s:%s/%s", n.kind, s.Policy.Name, n.text)
}

// accountOf takes the result of a lookup. GitHub's word that there is no such thing gives a blank account.
func accountOf(found entity, err error) (plan.Account, error) {
	if github.IsNotFound(err) || github.IsUnsupported(err) {
		return plan.Account{}, nil
	}
	return plan.Account{ID: found.ID, Name: found.name()}, err
}
