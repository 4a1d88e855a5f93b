package attest

import (
	"bytes"
	"crypto/x509"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/sigstore/sigstore-go/pkg/root"
	"github.com/sigstore/sigstore-go/pkg/tuf"
	"github.com/sigstore/sigstore-go/pkg/verify"
	"github.com/theupdateframework/go-tuf/v2/metadata/fetcher"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

const (
	rootsLifetime = time.Hour
	// failureLifetime keeps a sweep from waiting for an unreachable mirror once per repository.
	failureLifetime = time.Minute
)

// trust loads the trusted roots when they are first needed, and again as they age.
type trust struct {
	file string

	mu      sync.Mutex
	loaded  []trustedRoot
	err     error
	expires time.Time
}

// trustedRoot is one Sigstore instance.
type trustedRoot struct {
	authorities []*x509.Certificate
	verifier    *verify.Verifier
}

func (t *trust) roots() ([]trustedRoot, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Now().After(t.expires) {
		load, lifetime := fromTUF, rootsLifetime
		if t.file != "" {
			load = t.fromFile
		}
		t.loaded, t.err = load()
		if t.err != nil {
			lifetime = failureLifetime
		}
		t.expires = time.Now().Add(lifetime)
	}
	return t.loaded, t.err
}

func fromTUF() ([]trustedRoot, error) {
	download := fetcher.NewDefaultFetcher()
	download.SetHTTPClient(&http.Client{Timeout: 20 * time.Second})
	material, err := root.FetchTrustedRootWithOptions(tuf.DefaultOptions().WithDisableLocalCache().WithFetcher(download))
	if err != nil {
		return nil, fmt.Errorf("fetching Sigstore's trusted root (to work offline, set PLUMBLINE_TRUSTED_ROOT to a file): %w", err)
	}
	public, err := newTrustedRoot(material)
	return []trustedRoot{public}, err
}

func (t *trust) fromFile() ([]trustedRoot, error) {
	documents, err := readJSONFile(t.file)
	if err != nil {
		return nil, fmt.Errorf("the trusted root: %w", err)
	}
	roots := make([]trustedRoot, len(documents))
	for i, document := range documents {
		material, err := root.NewTrustedRootFromJSON(document)
		if err == nil {
			roots[i], err = newTrustedRoot(material)
		}
		if err != nil {
			return nil, fmt.Errorf("%s is not a Sigstore trusted root: %w", t.file, err)
		}
	}
	return roots, nil
}

// newTrustedRoot asks for all the evidence that the instance offers, whatever a bundle brings. The public one has
// transparency logs; GitHub's own, for private repositories, has signed timestamps instead.
func newTrustedRoot(material *root.TrustedRoot) (trustedRoot, error) {
	options := []verify.VerifierOption{verify.WithSignedTimestamps(1)}
	if len(material.RekorLogs()) > 0 {
		options = []verify.VerifierOption{verify.WithTransparencyLog(1), verify.WithObserverTimestamps(1)}
	}
	if len(material.CTLogs()) > 0 {
		options = append(options, verify.WithSignedCertificateTimestamps(1))
	}
	var authorities []*x509.Certificate
	for _, authority := range material.FulcioCertificateAuthorities() {
		if fulcio, ok := authority.(*root.FulcioCertificateAuthority); ok {
			authorities = append(append(authorities, fulcio.Root), fulcio.Intermediates...)
		}
	}
	verifier, err := verify.NewVerifier(material, options...)
	return trustedRoot{authorities: authorities, verifier: verifier}, err
}

// issued reports whether the certificate names one of this instance's authorities, which proves nothing yet.
func (r trustedRoot) issued(leaf *x509.Certificate) bool {
	return slices.ContainsFunc(r.authorities, func(authority *x509.Certificate) bool {
		return bytes.Equal(authority.RawSubject, leaf.RawIssuer)
	})
}

// untrusted is the result for a certificate that no root knows of.
func untrusted(leaf *x509.Certificate) Result {
	if slices.Contains(leaf.Issuer.Organization, "GitHub, Inc.") {
		return Result{Status: plan.Unknown, Reason: "the attestation names GitHub's own Sigstore, whose root is missing: " +
			"save the output of `gh attestation trusted-root`, and set PLUMBLINE_TRUSTED_ROOT to that file"}
	}
	return failed("the attestation's certificate is from an authority that is not trusted (%s)", leaf.Issuer)
}
