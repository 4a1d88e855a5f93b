package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

func TestAnEnvironmentIsRepairedAndADroppedReviewerIsNoLoop(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _, web := auditOrg(w, simulator.Enterprise)
	web.AddTeam("release", "read")
	w.Policy(auditPolicy + `audit:
		oidc: {include_claim_keys: [repo, environment], level: repo, repos: {include: [web]}}
		environments: [{name: production, repos: {include: [web, api]}, reviewers: ["team:release"], branches: [main]}]`)
	w.As("ann").Put(web.Path()+"/environments/preview", "{}")
	w.Run("plan").Want(2, `anyone who can push can deploy to "preview"`)
	w.Serve()
	w.Await("the rollout", func() bool { return web.Environment("production").Patterns != nil })
	auditPoll(w)

	w.As("mallory").Put(web.Path()+"/environments/production",
		`{"wait_timer": 1, "deployment_branch_policy": {"protected_branches": false, "custom_branch_policies": true}}`)
	auditPoll(w)
	repair := attributionAwait(w, "web environment/production", "mallory")
	if got := web.Environment("production"); len(got.Reviewers) != 1 || got.WaitTimer != 1 || len(got.Patterns) != 1 {
		t.Errorf("after the repair, the environment is %+v", got)
	}
	w.Run("undo", repair.ID).Want(0)
	if got := web.Environment("production").Reviewers; got != nil {
		t.Errorf("after undo, the reviewers are %v", got)
	}

	acme.AddRepo("api")
	w.AwaitFinding(acme, "acme/api environment/production", plan.Drifted, "did not keep team:release")
	writes, err := w.Store().Writes(t.Context(), store.Filter{Orgs: []int64{acme.ID}, Control: "environment/production"})
	must(t, err)
	for _, write := range writes {
		if write.Repo == "api" && write.Result == store.Applied && write.Change.Action != plan.Create {
			t.Errorf("%s changed nothing, and counts as applied and not as refused", write.ID)
		}
	}
}

func TestEnvironmentsAndAutolinksAreImported(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, ann := w.AddOrg("acme", simulator.Enterprise).Install(), w.As("ann")
	web, api := acme.AddRepo("web"), acme.AddRepo("api")
	for _, repo := range []*simulator.Repo{web, api} {
		ann.Post(repo.Path()+"/autolinks", `{"key_prefix": "JIRA-", "url_template": "https://jira.example/<num>"}`)
		ann.Put(repo.Path()+"/environments/staging", "{}")
	}
	web.AddTeam("release", "write")
	ann.Put(web.Path()+"/environments/production", fmt.Sprintf(`{"reviewers": [{"type": "Team", "id": %d}],
		"can_admins_bypass": false,
		"deployment_branch_policy": {"protected_branches": false, "custom_branch_policies": true}}`, acme.AddTeam("release")))
	ann.Post(web.Path()+"/environments/production/deployment-branch-policies", `{"name": "v*", "type": "tag"}`)
	ann.Put(api.Path()+"/environments/production",
		`{"wait_timer": 5, "deployment_branch_policy": {"protected_branches": true, "custom_branch_policies": false}}`)
	w.Run("import", "org", "acme", "--out", "policy").Want(0)
	written, err := os.ReadFile(filepath.Join(w.Dir, "policy", "plumbline.yml"))
	must(t, err)
	wantText(t, string(written), `key_prefix: "JIRA-"`, "name: staging", "as: production", "team:release",
		"can_admins_bypass: false", "v*", "wait_timer: 5", "protected")
	w.InLine()
}

func TestTheKindsThatLookAtEnvironmentsShareOneList(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.AddOrg("acme", simulator.Team).Install().AddRepo("web")
	w.Policy(auditPolicy + `oidc: {include_claim_keys: [repo, environment]}
		environments: [{name: production, branches: [main]}]
		unmanaged: {variables: report, secrets: report}`)
	w.Plan()
	if lists := w.Requests("GET */environments"); len(lists) != 1 {
		t.Errorf("got %v", lists)
	}
}
