package attest

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/klauspost/compress/snappy"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/github"
)

// maxBundleSize leaves room for the largest predicate that GitHub takes, 16 MB, in base64.
const maxBundleSize = 32 << 20

// maxAttestations bounds those of one digest, each of which may be a download.
const maxAttestations = 1000

// attestation is an item of GitHub's list. The bundle is in it, or behind its address.
type attestation struct {
	Bundle    *json.RawMessage `json:"bundle"`
	BundleURL string           `json:"bundle_url"`
}

// Digest verifies a digest against the attestations that GitHub has for it, and stops at the first that holds.
func (v *Verifier) Digest(ctx context.Context, client *github.Client, digest Digest, want Origin) (Result, error) {
	path := github.Path("/orgs/%s/attestations/sha256:%s", want.Org, digest.hex())
	if want.Repo != "" {
		path = github.Path("/repos/%s/%s/attestations/sha256:%s", want.Org, want.Repo, digest.hex())
	}
	var failures []Result
	for path != "" {
		attestations, next, err := github.Page[attestation](ctx, client, path, "attestations")
		if err != nil && !github.IsNotFound(err) {
			return Result{}, err
		}
		for _, attestation := range attestations {
			if len(failures) == maxAttestations {
				reason := fmt.Sprintf("it has over %d attestations, and none of the first %[1]d holds", maxAttestations)
				return Result{Status: plan.Unknown, Reason: reason}, ctx.Err()
			}
			raw, err := attestation.fetch(ctx, client)
			if err != nil {
				failures = append(failures, Result{Status: plan.Unknown, Reason: "an attestation could not be downloaded: " + err.Error()})
				continue
			}
			result, err := v.Bundles(digest, []json.RawMessage{raw}, want)
			if err != nil || result.Status == plan.OK {
				return result, err
			}
			failures = append(failures, result)
		}
		path = next
	}
	return summarize(digest, failures), ctx.Err()
}

func (a attestation) fetch(ctx context.Context, client *github.Client) (json.RawMessage, error) {
	if a.Bundle != nil {
		return *a.Bundle, nil
	}
	body, err := client.Download(ctx, a.BundleURL)
	if err != nil {
		return nil, err
	}
	if json.Valid(body) {
		return body, nil
	}
	if size, _ := snappy.DecodedLen(body); size > maxBundleSize {
		return nil, fmt.Errorf("it is larger than %d MB", maxBundleSize>>20)
	}
	return snappy.Decode(nil, body)
}
