package e2e

import (
	"fmt"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestAFileArrivesByAPullRequest(t *testing.T) {
	t.Parallel()
	const place, path = "acme/web file/security", "SECURITY.md"
	w := newWorld(t)
	acme, _, web := auditOrg(w, simulator.Team)
	web.Push(map[string]string{"README.md": "hello\n"})
	home := acme.AddRepo("policy")
	home.Push(map[string]string{"files/security.md": "v1\n", "plumbline.yml": `
version: 1
mode: enforce
orgs: [acme]
files: [{name: security, repos: {include: [web]}, path: SECURITY.md, source: files/security.md, when: different}]`})
	w.Set("POLICY", "github:acme/policy")
	w.Run("plan").Want(2, "SECURITY.md", "files/security.md")
	w.Run("apply", "--yes").Want(0, "1 created", "1 pending")
	w.Serve()
	w.AwaitFinding(acme, place, plan.Pending, "is open")
	w.Run("plan").Want(0, "1 pending")

	first := web.Pulls()[0]
	home.Push(map[string]string{"files/security.md": "v2\n"})
	w.Await("the pull request to be updated", func() bool { return web.File(first.Branch(), path) == "v2\n" })
	w.Idle()
	wantText(t, w.Run("evidence", "--org", "acme").Stdout, "| open ")
	first.Merge()
	w.AwaitStatus(acme, plan.OK)
	w.Idle()

	web.Commit(simulator.Commit{By: "mallory", Remove: []string{path}})
	repair := attributionAwait(w, "web file/security", "mallory")
	w.Idle()
	w.Run("undo", repair.ID).Want(0)
	if pulls := web.Pulls(); len(pulls) != 2 || pulls[1].IsOpen() || web.File("", path) != "" {
		t.Fatalf("after undo, there are %d pull requests, or the last is open, or the file was pushed", len(pulls))
	}

	w.Run("resume", "--org", "acme").Want(0)
	w.AwaitFinding(acme, place, plan.Pending, "is open")
	w.As("dana").Patch(fmt.Sprint(web.Path(), "/pulls/", web.Pulls()[2].Number), `{"state": "closed"}`)
	w.AwaitFinding(acme, place, plan.Drifted, "closed unmerged")
	w.Run("waive", "file/security", "--org", "acme", "--repo", "web", "--for", "1h", "--because", "a test").Want(0)
	w.AwaitFinding(acme, place, plan.Waived)
}
