package e2e

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func labelNames(repo *simulator.Repo) (names []string) {
	for _, label := range repo.Labels() {
		names = append(names, label.Name)
	}
	slices.Sort(names)
	return names
}

func TestLabelsAreRolledOutRepairedAndHeld(t *testing.T) {
	t.Parallel()
	const standard = "mode: enforce\nlimits: {max_changes: 2}\n" +
		"labels: [{name: standard, labels: [{name: bug, color: d73a4a, was: [defect]}], others: delete}"
	d := newDesk(newWorld(t), simulator.Enterprise)
	defect := d.As("ann").Post("/repos/acme/web/labels", `{"name": "defect"}`).ID()
	d.As("ann").Post("/repos/acme/web/labels", `{"name": "stale"}`)
	d.start(standard + ", {name: extra, labels: [{name: idea}]}]")
	inLine := func() bool { return slices.Equal(labelNames(d.web), []string{"bug", "idea"}) }
	d.Await("the rollout", inLine)
	d.Idle()

	ids := d.web.Labels()
	d.As("mallory").Patch("/repos/acme/web/labels/idea", `{"new_name": "notion"}`)
	d.Await("the repair", inLine)
	d.Idle()
	if now := d.web.Labels(); !slices.Equal(now, ids) || now[0].ID != defect {
		t.Errorf("the labels were made anew, and not renamed: %v", now)
	}

	d.amend(standard + "]")
	d.CurrentStatus(d.acme).WantFinding("acme labels/standard", plan.Held, "3 repositories")
	if !inLine() {
		t.Errorf("during the hold, web has %v", labelNames(d.web))
	}
	d.Converge()
	if got := labelNames(d.web); !slices.Equal(got, []string{"bug"}) {
		t.Errorf("after apply, web has %v", got)
	}
}

func TestADeployKeyThatWritesIsDeletedForGood(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t), simulator.Enterprise)
	reader := d.web.AddDeployKey(simulator.DeployKey{Title: "reader", ReadOnly: true})
	release := d.web.AddDeployKey(simulator.DeployKey{Title: "release"})
	d.start("mode: enforce\ndeploy_keys: [{name: strict, mode: enforce, allow: read, except: ['" + release.Fingerprint() + "']}]")
	d.Idle()
	d.As("mallory").Post("/repos/acme/web/keys", `{"title": "laptop", "key": "ssh-ed25519 AAAA mallory@home"}`)
	d.Await("the deletion", func() bool { return slices.Equal(d.web.DeployKeys(), []simulator.DeployKey{reader, release}) })
	d.Idle()
	var history []struct{ ID string }
	d.Run("history", "--format", "json").Want(0).Decode(&history)
	d.Run("undo", history[0].ID).Want(1, "never adds a deploy key")
}

func TestLabelsAndDeployKeysAreImported(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	web, api := acme.AddRepo("web"), acme.AddRepo("api")
	for _, repo := range []*simulator.Repo{web, api} {
		w.As("ann").Post(repo.Path()+"/labels", `{"name": "bug", "color": "D73A4A", "description": "Broken"}`)
	}
	w.As("ann").Post(web.Path()+"/labels", `{"name": "007", "color": "000000"}`)
	release := api.AddDeployKey(simulator.DeployKey{Title: "release"})
	w.Run("import", "org", "acme", "--out", "policy").Want(0, "deploy keys of api")
	written, err := os.ReadFile(filepath.Join(w.Dir, "policy", "plumbline.yml"))
	must(t, err)
	wantText(t, string(written), "name: bug", "description: Broken", `name: "007"`, "allow: read", release.Fingerprint())
	w.InLine()

	granted := maps.Clone(simulator.AllPermissions())
	delete(granted, "issues")
	limited := newWorld(t, simulator.Options{Permissions: granted})
	limited.AddOrg("acme", simulator.Team).Install().AddRepo("web")
	limited.Run("import", "org", "acme", "--out", "policy").Want(0, "Not carried over", "labels of web: these credentials lack")
}
