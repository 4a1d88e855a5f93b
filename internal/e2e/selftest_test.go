package e2e

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

func newScratchWorld(t *testing.T) *world {
	t.Parallel()
	w := newWorld(t)
	w.AddOrg("acme", simulator.Team).Install().AddRepo("sandbox")
	return w.Policy("this is no policy").Setenv("TMPDIR", t.TempDir())
}

func selftestOf(only string, more ...string) []string {
	return append([]string{"selftest", "--org", "acme", "--repo", "sandbox", "--only", only}, more...)
}

func TestSelftestShowsWhatItTouchesAndAsksFirst(t *testing.T) {
	w := newScratchWorld(t)
	w.Run(selftestOf("labels,actions")...).Want(1, "organization acme", "a label", "keeps new artifacts", "pass --yes")
	w.Run("selftest", "--org", "acme").Want(1, "--repo")
	kept := w.File("kept.txt", "mine")
	w.Run(selftestOf("labels", "--yes", "--record", kept)...).Want(1, "name a new file")
	w.Org("acme").AddRepos("svc", 5)
	w.Run(selftestOf("labels", "--yes")...).Want(1, "more than 5 repositories")
	w.Set("APP_ID", "").Set("PRIVATE_KEY", "").Setenv("GH_TOKEN", w.PersonalToken(simulator.Owner))
	w.Run(selftestOf("labels", "--yes")...).Want(1, "not with a token")
	w.NoWrites()
}

func TestSelftestSaysWhetherGitHubAgrees(t *testing.T) {
	w := newScratchWorld(t)
	w.Run(selftestOf("labels", "--yes", "--record", "run.jsonl")...).Want(0, "3 agree, 0 differ", "has been put back")
	recording, err := os.ReadFile(filepath.Join(w.Dir, "run.jsonl"))
	must(t, err)
	wantText(t, string(recording), `"path":"/repos/scratch-org/scratch-repo/labels"`)
	wantNoText(t, string(recording), "acme", "sandbox")
	if _, err := os.Stat(w.Setting("DATABASE")); err == nil {
		t.Error("it has made the user's database")
	}
	if left, _ := os.ReadDir(w.settings["TMPDIR"]); len(left) > 0 {
		t.Errorf("it has left %v", left)
	}

	w.Fail("PUT */artifact-and-log-retention", simulator.Always, simulator.Failure{Status: http.StatusNoContent})
	var document struct{ Results []map[string]string }
	w.Run(selftestOf("actions", "--yes", "--format", "json")...).Want(2).Decode(&document)
	if got := document.Results; len(got) != 1 || got[0]["name"] != "actions/round-trip" || got[0]["outcome"] != "differs" ||
		!strings.Contains(got[0]["detail"], "the next plan is not empty") {
		t.Errorf("the results are %v", got)
	}
}

func TestSelftestPutsEverythingBackAfterASignal(t *testing.T) {
	w := newScratchWorld(t)
	before := w.Snapshot()
	// stopWith sends a signal just as the org's setting is being changed.
	stopWith := func(signal os.Signal) string {
		var output syncBuffer
		cmd := w.command(t.Context(), selftestOf("organization", "--yes")...)
		cmd.Stdout, cmd.Stderr = &output, &output
		var arrived atomic.Bool
		signalled := make(chan struct{})
		defer w.Intercept(func(r simulator.Request) *simulator.Failure {
			if r.String() == "PATCH /orgs/acme" {
				arrived.Store(true)
				<-signalled
			}
			return nil
		})()
		must(t, cmd.Start())
		w.Await("the change", arrived.Load)
		must(t, cmd.Process.Signal(signal))
		if signal == os.Interrupt {
			w.Await("its notice", func() bool { return strings.Contains(output.String(), "Putting everything back") })
		}
		close(signalled)
		if err := cmd.Wait(); err == nil {
			t.Errorf("it ended with status 0 after %v", signal)
		}
		return output.String()
	}
	wantText(t, stopWith(os.Interrupt), "has been put back", "interrupted")
	if left := before.Diff(w.Snapshot()); len(left) > 0 {
		t.Fatalf("Ctrl-C has left %q", left)
	}

	stopWith(os.Kill)
	w.Await("the setting and its note", func() bool { return len(before.Diff(w.Snapshot())) == 2 })
	w.Run(selftestOf("apps", "--yes")...).Want(0, "an earlier run has left", "has_organization_projects was true")
	if left := before.Diff(w.Snapshot()); len(left) > 0 {
		t.Errorf("the second run has left %q", left)
	}
}
