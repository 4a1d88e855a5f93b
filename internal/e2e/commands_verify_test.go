package e2e

import (
	"os"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestVerifyInAComment(t *testing.T) {
	t.Parallel()
	// The sample bundle attests this digest, and the repository cli/cli made it.
	const digest = "sha256:8aad120b416386b4269ef62c8fdebcad31a70847297817a149daf927edc85548"
	bundle, err := os.ReadFile(testenv.Data(t, "sigstore", "gh_2.50.0_windows_arm64.bundle.json"))
	must(t, err)
	w := newWorld(t).Set("TRUSTED_ROOT", testenv.Data(t, "sigstore", "trusted_root.json")).Policy("version: 1\norgs: [cli]\n")
	org := w.AddOrg("cli", simulator.Enterprise).Install().AddOwner("owner")
	repo := org.AddRepo("cli")
	repo.AddRelease(simulator.Release{Tag: "release/V1", Assets: []simulator.Asset{
		{Name: "gh.zip", Digest: digest}, {Name: "other.zip", Digest: "sha256:" + strings.Repeat("0", 64)},
	}})
	repo.AddAttestation(digest, bundle)
	w.Serve()
	th := (&desk{world: w, acme: org}).thread(repo)
	th.say("owner", "/plumbline verify release/V1", "1 of 2 assets verified", "| `gh.zip` | verified |",
		"| `other.zip` | **not verified** |")
	th.say("owner", "/plumbline verify v2", "no published release")
	th.say("owner", "/plumbline verify ../../x", "Write it as")
	repo.SetVisibility(simulator.Public)
	wantNoText(t, th.say("owner", "/plumbline verify release/V1", "1 of 2 assets verified"), "other.zip")
}
