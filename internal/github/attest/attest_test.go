package attest_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/github/attest"
)

// The sample is the attestation of gh_2.50.0_windows_arm64.zip.
const (
	sampleDigest   = "sha256:8aad120b416386b4269ef62c8fdebcad31a70847297817a149daf927edc85548"
	otherDigest    = "sha256:8aad120b416386b4269ef62c8fdebcad31a70847297817a149daf927edc85549"
	sampleWorkflow = "cli/cli/.github/workflows/deployment.yml"
	sampleRepoID   = 212613049
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// sample returns a file of the sample data on one line.
func sample(t *testing.T, name string) string {
	t.Helper()
	var compact bytes.Buffer
	if err := json.Compact(&compact, must(os.ReadFile(testenv.Data(t, "sigstore", name)))); err != nil {
		t.Fatal(err)
	}
	return compact.String()
}

func sampleBundle(t *testing.T) string { return sample(t, "gh_2.50.0_windows_arm64.bundle.json") }
func sampleRoot(t *testing.T) string   { return sample(t, "trusted_root.json") }

func file(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file.json")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func verify(t *testing.T, root string, digest attest.Digest, want attest.Origin, bundles ...string) attest.Result {
	t.Helper()
	var raw []json.RawMessage
	for _, bundle := range bundles {
		raw = append(raw, json.RawMessage(bundle))
	}
	result, err := attest.New(file(t, root)).Bundles(digest, raw, want)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

// expect holds that the result is verified when reason is "", and otherwise refused for that reason.
func expect(t *testing.T, name string, result attest.Result, reason string) {
	t.Helper()
	status := plan.Drifted
	if reason == "" {
		status = plan.OK
	}
	if result.Status != status || !strings.Contains(result.Reason, reason) || (result.Proof != nil) != (reason == "") {
		t.Errorf("%s: %s, %q; want %s, %q", name, result.Status, result.Reason, status, reason)
	}
}

// alter edits the bytes behind the first base64 field of that name.
func alter(t *testing.T, document, field string, edit func([]byte) []byte) string {
	t.Helper()
	encoded := regexp.MustCompile(`"` + field + `":"([^"]+)"`).FindStringSubmatch(document)[1]
	altered := base64.StdEncoding.EncodeToString(edit(must(base64.StdEncoding.DecodeString(encoded))))
	if altered == encoded {
		t.Fatalf("%s is unchanged", field)
	}
	return strings.Replace(document, encoded, altered, 1)
}

func replace(old, replacement string) func([]byte) []byte {
	return func(data []byte) []byte { return bytes.ReplaceAll(data, []byte(old), []byte(replacement)) }
}

func flipLastBit(data []byte) []byte {
	data[len(data)-1] ^= 1
	return data
}

func TestRealBundle(t *testing.T) {
	t.Parallel()
	result := verify(t, sampleRoot(t), sampleDigest, attest.Origin{Org: "cli"}, "{}", sampleBundle(t))
	proof := result.Proof
	if proof == nil || proof.Source != "cli/cli" || proof.Signer != sampleWorkflow+"@refs/heads/trunk" ||
		proof.Commit != "faef2ddd81b0736748413a7c646cd0bfc26c00a0" || !proof.SignedAt.Equal(time.Unix(1716998992, 0)) {
		t.Errorf("%+v, %+v", result, proof)
	}
}

func TestOrigin(t *testing.T) {
	t.Parallel()
	signer := func(workflow string) attest.Origin { return attest.Origin{Org: "cli", SignerWorkflow: workflow} }
	for name, c := range map[string]struct {
		want   attest.Origin
		reason string
	}{
		"any letter case":    {attest.Origin{Org: "CLI", Repo: "Cli"}, ""},
		"renamed since":      {attest.Origin{Org: "github", Repo: "gh", RepoID: sampleRepoID}, ""},
		"another org":        {attest.Origin{Org: "cl"}, "built from cli/cli, not from cl"},
		"another repository": {attest.Origin{Org: "cli", Repo: "go-gh", RepoID: 1}, "not from cli/go-gh"},
		"another GitHub":     {attest.Origin{Org: "cli", Web: "https://acme.ghe.com"}, "certificate identity"},
		"another predicate": {attest.Origin{Org: "cli", PredicateType: "https://spdx.dev/Document"},
			"of the type https://slsa.dev/provenance/v1"},
		"workflow":           {signer(sampleWorkflow), ""},
		"full ref":           {signer(sampleWorkflow + "@refs/heads/trunk"), ""},
		"short ref":          {signer(sampleWorkflow + "@trunk"), ""},
		"ref pattern":        {signer(sampleWorkflow + "@refs/heads/t*"), ""},
		"tag of that name":   {signer(sampleWorkflow + "@refs/tags/trunk"), "signed by"},
		"start of the ref":   {signer(sampleWorkflow + "@refs/heads/tr"), "signed by"},
		"ref in other case":  {signer(sampleWorkflow + "@Trunk"), "signed by"},
		"start of the path":  {signer("cli/cli/.github/workflows/deploy"), "signed by"},
		"another workflow":   {signer("cli/cli/.github/workflows/release.yml"), "signed by " + sampleWorkflow},
		"another's workflow": {signer("cli/ci/.github/workflows/deployment.yml"), "signed by"},
	} {
		expect(t, name, verify(t, sampleRoot(t), sampleDigest, c.want, sampleBundle(t)), c.reason)
	}
}

func TestAlteredBundle(t *testing.T) {
	t.Parallel()
	genuine, root, cli := sampleBundle(t), sampleRoot(t), attest.Origin{Org: "cli"}
	expect(t, "other digest", verify(t, root, otherDigest, cli, genuine), "for another digest")
	expect(t, "none", verify(t, root, sampleDigest, cli), "no attestation")

	restated := alter(t, genuine, "payload", replace(sampleDigest[7:], otherDigest[7:]))
	expect(t, "digest", verify(t, root, otherDigest, cli, restated), "does not verify")

	resigned := alter(t, genuine, "rawBytes", replace("github.com/cli", "github.com/bad"))
	expect(t, "signer", verify(t, root, sampleDigest, attest.Origin{Org: "bad"}, resigned), "does not verify")

	for name, c := range map[string]struct{ bundle, reason string }{
		"signature":             {alter(t, genuine, "sig", flipLastBit), "does not verify"},
		"certificate signature": {alter(t, genuine, "rawBytes", flipLastBit), "does not verify"},
		"authority":             {alter(t, genuine, "rawBytes", replace("sigstore.dev", "sigstore.bad")), "not trusted"},
		"log's promise":         {alter(t, genuine, "signedEntryTimestamp", flipLastBit), "does not verify"},
		"log's proof":           {alter(t, genuine, "rootHash", flipLastBit), "does not verify"},
		"time":                  {strings.Replace(genuine, "1716998992", "1716998993", 1), "does not verify"},
		"no log entry": {regexp.MustCompile(`"tlogEntries":\[.*"canonicalizedBody":"[^"]*"}]`).
			ReplaceAllString(genuine, `"tlogEntries":[]`),
			"does not verify"},
		"cut short": {genuine[:len(genuine)/2], "not a valid Sigstore bundle"},
	} {
		expect(t, name, verify(t, root, sampleDigest, cli, c.bundle), c.reason)
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	t.Parallel()
	bundle := sampleBundle(t)
	utf16 := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder()
	for name, content := range map[string]string{
		"lines":  bundle + "\r\n" + bundle + "\r\n",
		"BOM":    "\ufeff" + bundle,
		"UTF-16": must(utf16.String(bundle)),
		"answer": `{"attestations": [{"bundle": null}, {"bundle": ` + bundle + `}]}`,
	} {
		verifier := attest.New(file(t, must(utf16.String(sampleRoot(t)))))
		expect(t, name, must(verifier.Bundles(sampleDigest, must(attest.ReadBundles(file(t, content))), attest.Origin{Org: "cli"})), "")
	}
}

func TestBadFilesAreErrors(t *testing.T) {
	t.Parallel()
	for content, want := range map[string][2]string{
		" \n":        {"is empty", "is empty"},
		`{"a": `:     {"cannot be read as JSON", "cannot be read as JSON"},
		"PK\x03\x04": {"cannot be read as JSON", "cannot be read as JSON"},
		`{"a": 1}`:   {"holds no Sigstore bundle", "is not a Sigstore trusted root"},
	} {
		path := file(t, content)
		_, asBundle := attest.ReadBundles(path)
		_, asRoot := attest.New(path).Bundles(sampleDigest, []json.RawMessage{nil}, attest.Origin{Org: "cli"})
		for i, err := range []error{asBundle, asRoot} {
			if err == nil || !strings.Contains(err.Error(), path+" "+want[i]) {
				t.Errorf("%q: error %v, want %q", content, err, want[i])
			}
		}
	}
}
