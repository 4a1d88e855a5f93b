package e2e

import (
	"context"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

// attestedDigest is the digest in the sample bundle, which the repository cli/cli made.
const attestedDigest = "sha256:8aad120b416386b4269ef62c8fdebcad31a70847297817a149daf927edc85548"

// attestedSample gives the world the sample's trusted root, and returns the sample bundle and its path.
func attestedSample(t *testing.T, w *world) ([]byte, string) {
	t.Helper()
	w.Set("TRUSTED_ROOT", testenv.Data(t, "sigstore", "trusted_root.json"))
	path := testenv.Data(t, "sigstore", "gh_2.50.0_windows_arm64.bundle.json")
	bundle, err := os.ReadFile(path)
	must(t, err)
	return bundle, path
}

// watchFinding waits until the server has a finding, with its place written like "acme/web oidc".
func watchFinding(w *world, org *simulator.Org, place string, status plan.Status, part string) {
	w.t.Helper()
	w.Await(place+" to be "+string(status), func() bool {
		return slices.ContainsFunc(watchStatus(w, org).Findings, func(f plan.Finding) bool {
			return f.Target()+" "+f.Control == place && f.Status == status && strings.Contains(f.Message, part)
		})
	})
}

// watchClean waits until the server has nothing to say about an org.
func watchClean(w *world, org *simulator.Org) {
	w.t.Helper()
	w.Await("no more findings", func() bool {
		return !slices.ContainsFunc(watchStatus(w, org).Findings, func(f plan.Finding) bool { return f.Message != "" })
	})
}

func watchStatus(w *world, org *simulator.Org) plan.Plan {
	current, err := w.Store().CurrentStatus(context.Background(), org.ID)
	must(w.t, err)
	return current
}

func TestAppsAndChecksOnlyReport(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("POLL", "100ms")
	acme := w.AddOrg("acme", simulator.Team).Install()
	acme.AddRepos("svc", 30, simulator.RepoSpec{Description: "A service"})
	w.Policy(`
		version: 1
		mode: enforce
		orgs: [acme]
		apps: {allow: [renovate]}
		checks:
		  - {name: described, expr: 'repo.description != ""', message: Add a description.}
		  - {name: closed, expr: 'repo.private || org.default_repository_permission == "read"'}`)
	w.Serve()
	watchFinding(w, acme, "acme apps", plan.OK, "")

	acme.InstallApp("snoop", nil)
	site := acme.AddRepo("site", simulator.RepoSpec{Visibility: simulator.Public})
	watchFinding(w, acme, "acme apps", plan.Drifted, "snoop is not allowed")
	watchFinding(w, acme, "acme/site check/described", plan.Drifted, "Add a description.")
	w.Plan().WantChanges().WantFinding("acme apps", plan.Drifted, "snoop").
		WantFinding("acme/site check/described", plan.Drifted).Want(2)

	// No event tells of this, and no sweep is due.
	acme.SetSetting("default_repository_permission", "write")
	watchFinding(w, acme, "acme/site check/closed", plan.Drifted, "This must be true")

	acme.UninstallApp("snoop")
	w.As("mona").Patch(site.Path(), `{"description": "The site", "private": true}`)
	watchClean(w, acme)
	w.InLine()
	if requests := w.Requests("GET /repos/acme/svc-*"); len(requests) > 0 {
		t.Errorf("fields of the list were read one by one: %v", requests)
	}
	w.NoWrites()
}

func TestCredentialsAreRevokedOnlyByTheirOwnMode(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	w.AddOrg("small", simulator.Team).Install()
	longAgo := time.Now().AddDate(-1, 0, 0)
	acme.AuthorizeCredential(simulator.Credential{Login: "mona", Authorized: longAgo, Label: "laptop"})
	acme.AuthorizeCredential(simulator.Credential{Login: "deploy", Authorized: longAgo})
	const head = "version: 1\nmode: enforce\norgs: [acme, small]\n"

	w.Policy(head + "credentials: {max_unused: 90d, except: [deploy]}")
	w.Apply().WantFinding("small credentials", plan.Unsupported, "SAML").Want(2)
	w.NoWrites()

	w.Policy(head + "credentials: {mode: manual, max_unused: 90d, except: [deploy]}")
	wantNoText(t, w.Run("plan").Want(2, "mona's personal access token", "cannot be undone").Stdout, "tail")
	w.Converge().WantChanges("delete acme credentials")
	if left := acme.Credentials(); len(left) != 1 || left[0].Login != "deploy" {
		t.Errorf("left: %+v", left)
	}
}

func TestApprovalOfOneRevocationCoversNoOther(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	acme.AuthorizeCredential(simulator.Credential{Login: "shown", Scopes: []string{"repo"}})
	w.Policy("version: 1\norgs: [acme]\ncredentials: {mode: manual, deny_scopes: [repo]}")
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches("DELETE /orgs/acme/credential-authorizations/*") && len(acme.Credentials()) == 1 &&
			acme.Credentials()[0].Login == "shown" {
			acme.AuthorizeCredential(simulator.Credential{Login: "unseen", Scopes: []string{"repo"}})
		}
		return nil
	})
	w.Apply().Want(2)
	if left := acme.Credentials(); len(left) != 1 || left[0].Login != "unseen" {
		t.Errorf("left: %+v", left)
	}
}

func TestManyRevocationsAreHeld(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		acme := w.AddOrg("acme", simulator.Enterprise).Install()
		authorize := func(count int) {
			for range count {
				acme.AuthorizeCredential(simulator.Credential{Login: "mona", Scopes: []string{"repo"}})
			}
		}
		revoked := func() bool { return len(acme.Credentials()) == 0 }
		w.Set("POLL", "100ms").
			Policy("version: 1\nmode: enforce\norgs: [acme]\nlimits: {max_changes: 2}\ncredentials: {mode: enforce, deny_scopes: [repo]}")
		authorize(3)
		server := w.Serve()
		watchFinding(w, acme, "acme credentials", plan.Held, "revoke 3 authorizations")
		w.NoWrites()
		w.Converge()

		authorize(1)
		w.Await("the revocation", revoked)

		// Under a policy that is long accepted, too.
		server.Stop()
		w.ResetRequests()
		authorize(4)
		w.Serve()
		watchFinding(w, acme, "acme credentials", plan.Held, "revoke 4 authorizations")
		w.NoWrites()
	})
}

func TestReleaseIsCheckedWhenPublished(t *testing.T) {
	t.Parallel()
	w := newWorld(t, simulator.Options{Quirks: simulator.OtherQuirks()})
	bundle, _ := attestedSample(t, w)
	org := w.AddOrg("cli", simulator.Team).Install()
	cli, other := org.AddRepo("cli"), org.AddRepo("other")
	w.Policy(`
		version: 1
		orgs: [cli]
		attestations: {signer_workflow: cli/cli/.github/workflows/deployment.yml, grace: 30s}`)
	server := w.Serve()
	watchFinding(w, org, "cli attestations", plan.OK, "")
	w.Idle()

	// Only the release has a webhook. The asset and the attestation are found by reading again.
	asset := simulator.Asset{Name: "gh.zip", Digest: attestedDigest}
	cli.AddRelease(simulator.Release{Tag: "v1"})
	w.Idle()
	cli.UploadAsset("v1", asset)
	w.Await("a search for the attestation", func() bool { return len(w.Requests("GET /repos/cli/cli/attestations/*")) > 0 })
	cli.AddAttestation(attestedDigest, bundle)
	w.Await("the digest to verify", func() bool {
		state, err := w.Store().State(context.Background(), org.ID, "attestations", cli.ID)
		return err == nil && strings.Contains(string(state.Memory), attestedDigest)
	})

	w.ResetRequests()
	server.Restart()
	other.AddRelease(simulator.Release{Tag: "v2", Published: time.Now().Add(-28 * time.Second), Assets: []simulator.Asset{asset}})
	watchFinding(w, org, "cli/other attestations", plan.Drifted, "gh.zip: it has no attestation")
	other.DeleteRelease("v2")
	cli.AddRelease(simulator.Release{Tag: "v1.1", Assets: []simulator.Asset{asset}})
	watchClean(w, org)
	w.Idle()
	if requests := w.Requests("GET /repos/cli/cli/attestations/*"); len(requests) > 0 {
		t.Errorf("what had verified was forgotten: %v", requests)
	}
	w.InLine()
}

func TestVerifyCommand(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	bundle, bundleFile := attestedSample(t, w)
	repo := w.AddOrg("cli", simulator.Team).Install().AddRepo("cli", simulator.RepoSpec{Visibility: simulator.Public})
	w.AddOrg("acme", simulator.Team)

	w.Run("verify", attestedDigest, "--org", "cli", "--bundle", bundleFile).
		Want(0, "Verified", "cli/cli/.github/workflows/deployment.yml@refs/heads/trunk")
	w.Run("verify", w.File("gh.zip", "another file"), "--org", "cli", "--bundle", bundleFile).
		Want(2, "Not verified", "for another digest")
	if requests := w.Requests(); len(requests) > 0 {
		t.Errorf("with a bundle, GitHub was asked: %v", requests)
	}

	w.Run("verify", attestedDigest, "--org", "cli").Want(2, "it has no attestation")
	repo.AddAttestation(attestedDigest, bundle)
	w.Run("verify", attestedDigest, "--org", "cli", "--format", "json").Want(0, `"status": "ok"`, `"source": "cli/cli"`)
	w.Run("verify", attestedDigest, "--repo", "cli/cli", "--signer-workflow", "cli/cli/.github/workflows/x.yml").
		Want(2, "not by cli/cli/.github/workflows/x.yml")
	w.Run("verify", attestedDigest, "--org", "acme").Want(1, "not installed on acme")

	w.Set("APP_ID", "").Set("PRIVATE_KEY", "").Setenv("GH_TOKEN", w.PersonalToken(simulator.Owner))
	w.Run("verify", attestedDigest, "--org", "cli").Want(0, "Verified")
}

func TestRevocationsThroughFaults(t *testing.T) {
	t.Parallel()
	w := newWorld(t, simulator.Options{Faults: simulator.MixedFaults(0.2), Seed: 1}).Set("POLL", "100ms")
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	for i := range 120 {
		credential := simulator.Credential{Login: "spared"}
		if i%10 == 0 {
			credential = simulator.Credential{Login: "revoked", Scopes: []string{"repo"}}
		}
		acme.AuthorizeCredential(credential)
	}
	w.Policy("version: 1\norgs: [acme]\ncredentials: {mode: enforce, deny_scopes: [repo]}")
	w.Serve()
	w.Await("the revocations", func() bool {
		return !slices.ContainsFunc(acme.Credentials(), func(c simulator.Credential) bool { return c.Login == "revoked" })
	})
	watchFinding(w, acme, "acme credentials", plan.OK, "")
	if left := len(acme.Credentials()); left != 108 {
		t.Errorf("%d credentials are left, want the 108 that were spared", left)
	}
}
