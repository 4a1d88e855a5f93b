package ruleset

import (
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

func (o *org) wantPatterns(t *testing.T, want string) {
	t.Helper()
	names := o.current.coverage().Names
	if got := strings.Join(names.Include, " ") + " | " + strings.Join(names.Exclude, " "); got != want {
		t.Errorf("the patterns are %q, want %q", got, want)
	}
}

func TestExactNames(t *testing.T) {
	t.Parallel()
	for fields, want := range map[string]string{
		``:                                                       "~ALL | ",
		`'repos':{'include':['cart*']}`:                          "cart* | ",
		`'repos':{'include':['CART']}`:                           "CART cart | ",
		`'repos':{'include':['*hub','.g*']}`:                     "*hub .g* | ",
		`'repos':{'include':['?github']}`:                        "?github .github | ",
		`'repos':{'exclude':['sand*','*b']}`:                     "~ALL | sand* *b Sandbox.1 .github",
		`'repos':{'include':['cart*'],'exclude':['sand*']}`:      "cart* | sand*",
		`'conditions':{'repository_name':{'include':['*']}}`:     "* .github | ",
		`'conditions':{'repository_name':{'include':['[!c]*']}}`: "[!c]* .github | ",
	} {
		o := newOrg(t, fields)
		o.repos = append(o.repos, control.Repo{ID: 4, Name: ".github"})
		if left := o.apply(t, unheld); len(left) > 0 {
			t.Errorf("%s: %+v is left", fields, left)
		}
		o.wantPatterns(t, want)
	}
}

func TestAnExactNameOutlastsAGapInTheListButNotItsPattern(t *testing.T) {
	t.Parallel()
	o := newOrg(t, `'repos':{'include':['sand*']}`)
	o.repos = nil
	o.apply(t, unheld)
	o.wantPatterns(t, "sand* Sandbox.1 | ")
	o.Spec.Repos = &policy.Selector{Include: []string{"cart"}}
	o.apply(t, unheld)
	o.wantPatterns(t, "cart | ")
}

func TestExactNamesWaitOnlyInARulesetOfTheFirstRelease(t *testing.T) {
	t.Parallel()
	o := newOrg(t, `'repos':{'include':['api*']}`)
	o.repos[0].Name, o.Mode, o.Memory.ExactNames = "API", policy.Enforce, false
	for name, tamper := range map[string]func(){
		"disabled": func() { o.current.Enforcement = disabled },
		"deleted":  func() { o.current, o.Resource = nil, "" },
	} {
		tamper()
		left := o.apply(t, unheld)
		if o.current.Enforcement != "active" || !slices.Equal(pathsOf(left), []string{"conditions.repository_name.include"}) {
			t.Errorf("%s: it is %s, and %+v is left", name, o.current.Enforcement, left)
		}
		o.wantPatterns(t, "api* | ")
	}
	o.apply(t, func(plan.Change) bool { return true })
	o.repos[1].Name = "Api-2"
	o.apply(t, unheld)
	o.wantPatterns(t, "api* API Api-2 | ")
}

// handMade is an org whose ruleset has the condition live and is not Plumbline's yet, under a policy with the condition wanted.
func handMade(t *testing.T, live, wanted string) *org {
	t.Helper()
	o := newOrg(t, `'conditions':{'repository_name':`+live+`}`)
	o.Spec = decode[policy.Ruleset](t, `'conditions':{'repository_name':`+wanted+`}`)
	o.Resource, o.Memory = "", memory{}
	o.repos = append(o.repos, control.Repo{ID: 4, Name: ".github"}, control.Repo{ID: 5, Name: "svc-OLD"})
	return o
}

func TestExactNamesWaitInARulesetThatIsAdopted(t *testing.T) {
	t.Parallel()
	const condition = `{'include':['*'],'exclude':['*-old']}`
	o := handMade(t, condition, condition)
	o.Mode = policy.Report
	if v := o.diff(t); len(v.Changes) > 0 || len(v.Findings) != 1 || v.Findings[0].Status != plan.OK {
		t.Errorf("in report mode: changes %v, findings %+v", pathsOf(v.Changes), v.Findings)
	}
	o.Mode, o.current.Enforcement = policy.Enforce, disabled
	if left := o.apply(t, unheld); len(left) != 1 || o.current.Enforcement != active {
		t.Errorf("it is %s, and %+v is left", o.current.Enforcement, left)
	}
	o.wantPatterns(t, "* | *-old")
	o.apply(t, func(plan.Change) bool { return true })
	o.wantPatterns(t, "* .github | *-old svc-OLD")
}

func TestAdoptionWithOtherPatternsKeepsARepositoryThatThePolicySelects(t *testing.T) {
	t.Parallel()
	o := handMade(t, `{'include':['~ALL']}`, `{'include':['*'],'exclude':['*-old']}`)
	o.Mode = policy.Enforce
	o.apply(t, unheld)
	o.wantPatterns(t, "* .github | *-old")
}
