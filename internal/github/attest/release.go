package attest

import (
	"context"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

// Release is a release as GitHub returns it.
type Release struct {
	Tag         string    `json:"tag_name"`
	Draft       bool      `json:"draft"`
	PublishedAt time.Time `json:"published_at"`
	Assets      []Asset   `json:"assets"`
}

// Asset is a file of a release.
type Asset struct {
	Name      string    `json:"name"`
	State     string    `json:"state"`
	Digest    string    `json:"digest"`
	CreatedAt time.Time `json:"created_at"`
}

// Select returns the fully uploaded assets whose names fit one of the globs, or all of them when globs is nil.
func (r Release) Select(globs []string) []Asset {
	return slices.DeleteFunc(slices.Clone(r.Assets), func(asset Asset) bool {
		fits := func(glob string) bool { return policy.MatchGlob(glob, asset.Name) }
		return asset.State != "uploaded" || globs != nil && !slices.ContainsFunc(globs, fits)
	})
}

// Release verifies the assets of want.Repo's release with that tag, as [Release.Select] picks them.
// If there is no such release, [github.IsNotFound] holds for the error.
func (v *Verifier) Release(
	ctx context.Context, client *github.Client, tag string, globs []string, want Origin,
) ([]Result, error) {
	release, err := github.Get[Release](ctx, client, github.Path("/repos/%s/%s/releases/tags/%s", want.Org, want.Repo, tag))
	if err != nil {
		return nil, err
	}
	var results []Result
	proofs := map[Digest]*Proof{}
	for _, asset := range release.Select(globs) {
		result := Result{Name: asset.Name, Digest: Digest(asset.Digest), Status: plan.OK, Proof: proofs[Digest(asset.Digest)]}
		if result.Proof == nil {
			if result, err = v.Asset(ctx, client, asset, want); err != nil {
				return nil, err
			}
		}
		for _, digest := range result.Covers() {
			proofs[digest] = result.Proof
		}
		results = append(results, result)
	}
	return results, nil
}

// Asset verifies one asset, by the digest that GitHub computed when it was uploaded.
func (v *Verifier) Asset(ctx context.Context, client *github.Client, asset Asset, want Origin) (Result, error) {
	digest := Digest(asset.Digest)
	if !digestForm.MatchString(asset.Digest) {
		reason := "GitHub has no digest of it: upload it again, or download it and run `plumbline verify`"
		return Result{Name: asset.Name, Status: plan.Unsupported, Reason: reason}, nil
	}
	result, err := v.Digest(ctx, client, digest, want)
	result.Name = asset.Name
	return result, err
}

// Covers returns every digest that the result proves. One attestation often covers a whole release.
func (r Result) Covers() []Digest {
	if r.Proof == nil {
		return nil
	}
	return r.Proof.Subjects
}
