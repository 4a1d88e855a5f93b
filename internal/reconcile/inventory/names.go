package inventory

import (
	"context"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// OrgPin is the prefix of the pins that tie an org's name in the policy to its id on GitHub.
const OrgPin = "org:"

// NameIn returns the name under which a policy manages an org, or "" if it does not. An org keeps the
// names that it was pinned under, and can take its present login only if no other org had that first.
func NameIn(ctx context.Context, q store.Queries, p *policy.Policy, org store.Org) (string, error) {
	pins, err := q.PinsTo(ctx, org.ID)
	if err != nil {
		return "", err
	}
	var names []string
	for _, pin := range pins {
		if name, isOrg := strings.CutPrefix(pin.Name, OrgPin); isOrg {
			names = append(names, name)
		}
	}
	if login := strings.ToLower(org.Login); !slices.Contains(names, login) {
		owner, err := q.Pinned(ctx, OrgPin+login)
		if err != nil {
			return "", err
		}
		// The login may have been pinned to this very org since its pins were read.
		if owner == 0 || owner == org.ID {
			names = append(names, login)
		}
	}
	names = slices.DeleteFunc(names, func(name string) bool { return !p.Manages(name) })
	if len(names) == 0 {
		return "", nil
	}
	// A name that the policy spells out wins, and after that the oldest.
	inFull := slices.IndexFunc(names, func(name string) bool { return p.For(name).NamedInFull })
	return names[max(inFull, 0)], nil
}
