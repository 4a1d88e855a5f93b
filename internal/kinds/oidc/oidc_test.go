package oidc

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

// Keys and templates, short enough for a table.
const (
	wantKeys = `"include_claim_keys":["repo","actor"]`
	oldKeys  = `"include_claim_keys":["repo","ref_type"]`
	ownKeys  = `"include_claim_keys":["repo","run_id"]`
	defaults = `"include_claim_keys":["repo","context"]`
	usual    = `"use_default":true`
	custom   = `"use_default":false`
	on       = `"use_immutable_subject":true`
	off      = `"use_immutable_subject":false`
	byName   = `"sub_claim_prefix":"repo:acme/web"`
	byID     = `"sub_claim_prefix":"repo:acme@1/web@7"`
	atRepo   = `"level":"repo"`

	usualSub = "repo:acme/web:ref:refs/heads/<BRANCH>"
	idSub    = "repo:acme@1/web@7:ref:refs/heads/<BRANCH>"
	wantSub  = "repo:acme/web:actor:<ACTOR>"
	oldSub   = "repo:acme/web:ref_type:<REF_TYPE>"
	ownSub   = "repo:acme/web:run_id:<RUN_ID>"
)

type object = []string

func text(members object) string { return "{" + strings.Join(members, ",") + "}" }

func decode[T any](t *testing.T, members object) T {
	t.Helper()
	var value T
	if err := json.Unmarshal([]byte(text(members)), &value); err != nil {
		t.Fatal(err)
	}
	return value
}

func web(mode policy.Mode) control.Target {
	return control.Target{Org: control.Org{ID: 1, Login: "acme"}, Mode: mode, Repo: &control.Repo{
		ID: 7, Name: "web", Visibility: "private", Properties: map[string][]string{"zone": {"eu:west"}},
	}}
}

func checkBodies(t *testing.T, changes []plan.Change, before, after object) {
	t.Helper()
	if after == nil {
		if changes != nil {
			t.Errorf("needless change: %s", changes[0].After)
		}
		return
	}
	if len(changes) != 1 {
		t.Fatalf("%d changes, want one", len(changes))
	}
	if got := string(changes[0].After); got != text(after) {
		t.Errorf("sends %s, want %s", got, text(after))
	}
	if got := string(changes[0].Before); got != text(before) {
		t.Errorf("undo sends %s, want %s", got, text(before))
	}
}

func TestOrgTemplate(t *testing.T) {
	t.Parallel()
	const reversed = `"include_claim_keys":["actor","repo"]`
	for name, c := range map[string]struct{ spec, found, before, after object }{
		"in line":                     {spec: object{wantKeys}, found: object{wantKeys, on}},
		"unset undoes to the default": {spec: object{wantKeys}, before: object{defaults}, after: object{wantKeys}},
		"order matters": {spec: object{wantKeys}, found: object{reversed},
			before: object{reversed}, after: object{wantKeys}},
		"keeps the flag": {spec: object{wantKeys}, found: object{oldKeys, on},
			before: object{oldKeys, on}, after: object{wantKeys, on}},
		"keeps the keys": {spec: object{on}, found: object{oldKeys},
			before: object{oldKeys, off}, after: object{oldKeys, on}},
		"no flag means false":       {spec: object{off}},
		"level repo leaves the org": {spec: object{wantKeys, on, atRepo}, found: object{oldKeys}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			v := diffOrg(input{Spec: decode[policy.OIDC](t, c.spec)}, decode[template](t, c.found))
			checkBodies(t, v.Changes, c.before, c.after)
			if v.Memory.orgIsChanging() != (c.after != nil) || !v.PerRepo {
				t.Errorf("result %+v", v)
			}
		})
	}
}

func TestRepository(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		spec, org, found object
		memory           memory
		unselected       bool

		before, after object
		hold          string
		subs          [2]string
		unsupported   bool
	}{
		"opts in": {
			spec: object{wantKeys}, org: object{wantKeys}, found: object{usual, ownKeys},
			before: object{usual}, after: object{custom}, subs: [2]string{usualSub, wantSub},
		},
		"opted in":         {spec: object{wantKeys}, org: object{wantKeys}, found: object{custom}},
		"opted in, echoed": {spec: object{wantKeys}, org: object{wantKeys}, found: object{custom, wantKeys}},
		"follows the org":  {spec: object{wantKeys}, org: object{oldKeys}, found: object{custom}, subs: [2]string{oldSub, wantSub}},
		"known to follow the org": {
			spec: object{wantKeys}, org: object{oldKeys}, found: object{custom, oldKeys}, memory: memory{Governed: true, Follows: true},
			subs: [2]string{oldSub, wantSub},
		},
		"an echo or a copy": {
			spec: object{wantKeys}, org: object{oldKeys}, found: object{custom, oldKeys},
			before: object{custom}, after: object{custom}, hold: holdCopy, subs: [2]string{oldSub, wantSub},
		},
		"own keys wait": {
			spec: object{wantKeys}, org: object{wantKeys}, found: object{custom, ownKeys},
			before: object{custom, ownKeys}, after: object{custom}, hold: holdOwnKeys, subs: [2]string{ownSub, wantSub},
		},
		"tampering does not": {
			spec: object{wantKeys}, org: object{wantKeys}, found: object{custom, ownKeys}, memory: memory{Governed: true, Follows: true},
			before: object{custom, ownKeys}, after: object{custom}, subs: [2]string{ownSub, wantSub},
		},
		"level repo": {
			spec: object{wantKeys, atRepo}, org: object{oldKeys}, found: object{custom},
			before: object{custom}, after: object{custom, wantKeys}, subs: [2]string{oldSub, wantSub},
		},
		"from level repo to org": {spec: object{wantKeys}, org: object{oldKeys}, found: object{custom, wantKeys}},
		"keeps its flag": {
			spec: object{wantKeys}, org: object{wantKeys}, found: object{usual, on, byID},
			before: object{usual, on}, after: object{custom, on}, subs: [2]string{idSub, "repo:acme@1/web@7:actor:<ACTOR>"},
		},
		"does not pin a flag that it inherits": {
			spec: object{wantKeys}, org: object{wantKeys, on}, found: object{usual, off, byID},
			before: object{usual}, after: object{custom}, subs: [2]string{idSub, "repo:acme@1/web@7:actor:<ACTOR>"},
		},
		"keeps its keys": {
			spec: object{on, atRepo}, found: object{custom, ownKeys, off, byName},
			before: object{custom, ownKeys, off}, after: object{custom, ownKeys, on},
			subs: [2]string{ownSub, "repo:acme@1/web@7:run_id:<RUN_ID>"},
		},
		"keeps the default keys where the org has none": {
			spec: object{on, atRepo}, found: object{custom, defaults, off, byName},
			before: object{custom, defaults, off}, after: object{custom, defaults, on}, subs: [2]string{usualSub, idSub},
		},
		"inherits the flag":            {spec: object{on}, found: object{usual, byName}, subs: [2]string{usualSub, idSub}},
		"the prefix outranks the flag": {spec: object{on}, org: object{on}, found: object{usual, off, byID}},
		"pinned against the org": {
			spec: object{on}, org: object{on}, found: object{usual, off, byName},
			before: object{usual, off}, after: object{usual, on}, subs: [2]string{usualSub, idSub},
		},
		"immutable for good": {spec: object{off}, found: object{usual, off, byID}, unsupported: true},
		"an older server":    {spec: object{on, atRepo}, found: object{usual}, unsupported: true},

		"unselected, default":  {unselected: true, spec: object{wantKeys}, org: object{oldKeys}, found: object{usual}},
		"unselected, own keys": {unselected: true, spec: object{wantKeys}, org: object{oldKeys}, found: object{custom, ownKeys}},
		"unselected, opted in": {unselected: true, spec: object{wantKeys}, org: object{oldKeys},
			found: object{custom}, subs: [2]string{oldSub, wantSub}},
		"unselected, echoed": {
			unselected: true, spec: object{wantKeys}, org: object{oldKeys}, found: object{custom, oldKeys},
			subs: [2]string{oldSub, wantSub},
		},
		"unselected, the flag": {unselected: true, spec: object{on},
			found: object{usual, off, byName}, subs: [2]string{usualSub, idSub}},
		"unselected, already immutable": {unselected: true, spec: object{on}, found: object{usual, off, byID}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := input{Target: web(policy.Enforce), Spec: decode[policy.OIDC](t, c.spec), Memory: c.memory}
			s.OrgMemory = diffOrg(s, decode[template](t, c.org)).Memory
			v := kind{}.Diff(s, live{template: decode[template](t, c.found), selected: !c.unselected})

			checkBodies(t, v.Changes, c.before, c.after)
			for _, change := range v.Changes {
				if change.Hold != c.hold || (change.Order == plan.AfterOrg) == (s.Spec.Level == policy.LevelRepo) || change.Warnings == nil {
					t.Errorf("hold %q, order %q, warnings %q", change.Hold, change.Order, change.Warnings)
				}
			}
			var subs [2]string
			if v.OIDCSubject != nil {
				subs = [2]string{v.OIDCSubject.Before, v.OIDCSubject.After}
			}
			if subs != c.subs {
				t.Errorf("subjects %q, want %q", subs, c.subs)
			}
			if got := len(v.Findings) == 1 && v.Findings[0].Status == plan.Unsupported; got != c.unsupported || v.Skip != c.unselected {
				t.Errorf("findings %v, skip %v", v.Findings, v.Skip)
			}
		})
	}
}

func TestKeysSetWhileOnlyReportingStillWait(t *testing.T) {
	t.Parallel()
	for mode, wantHold := range map[policy.Mode]string{policy.Report: holdOwnKeys, policy.Manual: ""} {
		s := input{Target: web(mode), Spec: decode[policy.OIDC](t, object{wantKeys})}
		s.Memory = diffRepo(s, decode[template](t, object{usual})).Memory
		s.Mode = policy.Enforce
		if got := diffRepo(s, decode[template](t, object{custom, ownKeys})).Changes[0].Hold; got != wantHold {
			t.Errorf("after %s: hold %q, want %q", mode, got, wantHold)
		}
	}
}

func TestApprovalOutlastsTheOrgsChange(t *testing.T) {
	t.Parallel()
	digest := func(org, found object) string {
		s := input{Target: web(policy.Manual), Spec: decode[policy.OIDC](t, object{wantKeys, on})}
		s.OrgMemory = diffOrg(s, decode[template](t, org)).Memory
		return diffRepo(s, decode[template](t, found)).Changes[0].Digest()
	}
	if digest(object{oldKeys}, object{custom, oldKeys, off, byName}) !=
		digest(object{wantKeys, on}, object{custom, oldKeys, off, byID}) {
		t.Error("the repository's change is another one once the org's is made")
	}
}

func TestExampleSubjects(t *testing.T) {
	t.Parallel()
	for keys, want := range map[string]string{
		"context repo":                        "ref:refs/heads/<BRANCH>:repo:acme/web",
		"repo ref":                            "repo:acme/web:ref:refs/heads/<BRANCH>",
		"environment repo":                    "environment:<ENVIRONMENT>:repo:acme/web",
		"repository_owner_id repository_id":   "repository_owner_id:1:repository_id:7",
		"repository_visibility":               "repository_visibility:private",
		"job_workflow_ref":                    "job_workflow_ref:<OWNER>/<REPO>/.github/workflows/<WORKFLOW>@<REF>",
		"repository_owner repo_property_zone": "repository_owner:acme:repo_property_zone:eu%3Awest",
	} {
		got := subjectChange(web(policy.Report), "", format{}, format{Keys: strings.Fields(keys)})
		if got == nil || got.After != want || got.Before == want {
			t.Errorf("%s: %+v, want %s", keys, got, want)
		}
	}
	if got := subjectChange(web(policy.Report), "", format{}, format{Keys: defaultKeys()}); got != nil {
		t.Errorf("the default keys change the subject: %+v", got)
	}
}

func TestWarnings(t *testing.T) {
	t.Parallel()
	for want, after := range map[string]format{
		"no longer names the repository": {Keys: []string{"repository_owner"}, Immutable: true},
		"no longer holds ids":            {},
		"has no environment":             {Keys: []string{"repo", "environment"}, Immutable: true},
	} {
		got := warnings("it", format{Immutable: true}, after)
		if len(got) != 2 || !slices.ContainsFunc(got, func(w string) bool { return strings.Contains(w, want) }) {
			t.Errorf("%+v: %q, want the changed subject and %q", after, got, want)
		}
	}
}
