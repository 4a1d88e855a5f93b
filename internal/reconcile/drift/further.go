package drift

import (
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
)

// mostNamed is how many findings, and how many differences, one journal entry names.
const mostNamed = 20

// furtherDrift returns the journal entry for drift that leaves the status as it is. A second App that is not allowed must
// not hide behind the first.
func (t *Tracker) furtherDrift(left plan.Plan) (entry store.Entry, isNews bool) {
	entry = store.Entry{Type: store.Found, Status: plan.Drifted, Findings: newFindings(t.Saved.Plan, left)}
	// What a new version of the control asks for in a place that has drifted already is nobody's doing there.
	if left.Status() == plan.Drifted && t.Version == t.Saved.Version {
		entry.Differs = newDifferences(t.Saved.Plan, left)
	}
	return entry, len(entry.Findings)+len(entry.Differs) > 0
}

// newFindings returns the findings of drift that a place did not have before. One that is only worded anew, such as with an
// age that has grown, is not among them: unless there are more findings than before, it takes a new link to be new.
func newFindings(before, now plan.Plan) (fresh []plan.Finding) {
	drifted := func(p plan.Plan) []plan.Finding {
		// Where nothing restates the changes, the findings only say why those were not made, such as for a pause.
		if len(p.Changes) > 0 && !slices.ContainsFunc(p.Findings, func(f plan.Finding) bool { return f.Restates }) {
			return nil
		}
		return slices.DeleteFunc(slices.Clone(p.Findings), func(f plan.Finding) bool { return f.Status != plan.Drifted || f.Restates })
	}
	had, has := drifted(before), drifted(now)
	messages, links := map[string]bool{}, map[string]bool{}
	for _, f := range had {
		messages[f.Message], links[f.Link] = true, true
	}
	for _, f := range has {
		if !messages[f.Message] && (len(has) > len(had) || !links[f.Link]) && len(fresh) < mostNamed {
			fresh = append(fresh, f)
		}
	}
	return fresh
}

func newDifferences(before, now plan.Plan) (fresh []string) {
	known := map[string]bool{}
	for _, name := range differences(before) {
		known[name] = true
	}
	for _, name := range differences(now) {
		if !known[name] && len(fresh) < mostNamed {
			fresh, known[name] = append(fresh, name), true
		}
	}
	return fresh
}

// differences names what a plan's changes are about: a field by its path, and a whole thing as missing or extra.
func differences(p plan.Plan) (names []string) {
	for _, c := range p.Changes {
		switch c.Action {
		case plan.Create:
			names = append(names, strings.TrimSpace(c.Part+" (missing)"))
		case plan.Delete:
			names = append(names, strings.TrimSpace(c.Part+" (extra)"))
		case plan.Update:
			for _, d := range c.Diff {
				names = append(names, d.Path)
			}
		}
	}
	return names
}
