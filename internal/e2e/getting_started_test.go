package e2e

import (
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

// TestGettingStarted follows docs/getting-started.md, with no credentials but those that setup stores.
func TestGettingStarted(t *testing.T) {
	t.Parallel()
	w := worldWithoutApp(t)
	acme := w.AddOrg("acme", simulator.Team)
	acme.AddRepos("service", 2)
	s, operator := w.Serve(), w.Visitor()
	operator.Get(createOnGitHub(operator, setupLink(s))).Want(http.StatusOK, "Install on your organizations")
	signIn := operator.Post(w.URL+"/apps/acme-plumbline/installations/new", url.Values{"org": {"acme"}})
	welcome := operator.Post(signIn.Request.URL.String(), url.Values{"login": {simulator.Owner}}).Request.URL.String()
	w.Await("the first report", func() bool { return strings.Contains(operator.Get(welcome).Text, "Report only.") })
	w.Idle()

	// The starter's permissions do not reach all that an import reads.
	w.Run("import", "org", "acme", "--out", "imported").Want(1, "Could not be read")
	w.Run("validate", "imported").Want(0)
	w.Run("init", "my-policy", "--org", "acme").Want(0)
	w.Run("validate", "my-policy").Want(0)
	w.Run("plan", "--policy", "my-policy").Want(2, "create ruleset/default-branch", "[report only]")
	if acme.Ruleset("default-branch").ID != 0 {
		t.Fatal("a ruleset was made in report mode")
	}

	written, err := os.ReadFile(filepath.Join(w.Dir, "my-policy", "plumbline.yml"))
	must(t, err)
	w.File("my-policy/plumbline.yml", strings.Replace(string(written), "\nmode: report", "\nmode: enforce", 1))
	s.Stop()
	w.Serve("--policy", "my-policy")
	isActive := func() bool { return acme.Ruleset("default-branch").Enforcement == "active" }
	w.Await("the rollout", isActive)
	w.Idle()
	w.As("mallory").Put(acme.Ruleset("default-branch").Path, `{"enforcement": "disabled"}`)
	w.Await("the repair", isActive)
	w.Idle()
	w.Run("history", "--org", "acme").Want(0, "repair after mallory")
	w.Run("doctor").Want(0)
	w.Run("plan").Want(2, "two_factor_requirement_enabled", "only owners create repositories", "1 drifted", "1 unsupported")
	w.Run("pause").Want(0)
	w.Run("resume").Want(0)
}
