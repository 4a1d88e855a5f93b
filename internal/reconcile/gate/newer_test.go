package gate

import (
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
)

func TestWhichRepairsGoBackwards(t *testing.T) {
	diff := []plan.Difference{{Path: "reviews", Before: 2, After: 1}}
	var (
		weakens  = plan.Change{Diff: diff, Risk: plan.Weakens}
		mixed    = plan.Change{Diff: diff, Risk: plan.Weakens, Tightens: true}
		tightens = plan.Change{Diff: diff, Tightens: true}
		neutral  = plan.Change{Diff: diff}
		lifts    = plan.Change{Diff: diff, Risk: plan.Weakens, Lifts: true}
		resends  = plan.Change{Diff: []plan.Difference{{Path: "secret", Before: plan.Unreadable}}, Risk: plan.Grants}
		raises   = plan.Change{Diff: []plan.Difference{{Path: "reviews", Before: 2, After: 3}}}
	)
	for name, c := range map[string]struct {
		newer             NewerVersion
		forbidden, passes []plan.Change
	}{
		"no newer version": {NewerVersion{Unwatched: true}, nil, []plan.Change{weakens, neutral}},
		"made equal by hand": {
			NewerVersion{Match: store.Equal, Held: true},
			[]plan.Change{weakens, mixed}, []plan.Change{tightens, neutral, lifts, resends},
		},
		"equal after a restore, and being sized": {
			NewerVersion{Match: store.Equal, Unwatched: true},
			[]plan.Change{weakens, tightens, neutral}, []plan.Change{lifts},
		},
		"equal after a restore, and held": {
			NewerVersion{Match: store.Equal, Held: true, Unwatched: true},
			[]plan.Change{weakens, neutral}, []plan.Change{tightens},
		},
		"outside a held selection": {
			NewerVersion{Match: store.NotSelected, Held: true, Unwatched: true},
			[]plan.Change{weakens}, []plan.Change{tightens, neutral},
		},
		"the newer version cannot be read": {
			NewerVersion{Match: store.MatchUnknown, Unwatched: true},
			[]plan.Change{weakens}, []plan.Change{tightens, neutral},
		},
		"the newer version wants more still": {
			NewerVersion{Match: store.Differs, Changes: []plan.Change{raises}},
			[]plan.Change{weakens}, []plan.Change{mixed, neutral},
		},
		"the newer version wants the same": {
			NewerVersion{Match: store.Differs, Changes: []plan.Change{weakens}}, nil, []plan.Change{weakens},
		},
	} {
		for _, repair := range c.forbidden {
			if !c.newer.Forbids(repair) {
				t.Errorf("%s: %+v passes", name, repair)
			}
		}
		for _, repair := range c.passes {
			if c.newer.Forbids(repair) {
				t.Errorf("%s: %+v is forbidden", name, repair)
			}
		}
	}
}
