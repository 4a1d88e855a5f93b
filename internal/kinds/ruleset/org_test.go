package ruleset

import (
	"context"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

func fleet() []control.Repo {
	tier := func(value string) map[string][]string { return map[string][]string{"tier": {value}} }
	return []control.Repo{
		{ID: 1, Name: "cart", Visibility: "private", Topics: []string{"prod"}, Properties: tier("critical")},
		{ID: 2, Name: "cart-legacy", Visibility: "public", Topics: []string{"prod"}, Properties: tier("critical")},
		{ID: 3, Name: "Sandbox.1", Visibility: "private", Properties: tier("normal")},
	}
}

func namesWhere(picked func(control.Repo) bool) string {
	var names []string
	for _, repo := range fleet() {
		if picked != nil && picked(repo) {
			names = append(names, repo.Name)
		}
	}
	return strings.Join(names, " ")
}

// org holds one org-level ruleset, and stands in for the loop and for GitHub.
type org struct {
	input
	repos   []control.Repo
	current *stored
}

func newOrg(t *testing.T, fields string) *org {
	t.Helper()
	o := &org{input: input{Spec: decode[policy.Ruleset](t, fields)}, repos: fleet()}
	o.apply(t, func(plan.Change) bool { return true })
	return o
}

func (o *org) diff(t *testing.T) diffResult {
	t.Helper()
	clients := &control.Clients{Repos: func(context.Context) ([]control.Repo, error) { return o.repos, nil }}
	live, err := resolveDesired(t.Context(), clients, o.input, policy.LevelOrg)
	if err != nil {
		t.Fatal(err)
	}
	live.current = o.current
	v := kind{}.Diff(o.input, live)
	o.Memory = v.Memory
	return v
}

// apply makes the changes that are allowed, and returns those that remain.
func (o *org) apply(t *testing.T, allowed func(plan.Change) bool) []plan.Change {
	t.Helper()
	for _, change := range o.diff(t).Changes {
		if allowed(change) {
			o.current, o.Resource = &stored{ID: 7, document: convert[document](change.After)}, "7"
		}
	}
	return o.diff(t).Changes
}

func (o *org) covered() string { return namesWhere(o.current.coverage().mayCover) }

func unheld(change plan.Change) bool { return change.Hold == "" }

func TestSelectors(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ fields, condition, covered string }{
		{``, "repository_name", "cart cart-legacy Sandbox.1"},
		{`'repos':{'include':['cart']}`, "repository_name", "cart"},
		{`'repos':{'exclude':['sandbox.*']}`, "repository_name", "cart cart-legacy"},
		{`'repos':{'include':['[c]art']}`, "repository_name", ""},
		{`'repos':{'include':[]}`, "repository_name", ""},
		{`'repos':{'properties':{'tier':['critical']}}`, "repository_property", "cart cart-legacy"},
		{`'repos':{'exclude_properties':{'tier':['critical']}}`, "repository_id", "Sandbox.1"},
		{`'repos':{'properties':{'tier':['critical']},'exclude':['*-legacy']}`, "repository_id", "cart"},
		{`'repos':{'topics':['prod'],'visibility':['public']}`, "repository_id", "cart-legacy"},
		{`'conditions':{'repository_name':{'include':['[!c]*']}}`, "repository_name", "Sandbox.1"},
		{`'conditions':{'repository_id':{'repository_ids':[3,1]}}`, "repository_id", "cart Sandbox.1"},
		{`'conditions':{'repository_property':{'exclude':[{'name':'visibility','source':'system','property_values':['public']}]}}`,
			"repository_property", "cart Sandbox.1"},
	} {
		t.Run(c.fields, func(t *testing.T) {
			t.Parallel()
			o := newOrg(t, c.fields)
			if !hasKey(o.current.Conditions, c.condition) || o.covered() != c.covered {
				t.Errorf("%v covers %q, want %s and %q", o.current.Conditions, o.covered(), c.condition, c.covered)
			}
			if got := namesWhere(func(repo control.Repo) bool { picked, _ := Picks(o.Spec, repo); return picked }); got != c.covered {
				t.Errorf("at level repo it covers %q, want %q", got, c.covered)
			}
		})
	}
}

func TestWaiverLiftsAndRepairsNothingElse(t *testing.T) {
	t.Parallel()
	for _, selector := range []string{`{'include':['cart*']}`, `{'topics':['prod']}`, `{'properties':{'tier':['critical']}}`} {
		t.Run(selector, func(t *testing.T) {
			t.Parallel()
			o := newOrg(t, `'repos':`+selector)
			original := o.current.Conditions
			o.current.Enforcement = "evaluate"
			for _, step := range []struct {
				lifted  []control.Repo
				covered string
			}{{o.repos[:1], "cart-legacy"}, {o.repos, ""}, {o.repos[1:], "cart"}, {nil, "cart cart-legacy"}} {
				o.Lifted = step.lifted
				left := o.apply(t, func(change plan.Change) bool { return change.Lifts })
				if o.covered() != step.covered || !slices.Equal(pathsOf(left), []string{"enforcement"}) {
					t.Fatalf("with %d waivers it covers %q, want %q; left to change: %v",
						len(o.Lifted), o.covered(), step.covered, pathsOf(left))
				}
			}
			if !same(o.current.Conditions, original) || len(o.Memory.Lifted) > 0 {
				t.Errorf("afterwards the conditions are %v, and %v is remembered", o.current.Conditions, o.Memory.Lifted)
			}
		})
	}
}

func TestWaiverFollowsARename(t *testing.T) {
	t.Parallel()
	o := newOrg(t, ``)
	for _, name := range []string{"cart", "basket"} {
		o.Lifted = []control.Repo{{ID: 1, Name: name}}
		o.apply(t, func(change plan.Change) bool { return change.Lifts })
		if got := o.current.coverage().Names.Exclude; !slices.Equal(got, []string{name}) {
			t.Errorf("excluded %v, want %s", got, name)
		}
	}
}

func TestDepartureIsHeldAndHoldsUpNothingElse(t *testing.T) {
	t.Parallel()
	o := newOrg(t, `'repos':{'topics':['prod']}`)
	o.repos[0].Topics, o.repos[2].Topics = nil, []string{"prod"}
	for name, tamper := range map[string]func(){
		"disabled": func() { o.current.Enforcement = disabled },
		"deleted":  func() { o.current, o.Resource = nil, "" },
		"narrowed": func() { o.current.document = o.current.withCoverage(coverage{Names: &byName{}}) },
	} {
		tamper()
		left := o.apply(t, unheld)
		if o.covered() != "cart cart-legacy Sandbox.1" || o.current.Enforcement != "active" ||
			len(left) != 1 || !strings.HasPrefix(left[0].Hold, "cart left") {
			t.Fatalf("%s: it covers %q, and %+v is left", name, o.covered(), left)
		}
	}
	if left := o.apply(t, func(plan.Change) bool { return true }); len(left) > 0 || o.covered() != "cart-legacy Sandbox.1" {
		t.Errorf("once applied it covers %q, and %+v is left", o.covered(), left)
	}
}

func TestOnlyDeparturesAreHeld(t *testing.T) {
	t.Parallel()
	for name, edit := range map[string]func(*org){
		"new selector": func(o *org) { o.Spec.Repos = &policy.Selector{Topics: []string{"prod"}, Exclude: []string{"cart"}} },
		"id added by hand": func(o *org) {
			o.repos = o.repos[1:]
			o.current.document = o.current.withCoverage(listing([]int64{2, 3}))
		},
	} {
		o := newOrg(t, `'repos':{'topics':['prod']}`)
		edit(o)
		if left := o.apply(t, unheld); len(left) > 0 || o.covered() != "cart-legacy" {
			t.Errorf("%s: it covers %q, and %+v is left", name, o.covered(), left)
		}
	}
}

func TestReach(t *testing.T) {
	t.Parallel()
	const carts = `'repos':{'include':['cart*']}`
	for _, c := range []struct{ after, reached string }{
		{``, ""},
		{`'repos':{'topics':['prod']}`, ""},
		{`'repos':{'include':['cart','sandbox*']}`, "cart-legacy"},
		{rule("deletion", ``), "cart cart-legacy"},
		{carts + `,'enforcement':'disabled'`, "cart cart-legacy"},
	} {
		o := newOrg(t, carts)
		o.Spec = decode[policy.Ruleset](t, c.after)
		if got := namesWhere(o.diff(t).Reach); got != c.reached {
			t.Errorf("{%s} reaches %q, want %q", c.after, got, c.reached)
		}
	}
}

func TestWaiverThatCannotLiftStopsNoRepair(t *testing.T) {
	t.Parallel()
	o := newOrg(t, `'conditions':{'repository_property':{'include':[`+
		`{'name':'language','source':'system','property_values':['Go']}]}}`)
	o.Lifted, o.current.Enforcement = o.repos[:1], disabled
	v := o.diff(t)
	if !slices.Equal(pathsOf(v.Changes), []string{"enforcement"}) ||
		len(v.Findings) != 1 || !strings.Contains(v.Findings[0].Message, "cannot lift") {
		t.Errorf("changes %v, findings %+v", pathsOf(v.Changes), v.Findings)
	}
}

func TestTheIDOfARepositoryThatIsGoneIsDroppedOnlyWithAnotherChange(t *testing.T) {
	t.Parallel()
	o := newOrg(t, `'repos':{'topics':['prod']}`)
	o.repos = o.repos[1:]
	for range 2 {
		if changes := o.diff(t).Changes; len(changes) > 0 {
			t.Fatalf("it is written for %v", pathsOf(changes))
		}
	}
	o.current.Enforcement = disabled
	o.apply(t, unheld)
	if ids := o.current.coverage().IDs.List; !slices.Equal(ids, []int64{2}) {
		t.Errorf("after a repair it lists %v", ids)
	}
}

func TestARepairThatKeepsWhatIsStricterUncoversNoRepository(t *testing.T) {
	t.Parallel()
	o := newOrg(t, `'repos':{'topics':['prod']}`)
	// A newer version has selected every repository, and a waiver that the store has lost has taken one out.
	o.current.document = o.current.withCoverage(coverage{Names: &byName{patterns: patterns{[]string{everything}, []string{"cart"}}}})
	o.KeepStricter = true
	if left := o.apply(t, unheld); len(left) > 0 || o.covered() != "cart cart-legacy Sandbox.1" {
		t.Errorf("it covers %q, and %v is left", o.covered(), pathsOf(left))
	}
	o.Lifted = o.repos[1:2]
	if o.apply(t, unheld); o.covered() != "cart Sandbox.1" {
		t.Errorf("during a waiver it covers %q", o.covered())
	}
}
