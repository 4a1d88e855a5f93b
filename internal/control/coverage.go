package control

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/policy"
)

// Explainer is a [Selective] kind that selects by more than the selector under its spec's key "repos".
type Explainer[S, M any] interface {
	// Explain returns Covers for one control, with the reason as a clause. orgMemory is zero if the org has not been read.
	Explain(spec S, orgMemory M) func(Repo) (covered bool, why string, err error)
}

// Why is [Repo.In], with the reason as a clause, such as "tier is production".
func (r Repo) Why(selector *policy.Selector) (picked bool, why string, err error) {
	if picked, err = r.In(selector); err != nil {
		return false, "", err
	}
	facts := r.factsFor(selector)
	if selector != nil {
		// A team that could not be read had no part in the answer, and is not given as a reason against.
		facts.Teams = slices.DeleteFunc(slices.Clone(selector.Teams), func(slug string) bool {
			team, wasRead := r.Teams[strings.ToLower(slug)]
			return !team.Has(r.ID) && (picked || wasRead && team.Failure == "")
		})
	}
	return picked, selector.Reason(facts), nil
}

func (d driver[S, M, L]) Explain(raw, orgMemory json.RawMessage) func(Repo) (bool, string, error) {
	if d.Selection(raw) == nil {
		return nil
	}
	var selects struct {
		Repos *policy.Selector `json:"repos"`
	}
	in, err := d.decode(RawInput{Spec: raw, OrgMemory: orgMemory})
	if err == nil {
		err = decode(raw, &selects)
	}
	if err != nil {
		return func(Repo) (bool, string, error) { return false, "", err }
	}
	if explainer, is := d.kind.(Explainer[S, M]); is {
		return explainer.Explain(in.Spec, in.OrgMemory)
	}
	return func(repo Repo) (bool, string, error) { return repo.Why(selects.Repos) }
}
