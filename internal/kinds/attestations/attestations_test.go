package attestations_test

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/github/attest"
	"github.com/plumbline-app/plumbline/internal/kinds/attestations"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	day = 24 * time.Hour
	// attested is the digest in the sample bundle, which the repository cli/cli made.
	attested = "sha256:8aad120b416386b4269ef62c8fdebcad31a70847297817a149daf927edc85548"
)

type fixture struct {
	*controltest.Bench
	repo     *simulator.Repo
	verifier *attest.Verifier
	bundle   []byte
}

func setUp(t *testing.T, name string, spec policy.Attestations) fixture {
	t.Helper()
	bundle, err := os.ReadFile(testenv.Data(t, "sigstore", "gh_2.50.0_windows_arm64.bundle.json"))
	if err != nil {
		t.Fatal(err)
	}
	verifier := attest.New(testenv.Data(t, "sigstore", "trusted_root.json"))
	b := controltest.New(t, attestations.Driver(verifier), &policy.Org{Name: "cli", Attestations: &spec})
	repo := b.Org.AddRepo(name)
	b.Enter(control.Repo{ID: repo.ID, Name: name})
	return fixture{b, repo, verifier, bundle}
}

func (f fixture) publish(tag string, age time.Duration, assets ...simulator.Asset) {
	f.repo.AddRelease(simulator.Release{Tag: tag, Published: f.Input.Now.Add(-age), Assets: assets})
}

func (f fixture) pass(d time.Duration) { f.Input.Now = f.Input.Now.Add(d) }

func genuine() simulator.Asset { return simulator.Asset{Name: "gh.zip", Digest: attested} }

func unattested(n int) simulator.Asset {
	return simulator.Asset{Name: fmt.Sprintf("file-%d", n), Digest: fmt.Sprintf("sha256:%064x", n)}
}

func TestLateAssetAndAttestation(t *testing.T) {
	t.Parallel()
	for name, quirks := range map[string]simulator.Quirks{"inline": {}, "by address": simulator.OtherQuirks()} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := setUp(t, "cli", policy.Attestations{})
			f.Sim.Configure(func(o *simulator.Options) { o.Quirks = quirks })
			f.publish("v1", 0)
			if wait := f.Expect().Recheck; wait != time.Minute {
				t.Errorf("a release without assets is looked at again after %v", wait)
			}
			f.pass(10 * time.Minute)
			f.repo.UploadAsset("v1", simulator.Asset{Name: "gh.zip", Digest: attested, Uploaded: f.Input.Now})
			f.pass(14*time.Minute + 30*time.Second)
			if wait := f.Expect("ok: to attest gh.zip").Recheck; wait != 30*time.Second {
				t.Errorf("the grace ends in 30s, but the next pass is after %v", wait)
			}
			f.pass(30 * time.Second)
			if wait := f.Expect("drifted: Release v1 does not verify. gh.zip: it has no attestation.").Recheck; wait != 0 {
				t.Errorf("another pass after the grace, in %v", wait)
			}
			f.repo.AddAttestation(attested, f.bundle)
			f.Expect()
			f.Expect()
			f.ExpectRequests(1)
		})
	}
}

func TestNewSignerVerifiesAgain(t *testing.T) {
	t.Parallel()
	f := setUp(t, "cli", policy.Attestations{SignerWorkflow: "cli/cli/.github/workflows/deployment.yml"})
	f.publish("v1", day, genuine())
	f.repo.AddAttestation(attested, f.bundle)
	f.Expect()
	f.Input.Spec = control.JSON(policy.Attestations{SignerWorkflow: "cli/ci/.github/workflows/release.yml"})
	f.Expect("drifted: signed by cli/cli/.github/workflows/deployment.yml@refs/heads/trunk, not by cli/ci/")
}

func TestBorrowedAttestations(t *testing.T) {
	t.Parallel()
	f := setUp(t, "copy", policy.Attestations{})
	f.publish("v1", day, genuine(), unattested(1))
	f.repo.AddAttestation(attested, f.bundle)
	f.repo.AddAttestation(unattested(1).Digest, f.bundle)
	f.Expect("drifted: gh.zip: it was built from cli/cli, not from cli/copy. file-1: the attestation is for another digest")
}

func TestGoodAttestationOnALaterPage(t *testing.T) {
	t.Parallel()
	f := setUp(t, "cli", policy.Attestations{})
	f.publish("v1", day, genuine())
	for range 100 {
		f.repo.AddAttestation(attested, []byte(`{}`))
	}
	f.repo.AddAttestation(attested, f.bundle)
	f.Expect()
}

func TestWhatIsWatched(t *testing.T) {
	t.Parallel()
	f := setUp(t, "cli", policy.Attestations{Assets: []string{"file-*"}})
	f.Expect()
	f.publish("v1", 90*day, unattested(1))
	f.publish("v2", 60*day, unattested(2))
	f.repo.AddRelease(simulator.Release{Tag: "draft", Draft: true, Assets: []simulator.Asset{unattested(3)}})
	f.Expect("drifted: Release v2")

	f.publish("v3", day, simulator.Asset{Name: "notes.txt", Digest: attested}, simulator.Asset{Name: "file-half", Partial: true})
	f.Expect()
	f.repo.UploadAsset("v1", simulator.Asset{Name: "file-4", Digest: unattested(4).Digest, Uploaded: f.Input.Now.Add(-time.Hour)})
	f.Expect("drifted: Release v1 does not verify. file-1, file-4: it has no attestation.")

	f.repo.DeleteRelease("v1")
	f.publish("v4", time.Hour, simulator.Asset{Name: "file-old"})
	f.Expect("unsupported: Release v4 cannot be checked. file-old: GitHub has no digest")
}

func TestNothingAttestedIsCheap(t *testing.T) {
	t.Parallel()
	f := setUp(t, "cli", policy.Attestations{})
	var assets []simulator.Asset
	for i := range 50 {
		assets = append(assets, unattested(i))
	}
	f.publish("v1", 2*day, assets...)
	f.publish("v2", day, assets...)
	f.publish("v3", 0, assets...)
	f.Expect("ok: Release v3", "drifted: That leaves 90 assets unchecked")
	f.ExpectRequests(21)
}

func TestFailedReadGivesNoResult(t *testing.T) {
	t.Parallel()
	f := setUp(t, "cli", policy.Attestations{})
	f.publish("v1", day, genuine())
	f.Org.SetPermission("attestations", "")
	if _, err := f.Try(); !github.IsForbidden(err) {
		t.Errorf("error %v, want the refusal", err)
	}
}

func TestUnselectedRepository(t *testing.T) {
	t.Parallel()
	f := setUp(t, "cli", policy.Attestations{Repos: &policy.Selector{Topics: []string{"released"}}})
	if !f.Expect().Skip {
		t.Error("it is not skipped")
	}
	f.ExpectRequests(0)
}

func TestOneReleaseByTag(t *testing.T) {
	t.Parallel()
	f := setUp(t, "cli", policy.Attestations{})
	f.publish("app/v1#2", 0, genuine(), simulator.Asset{Name: "copy.zip", Digest: attested}, unattested(1))
	f.repo.AddAttestation(attested, f.bundle)
	f.Sim.ResetRequests()
	origin := attest.Origin{Org: "cli", Repo: "cli"}
	results, err := f.verifier.Release(t.Context(), f.Clients.GitHub, "app/v1#2", nil, origin)
	if err != nil || len(results) != 3 || results[1].Name != "copy.zip" || results[1].Status != plan.OK ||
		!strings.Contains(results[2].Reason, "no attestation") {
		t.Errorf("%+v, %v", results, err)
	}
	f.ExpectRequests(3)
	if _, err := f.verifier.Release(t.Context(), f.Clients.GitHub, "v9", nil, origin); !github.IsNotFound(err) {
		t.Errorf("a missing release: %v", err)
	}
}

func TestABatchSettlesOnlyARepositoryWithoutReleases(t *testing.T) {
	t.Parallel()
	f := setUp(t, "cli", policy.Attestations{})
	if f.BatchTrust() != control.TrustShown {
		t.Error("the batch is not believed")
	}
	f.publish("v1", day)
	if f.BatchTrust() != 0 {
		t.Error("the batch is believed where there is a release")
	}
}
