package kinds_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/policy"
)

// The tests in this file hold every kind in kinds.All to the same rules. A kind's samples are its controls in
// testdata/plumbline.yml, and they run in the org that newTrial sets up.

// reportsOnly names the kinds that never change anything. A sample of any other kind must have something to change.
var reportsOnly = []string{"apps", "attestations", "check"}

// forEachKind runs a test for each kind, with one driver for each of its samples.
func forEachKind(t *testing.T, test func(t *testing.T, samples []control.Driver, org *policy.Org)) {
	t.Parallel()
	loaded, problems := policy.Load(os.DirFS("testdata"), "plumbline.yml")
	if err := problems.Err(); err != nil {
		t.Fatal(err)
	}
	org := loaded.For("acme")
	for _, kind := range kinds.All(kinds.Options{}) {
		t.Run(kind.Describe().Name, func(t *testing.T) {
			t.Parallel()
			var samples []control.Driver
			for i := range kind.Declared(org) {
				samples = append(samples, nth{kind, i})
			}
			if len(samples) == 0 {
				t.Fatal("add a control of this kind to testdata/plumbline.yml")
			}
			test(t, samples, org)
		})
	}
}

func forEachSample(t *testing.T, test func(*trial)) {
	forEachKind(t, func(t *testing.T, samples []control.Driver, org *policy.Org) {
		for _, sample := range samples {
			test(newTrial(t, sample, org))
		}
	})
}

// trial is one sample in an org of its own, where the App has exactly the permissions that the sample needs.
type trial struct {
	*controltest.Bench
	*testing.T
	kind control.Driver
	// places has the org, and then its repository.
	places [2]control.RawInput
	made   []madeChange
}

type madeChange struct {
	plan.Change
	place *control.RawInput
}

func newTrial(t *testing.T, kind control.Driver, org *policy.Org) *trial {
	b := controltest.New(t, kind, org)
	b.Org.AddTeam("platform")
	b.Org.InheritProperty("owner", "payments")
	b.Org.AuthorizeCredential(simulator.Credential{Login: "mallory", Scopes: []string{"admin:org"}})
	b.Org.GrantToken(simulator.FineGrainedToken{Login: "mallory"})
	repo := b.Org.AddRepo("svc-1", simulator.RepoSpec{Visibility: simulator.Private, Topics: []string{"prod"}})
	repo.AddRelease(simulator.Release{Tag: "v1",
		Assets: []simulator.Asset{{Name: "a.zip", Digest: "sha256:" + strings.Repeat("0", 64)}}})
	b.Sim.AddUser("contractor")
	b.Org.AddRole("deployer")
	repo.AddDeployKey(simulator.DeployKey{Title: "ci"})
	addPeople(b)
	if kind.Describe().Family == "environment" {
		repo.AddTeam("platform", "read") // GitHub drops a reviewer without access
		b.Sim.As("alice").Put(repo.Path()+"/environments/by-hand", `{"wait_timer": 1}`)
	}
	addValuesAndHooks(b, repo, kind.Describe().Family)
	if kind.Describe().Name == "file" {
		repo.Push(map[string]string{"README.md": "hello\n"})
	}
	if kind.Describe().Name == "classic_protection" {
		b.Sim.As("alice").Protect(repo, "release/*", `"requiresCommitSignatures": true, "allowsDeletions": true`)
		b.Sim.As("alice").Post("/orgs/acme/rulesets", `{"name": "private", "enforcement": "active",
			"conditions": {"ref_name": {"include": ["~ALL"], "exclude": []}, "repository_name": {"include": ["~ALL"], "exclude": []}},
			"rules": [{"type": "required_signatures"}, {"type": "non_fast_forward"}]}`)
	}
	// GitHub cannot unset an OIDC template, and hides an allow-list that is not in force. Undo needs an earlier value of each.
	for path, body := range map[string]string{
		"/orgs/acme/actions/oidc/customization/sub": `{"include_claim_keys":["repo"]}`,
		"/orgs/acme/actions/permissions":            `{"enabled_repositories":"all","allowed_actions":"selected"}`,
	} {
		if answer := b.Sim.As("alice").Put(path, body); answer.Status/100 != 2 {
			t.Fatalf("%s: %+v", path, answer)
		}
	}
	const refs = `"ref_name":{"include":["~ALL"],"exclude":[]}`
	for path, body := range map[string]string{
		"/orgs/acme/rulesets": `{"name":"by-hand","enforcement":"active","target":"tag",
			"conditions":{` + refs + `,"repository_name":{"include":["~ALL"],"exclude":[]}}}`,
		"/repos/acme/svc-1/rulesets": `{"name":"by-hand","enforcement":"active","target":"tag","conditions":{` + refs + `}}`,
		"/orgs/acme/private-registries": `{"registry_type":"docker_registry","url":"https://by-hand.example","visibility":"all",
			"auth_type":"oidc_azure","tenant_id":"t","client_id":"c"}`,
	} {
		if answer := b.Sim.As("alice").Post(path, body); answer.Status != http.StatusCreated {
			t.Fatalf("%s: %+v", path, answer)
		}
	}
	known := control.Repo{ID: repo.ID, Name: "svc-1", Visibility: "private", Topics: []string{"prod"}}
	b.Clients.Secrets = fixedSecrets{}
	b.Clients.Repos = func(context.Context) ([]control.Repo, error) { return []control.Repo{known}, nil }
	r := &trial{Bench: b, T: t, kind: kind, places: [2]control.RawInput{b.Input, b.Input}}
	r.places[1].Repo = &known
	return r
}

// addPeople gives the kinds for members and teams something to change.
func addPeople(b *controltest.Bench) {
	b.Org.AddOwner("omar").AddMember("olive", "dana").AddChildTeam("by-hand", "below", "dana")
	b.Sim.AddUser("nina")
}

// addValuesAndHooks puts something undeclared into each list of a family.
func addValuesAndHooks(b *controltest.Bench, repo *simulator.Repo, family string) {
	alice, environment := b.Sim.As("alice"), repo.Path()+"/environments/by-hand"
	switch family {
	case "variable":
		alice.Put(environment, "{}")
		for _, list := range []string{"/orgs/acme/actions", repo.Path() + "/actions", environment} {
			alice.Post(list+"/variables",
				fmt.Sprintf(`{"name":"BY_HAND","value":"x","visibility":"selected","selected_repository_ids":[%d]}`, repo.ID))
		}
	case "secret":
		alice.Put(environment, "{}")
		for _, list := range []string{
			"/orgs/acme/actions", "/orgs/acme/dependabot", repo.Path() + "/actions", repo.Path() + "/dependabot", environment,
		} {
			alice.PutSecret(list+"/secrets", "BY_HAND", "x")
		}
	case "webhook":
		for _, place := range []string{"/orgs/acme", repo.Path()} {
			alice.Post(place+"/hooks", `{"name":"web","config":{"url":"https://by-hand.example"}}`)
		}
	}
}

// pass plans the org and, if the kind asks for it, the repository. It gives each result to handle before it goes on.
func (r *trial) pass(handle func(*control.RawInput, control.RawResult) error) error {
	for i := range r.places {
		place := &r.places[i]
		if i > 0 {
			place.OrgMemory = r.places[0].Memory
		}
		result, err := r.kind.Evaluate(r.Context(), r.Clients, *place)
		if err != nil {
			return err
		}
		place.Memory, place.Resource = result.Memory, result.Resource
		if err := handle(place, result); err != nil || !result.PerRepo {
			return err
		}
	}
	return nil
}

func (r *trial) apply(place *control.RawInput, change plan.Change) error {
	applied, err := r.kind.Apply(r.Context(), r.Clients, *place, change)
	// GitHub answers 409 until it has finished an earlier change in the background. The loop would try again too.
	for deadline := time.Now().Add(10 * time.Second); isConflict(err) && time.Now().Before(deadline); {
		time.Sleep(10 * time.Millisecond)
		applied, err = r.kind.Apply(r.Context(), r.Clients, *place, change)
	}
	if err != nil || applied.Note != "" {
		return errors.Join(err, fmt.Errorf("%s %s %s was refused. %s", change.Action, change.Part, change.After, applied.Note))
	}
	place.Memory, place.Resource = applied.Memory, applied.Resource
	return nil
}

func isConflict(err error) bool {
	answer, is := errors.AsType[*github.Error](err)
	return is && answer.Status == http.StatusConflict
}

// converge makes all changes, and fails unless the next plan is empty and could see all that it needs.
func (r *trial) converge() error {
	err := r.pass(func(place *control.RawInput, result control.RawResult) error {
		for _, change := range result.Changes {
			if err := r.apply(place, change); err != nil {
				return err
			}
			r.made = append(r.made, madeChange{change, place})
		}
		return nil
	})
	if err != nil {
		return err
	}
	return r.pass(func(_ *control.RawInput, result control.RawResult) error {
		if len(result.Changes) > 0 {
			return fmt.Errorf("changes are left after apply: %s", controltest.Describe(result.Changes))
		}
		for _, finding := range result.Findings {
			if finding.Status == plan.Unknown || finding.Status == plan.Unsupported {
				return errors.New(finding.Message)
			}
		}
		return nil
	})
}

func (r *trial) mustConverge() {
	r.Helper()
	if err := r.converge(); err != nil {
		r.Fatalf("%s: %v", r.Input.ID, err)
	}
	if name := r.kind.Describe().Name; slices.Contains(reportsOnly, name) != (len(r.made) == 0) {
		r.Fatalf("%s made %d changes. Give it something to change in newTrial, or correct reportsOnly.", r.Input.ID, len(r.made))
	}
}

// planned returns the digests of the changes that a pass finds before it ends or fails. It remembers nothing.
func (r *trial) planned() (digests []string) {
	before := r.places
	_ = r.pass(func(_ *control.RawInput, result control.RawResult) error {
		for _, change := range result.Changes {
			digests = append(digests, change.Digest())
		}
		return nil
	})
	r.places = before
	return digests
}

func TestThePlanIsEmptyAfterApply(t *testing.T) {
	forEachSample(t, (*trial).mustConverge)
}

// ownID finds a resource's id, which is a new one if undo has made the resource again.
var ownID = regexp.MustCompile(`"id":\d+`)

func TestUndoPutsEverythingBack(t *testing.T) {
	forEachSample(t, func(r *trial) {
		if r.kind.Describe().NoUndo != "" {
			return
		}
		before := r.Sim.Snapshot()
		r.mustConverge()
		for _, made := range slices.Backward(r.made) {
			if err := r.apply(made.place, made.Inverse()); err != nil {
				r.Fatalf("%s: %v", r.Input.ID, err)
			}
		}
		after := r.Sim.Snapshot()
		if r.kind.Describe().Name == "code_security" {
			// GitHub leaves a repository's features as they are when its configuration is detached.
			const alerts = "acme/svc-1:vulnerability_alerts"
			before[alerts] = "true"
		}
		for _, key := range before.Diff(after) {
			if ownID.ReplaceAllString(after[key], "") != ownID.ReplaceAllString(before[key], "") {
				r.Errorf("undoing %s left %s\n  as %s\n not %s", r.Input.ID, key, after[key], before[key])
			}
		}
	})
}

// A rollback holds what changes someone's access, and leaves the rest to a kind that deletes what it owns.
func TestARollbackRestoresNoFieldThatTheControlStates(t *testing.T) {
	forEachSample(t, func(r *trial) {
		if kind := r.kind.Describe(); kind.Deletes || kind.NoUndo != "" {
			return
		}
		r.mustConverge()
		for _, made := range r.made {
			if made.Action != plan.Update || made.Irreversible || len(made.Access) > 0 {
				continue
			}
			if rest := r.kind.Unstated(*made.place, made.Inverse()); len(rest.Diff) > 0 {
				r.Errorf("%s would restore %v. Implement control.Restorer.", r.Input.ID, rest.Diff)
			}
		}
	})
}

func TestAFailedReadLeadsToNoChange(t *testing.T) {
	// Each read fails in turn. The plan may then lack changes, but may have none that the full plan lacks.
	failEachRead := func(r *trial) {
		r.Sim.ResetRequests()
		full, reads := r.planned(), map[string]bool{}
		for _, request := range r.Sim.Requests() {
			if request.IsWrite() {
				r.Errorf("%s sends %s while it plans", r.Input.ID, request)
			}
			reads[request.String()] = true
		}
		for read := range reads {
			for _, status := range []int{http.StatusForbidden, http.StatusInternalServerError} {
				stop := r.Sim.Fail(read, simulator.Always, simulator.Failure{Status: status})
				if slices.ContainsFunc(r.planned(), func(digest string) bool { return !slices.Contains(full, digest) }) {
					r.Errorf("%s plans a change because %s fails with %d", r.Input.ID, read, status)
				}
				stop()
			}
		}
	}
	forEachSample(t, func(r *trial) {
		failEachRead(r)
		r.mustConverge()
		failEachRead(r)
	})
}

// That a sample's permissions are enough is shown by the other tests, in which the App has no more.
func TestEachPermissionIsNeeded(t *testing.T) {
	// Other tests cover these, which no sample uses.
	usedElsewhere := map[string][]string{
		// On a server that has no configurations.
		"code_security": {"administration: write"},
		// For the journal's record of access.
		"access": {"organization_administration: read", "organization_custom_org_roles: read"},
	}
	lower := map[string]string{"admin": "write", "write": "read", "read": ""}
	forEachKind(t, func(t *testing.T, samples []control.Driver, org *policy.Org) {
		// One sample may ask for what only another uses, as a ruleset does whose level depends on the org's plan.
		needed := map[string]bool{}
		for _, sample := range samples {
			for name, level := range sample.Declared(org)[0].Needs {
				// GitHub gives metadata to every App that sees repositories.
				if need := name + ": " + level; name != "metadata" && !needed[need] {
					r := newTrial(t, sample, org)
					r.Org.SetPermission(name, lower[level])
					less := maps.Clone(sample.Declared(org)[0].Needs)
					less[name] = lower[level]
					losesEvent := slices.ContainsFunc(sample.Describe().Events, func(e control.Event) bool {
						return simulator.MaySubscribe(sample.Declared(org)[0].Needs, e.Name) && !simulator.MaySubscribe(less, e.Name)
					})
					needed[need] = losesEvent || r.converge() != nil
				}
			}
		}
		for _, need := range slices.Sorted(maps.Keys(needed)) {
			if excused := slices.Contains(usedElsewhere[samples[0].Describe().Name], need); needed[need] == excused {
				t.Errorf("whether a sample fails with less than `%s` is %v, want %v", need, excused, !excused)
			}
		}
	})
}

// Waivers and the evidence go by Covers.
func TestCoversFollowsTheSelection(t *testing.T) {
	picked := control.Repo{ID: 1, Name: "svc-1", Visibility: "private", Topics: []string{"prod"}}
	other := control.Repo{ID: 2, Name: "other", Visibility: "public", Topics: []string{}}
	forEachKind(t, func(t *testing.T, samples []control.Driver, org *policy.Org) {
		for _, sample := range samples {
			declared := sample.Declared(org)[0]
			var stated struct{ Repos map[string]any }
			if err := json.Unmarshal(declared.Spec, &stated); err != nil {
				t.Fatal(err)
			}
			selects := len(stated.Repos) > 0
			coversPicked, err1 := sample.Covers(declared.Spec, picked)
			coversOther, err2 := sample.Covers(declared.Spec, other)
			if err := errors.Join(err1, err2); err != nil || !coversPicked || coversOther == selects {
				t.Errorf("%s covers svc-1: %v, and other: %v (%v)", declared.ID, coversPicked, coversOther, err)
			}
			explain := sample.Explain(declared.Spec, nil)
			if explain == nil {
				continue
			}
			if covered, why, err := explain(other); covered != coversOther || why == "" || err != nil {
				t.Errorf("%s explains that it covers other: %v, because %q (%v)", declared.ID, covered, why, err)
			}
		}
	})
}

func TestADescriptorFitsItsKind(t *testing.T) {
	all := kinds.All(kinds.Options{})
	forEachKind(t, func(t *testing.T, samples []control.Driver, org *policy.Org) {
		described := samples[0].Describe()
		for _, declared := range samples[0].Declared(org) {
			if kind, known := control.KindOf(all, declared.ID); !known || kind.Describe().Name != described.Name {
				t.Errorf("the id %s does not lead back to its kind", declared.ID)
			}
		}
		if _, isLifter := control.As[control.Lifter](samples[0]); isLifter != described.Lifts {
			t.Errorf("Lifts is %v, but being a Lifter is %v", described.Lifts, isLifter)
		}
		for _, rule := range described.Audit {
			if rule.Actions == "" || rule.ResourceKey != "" && rule.NameKey != "" || rule.HasWebhook && rule.ResourceKey == "" {
				t.Errorf("the audit rule %+v cannot work", rule)
			}
		}
	})
}
