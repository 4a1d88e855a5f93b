// Package attestations is the control that reports release assets without a valid attestation.
package attestations

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github/attest"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	name         = "attestations"
	defaultGrace = 15 * time.Minute
	// readsPerGrace is how often a new release is read during its grace: no webhook tells of a late asset or attestation.
	readsPerGrace = 15
)

type (
	input      = control.Input[policy.Attestations, memory]
	diffResult = control.Result[memory]
)

// memory holds the digests that have verified, and under which rules. A digest never changes, so none is verified twice.
type memory struct {
	SignerWorkflow string          `json:"signer_workflow,omitempty"`
	PredicateType  string          `json:"predicate_type,omitempty"`
	Verified       []attest.Digest `json:"verified,omitempty"`
}

// live is nil for the org, and for a repository that is not selected.
type live struct {
	releases []release
	verified []attest.Digest
}

// release is how one release stands. Its verified assets are in neither list.
type release struct {
	tag       string
	graceEnds time.Time
	awaited   []string
	failed    []attest.Result
	// skipped counts the overdue assets that were not looked at, after too many had failed.
	skipped int
}

type kind struct {
	control.ReportOnly[policy.Attestations, memory, *live]
	verifier *attest.Verifier
}

// Driver returns the kind.
func Driver(verifier *attest.Verifier) control.Driver { return control.Drive(kind{verifier: verifier}) }

func (kind) Declared(org *policy.Org) []control.Declared[policy.Attestations] {
	spec := org.Attestations
	if spec == nil {
		return nil
	}
	needs := map[string]string{"metadata": "read", "contents": "read", "attestations": "read"}
	return []control.Declared[policy.Attestations]{
		{ID: name, Mode: spec.Mode, Spec: *spec, Needs: control.WithSelector(needs, spec.Repos)},
	}
}

func (k kind) Read(ctx context.Context, clients *control.Clients, s input) (*live, error) {
	if s.Repo == nil {
		return nil, nil
	}
	if selected, err := s.Repo.In(s.Spec.Repos); !selected {
		return nil, err
	}
	releases, err := watchedReleases(ctx, clients.GitHub, s)
	if err != nil {
		return nil, err
	}
	return k.inspect(ctx, clients.GitHub, s, releases)
}

func (kind) Diff(s input, state *live) diffResult {
	if state == nil {
		return diffResult{PerRepo: s.Repo == nil, Skip: s.Repo != nil}
	}
	v := diffResult{Memory: memory{
		SignerWorkflow: s.Spec.SignerWorkflow, PredicateType: s.Spec.PredicateType, Verified: state.verified,
	}}
	for _, release := range state.releases {
		v.Findings = append(v.Findings, release.findings()...)
		if left := release.graceEnds.Sub(s.Now); left > 0 {
			wait := max(min(left, grace(s)/readsPerGrace), time.Second)
			v.Recheck = min(cmp.Or(v.Recheck, wait), wait)
		}
	}
	return v
}

func grace(s input) time.Duration { return cmp.Or(time.Duration(s.Spec.Grace), defaultGrace) }

func (r release) findings() []plan.Finding {
	var findings []plan.Finding
	if len(r.failed) > 0 {
		findings = append(findings, r.failure())
	}
	if len(r.awaited) > 0 {
		findings = append(findings, plan.Finding{Status: plan.OK, Message: fmt.Sprintf("Release %s has until %s to attest %s.",
			r.tag, r.graceEnds.UTC().Format("2006-01-02 15:04 MST"), prose.List(r.awaited, 3))})
	}
	return findings
}

func (r release) failure() plan.Finding {
	status := plan.OK
	var reasons []string
	assets := map[string][]string{}
	for _, result := range r.failed {
		status = status.Worst(result.Status)
		if !slices.Contains(reasons, result.Reason) {
			reasons = append(reasons, result.Reason)
		}
		assets[result.Reason] = append(assets[result.Reason], result.Name)
	}
	sentences := []string{fmt.Sprintf("Release %s does not verify.", r.tag)}
	if status != plan.Drifted {
		sentences[0] = fmt.Sprintf("Release %s cannot be checked.", r.tag)
	}
	for _, reason := range reasons {
		sentences = append(sentences, fmt.Sprintf("%s: %s.", prose.List(assets[reason], 3), reason))
	}
	if r.skipped > 0 {
		sentences = append(sentences,
			fmt.Sprintf("That leaves %s unchecked, here and in older releases.", prose.Count(r.skipped, "asset")))
	}
	if status == plan.Drifted {
		sentences = append(sentences, "Build and attest such assets in the release workflow, or remove them.")
	}
	return plan.Finding{Status: status, Message: strings.Join(sentences, " ")}
}
