package attest_test

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/base64"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/digitorus/timestamp"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/github/attest"
)

const (
	actionsIssuer   = "https://token.actions.githubusercontent.com"
	releaseWorkflow = "acme/ci/.github/workflows/release.yml"
)

// instance is a Sigstore shaped like the one for private repositories: signed timestamps, and no transparency log.
// Unlike the real bundle, it can sign for any workflow.
type instance struct{ authority, clock holder }

type holder struct {
	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
}

// issue makes a certificate. The zero holder makes a self-signed one.
func (h holder) issue(template x509.Certificate) holder {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	if h.key == nil {
		h = holder{&template, key}
	}
	der := must(x509.CreateCertificate(rand.Reader, &template, h.certificate, key.Public(), h.key))
	return holder{must(x509.ParseCertificate(der)), key}
}

func newInstance() instance {
	authority := holder{}.issue(x509.Certificate{
		Subject: pkix.Name{Organization: []string{"GitHub, Inc."}},
		IsCA:    true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	})
	timeStamping := must(asn1.Marshal([]asn1.ObjectIdentifier{{1, 3, 6, 1, 5, 5, 7, 3, 8}}))
	clock := authority.issue(x509.Certificate{
		Subject: pkix.Name{CommonName: "clock"}, KeyUsage: x509.KeyUsageDigitalSignature,
		ExtraExtensions: []pkix.Extension{{Id: asn1.ObjectIdentifier{2, 5, 29, 37}, Critical: true, Value: timeStamping}},
	})
	return instance{authority, clock}
}

func encode(data []byte) string { return base64.StdEncoding.EncodeToString(data) }

func (i instance) root() string {
	return fmt.Sprintf(`{"mediaType": "application/vnd.dev.sigstore.trustedroot+json;version=0.1",
		"certificateAuthorities": [{"certChain": {"certificates": [{"rawBytes": %[1]q}]}}],
		"timestampAuthorities": [{"certChain": {"certificates": [{"rawBytes": %[2]q}, {"rawBytes": %[1]q}]}}]}`,
		encode(i.authority.certificate.Raw), encode(i.clock.certificate.Raw))
}

// attest returns a bundle for sampleDigest, from a run in acme/app.
func (i instance) attest(issuer, signer string, at time.Time) string {
	signer = "https://github.com/" + signer
	var extensions []pkix.Extension
	for id, value := range map[int]string{8: issuer, 9: signer, 12: "https://github.com/acme/app"} {
		encoded := must(asn1.MarshalWithParams(value, "utf8"))
		oid := asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 57264, 1, id}
		extensions = append(extensions, pkix.Extension{Id: oid, Value: encoded})
	}
	leaf := i.authority.issue(x509.Certificate{
		URIs:        []*url.URL{must(url.Parse(signer))},
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageCodeSigning}, ExtraExtensions: extensions,
	})

	const payloadType = "application/vnd.in-toto+json"
	statement := fmt.Appendf(nil, `{"_type": "https://in-toto.io/Statement/v1",
		"predicateType": "https://slsa.dev/provenance/v1", "predicate": {},
		"subject": [{"name": "app.zip", "digest": {"sha256": %q}}]}`, strings.TrimPrefix(sampleDigest, "sha256:"))
	signed := sha256.Sum256(fmt.Appendf(nil, "DSSEv1 %d %s %d %s", len(payloadType), payloadType, len(statement), statement))
	signature := must(ecdsa.SignASN1(rand.Reader, leaf.key, signed[:]))
	stamped := sha256.Sum256(signature)
	stamp := timestamp.Timestamp{
		HashAlgorithm: crypto.SHA256, HashedMessage: stamped[:], Time: at, Policy: asn1.ObjectIdentifier{1, 2, 3},
	}

	return fmt.Sprintf(`{"mediaType": "application/vnd.dev.sigstore.bundle.v0.3+json",
		"verificationMaterial": {"certificate": {"rawBytes": %q},
			"timestampVerificationData": {"rfc3161Timestamps": [{"signedTimestamp": %q}]}},
		"dsseEnvelope": {"payloadType": %q, "payload": %q, "signatures": [{"sig": %q}]}}`,
		encode(leaf.certificate.Raw), encode(must(stamp.CreateResponseWithOpts(i.clock.certificate, i.clock.key, crypto.SHA256))),
		payloadType, encode(statement), encode(signature))
}

func TestPrivateInstance(t *testing.T) {
	t.Parallel()
	private, now := newInstance(), time.Now()
	const main = "@refs/heads/main"
	for name, c := range map[string]struct{ bundle, workflow, reason string }{
		"named workflow":      {private.attest(actionsIssuer, releaseWorkflow+main, now), releaseWorkflow, ""},
		"pinned to a commit":  {private.attest(actionsIssuer, releaseWorkflow+"@"+strings.Repeat("a", 40), now), releaseWorkflow, ""},
		"workflow of the org": {private.attest(actionsIssuer, releaseWorkflow+main, now), "", ""},
		"enterprise's issuer": {private.attest(actionsIssuer+"/acme-corp", releaseWorkflow+main, now), "", ""},
		"named outsider": {private.attest(actionsIssuer, "slsa/gen/.github/workflows/a.yml"+main, now),
			"slsa/gen/.github/workflows/a.yml", ""},
		"unnamed outsider": {private.attest(actionsIssuer, "acme-x/ci/.github/workflows/a.yml"+main, now), "",
			"a workflow outside acme"},
		"file name with an @": {private.attest(actionsIssuer, releaseWorkflow+"@main.yml"+main, now), releaseWorkflow, "signed by"},
		"another issuer":      {private.attest(actionsIssuer+".example", releaseWorkflow+main, now), "", "certificate identity"},
		"after expiry":        {private.attest(actionsIssuer, releaseWorkflow+main, now.Add(2*time.Hour)), "", "does not verify"},
		"same name, own keys": {newInstance().attest(actionsIssuer, releaseWorkflow+main, now), "", "does not verify"},
	} {
		origin := attest.Origin{Org: "acme", Repo: "app", SignerWorkflow: c.workflow}
		expect(t, name, verify(t, private.root(), sampleDigest, origin, c.bundle), c.reason)
	}
}

func TestEachBundleFindsItsRoot(t *testing.T) {
	t.Parallel()
	private := newInstance()
	bundle, both := private.attest(actionsIssuer, releaseWorkflow+"@refs/heads/main", time.Now()), sampleRoot(t)+"\n"+private.root()
	expect(t, "private", verify(t, both, sampleDigest, attest.Origin{Org: "acme"}, bundle), "")
	expect(t, "public", verify(t, both, sampleDigest, attest.Origin{Org: "cli"}, sampleBundle(t)), "")

	result := verify(t, sampleRoot(t), sampleDigest, attest.Origin{Org: "acme"}, bundle)
	if result.Status != plan.Unknown || !strings.Contains(result.Reason, "gh attestation trusted-root") {
		t.Errorf("without GitHub's root: %+v", result)
	}
}
