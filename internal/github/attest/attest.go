// Package attest verifies GitHub's artifact attestations with Sigstore.
package attest

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sigstore/sigstore-go/pkg/bundle"
	"github.com/sigstore/sigstore-go/pkg/verify"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

const provenance = "https://slsa.dev/provenance/v1"

// Verifier checks attestations. It is safe for concurrent use.
type Verifier struct{ trust trust }

// New returns a verifier that trusts the roots in a file or, without one, Sigstore's public root from TUF.
// Nothing is read until an attestation needs it.
func New(trustedRoot string) *Verifier { return &Verifier{trust: trust{file: trustedRoot}} }

// Result is the answer for one artifact.
type Result struct {
	Name   string `json:"name,omitempty"`
	Digest Digest `json:"digest"`
	// Status is ok with a Proof. Otherwise Reason says why it is drifted, or why that is unknown or unsupported.
	Status plan.Status `json:"status"`
	Reason string      `json:"reason,omitempty"`
	Proof  *Proof      `json:"proof,omitempty"`
}

// Proof is what a verified attestation says.
type Proof struct {
	Source   string    `json:"source"`
	Ref      string    `json:"ref"`
	Commit   string    `json:"commit"`
	Signer   string    `json:"signer"`
	Run      string    `json:"run"`
	SignedAt time.Time `json:"signed_at"`
	// Subjects are all the artifacts that it covers.
	Subjects []Digest `json:"-"`
}

// Bundles verifies a digest against Sigstore bundles, of which one must hold. The error is for trouble with the roots.
func (v *Verifier) Bundles(digest Digest, bundles []json.RawMessage, want Origin) (Result, error) {
	var failures []Result
	for _, raw := range bundles {
		roots, err := v.trust.roots()
		if err != nil {
			return Result{}, err
		}
		result := verifyBundle(roots, raw, digest, want)
		result.Digest = digest
		if result.Status == plan.OK {
			return result, nil
		}
		failures = append(failures, result)
	}
	return summarize(digest, failures), nil
}

func summarize(digest Digest, failures []Result) Result {
	summary := Result{Digest: digest, Status: plan.Drifted}
	var reasons []string
	for _, failure := range failures {
		summary.Status = summary.Status.Worst(failure.Status)
		if !slices.Contains(reasons, failure.Reason) && len(reasons) < 3 {
			reasons = append(reasons, failure.Reason)
		}
	}
	summary.Reason = cmp.Or(strings.Join(reasons, "; "), "it has no attestation")
	return summary
}

func verifyBundle(roots []trustedRoot, raw json.RawMessage, digest Digest, want Origin) Result {
	var signed bundle.Bundle
	if err := signed.UnmarshalJSON(raw); err != nil {
		return failed("an attestation is not a valid Sigstore bundle: %v", err)
	}
	// What is still unverified may refuse an attestation, in plain words, but never accept it.
	subjects, err := claims(&signed, digest, cmp.Or(want.PredicateType, provenance))
	if err != nil {
		return failed("%v", err)
	}
	content, err := signed.VerificationContent()
	if err != nil || content.Certificate() == nil {
		return failed("the attestation is not signed with a certificate")
	}
	identity, err := verify.NewShortCertificateIdentity("", want.issuerPattern(), "", ".")
	if err != nil {
		return failed("%v", err)
	}
	sum, _ := hex.DecodeString(digest.hex())
	rules := verify.NewPolicy(verify.WithArtifactDigest("sha256", sum), verify.WithCertificateIdentity(identity))

	result := untrusted(content.Certificate())
	for _, root := range roots {
		if !root.issued(content.Certificate()) {
			continue
		}
		verified, err := root.verifier.Verify(&signed, rules)
		if err == nil {
			return checkCertificate(verified, subjects, want)
		}
		result = failed("the attestation does not verify: %v", err)
	}
	return result
}

// claims returns the digests that a bundle speaks of, if it speaks of the wanted one.
func claims(signed *bundle.Bundle, digest Digest, predicateType string) ([]Digest, error) {
	envelope, err := signed.Envelope()
	if err != nil {
		return nil, fmt.Errorf("a bundle holds no attestation: %w", err)
	}
	statement, err := envelope.Statement()
	if err != nil {
		return nil, fmt.Errorf("an attestation's statement cannot be read: %w", err)
	}
	var subjects []Digest
	for _, subject := range statement.GetSubject() {
		if other, err := ParseDigest(digestPrefix + subject.GetDigest()["sha256"]); err == nil {
			subjects = append(subjects, other)
		}
	}
	if !slices.Contains(subjects, digest) {
		return nil, fmt.Errorf("the attestation is for another digest than %s", digest)
	}
	if statement.GetPredicateType() != predicateType {
		return nil, fmt.Errorf("an attestation is of the type %s, not %s", statement.GetPredicateType(), predicateType)
	}
	return subjects, nil
}

// checkCertificate goes by the certificate alone: the workflow that signs can write what it likes in the statement.
func checkCertificate(verified *verify.VerificationResult, subjects []Digest, want Origin) Result {
	certificate := verified.Signature.Certificate
	if err := want.check(certificate.Extensions); err != nil {
		return failed("%v", err)
	}
	return Result{Status: plan.OK, Proof: &Proof{
		Source:   want.local(certificate.SourceRepositoryURI),
		Ref:      certificate.SourceRepositoryRef,
		Commit:   certificate.SourceRepositoryDigest,
		Signer:   want.local(certificate.BuildSignerURI),
		Run:      certificate.RunInvocationURI,
		SignedAt: verified.VerifiedTimestamps[0].Timestamp.UTC(),
		Subjects: subjects,
	}}
}

func failed(format string, arguments ...any) Result {
	return Result{Status: plan.Drifted, Reason: strings.Join(strings.Fields(fmt.Sprintf(format, arguments...)), " ")}
}
