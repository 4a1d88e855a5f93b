package oidc

import (
	"context"
	"fmt"
	"strconv"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/kinds/environment"
	"github.com/plumbline-app/plumbline/policy"
)

// restsOnEnvironments reports whether the subjects name environments that cloud roles are likely to trust. Nearly every
// subject has `context`, so that counts only if the policy governs environments: the check doubles the control's requests.
func restsOnEnvironments(s input) bool {
	subject, unmanaged := format{Keys: s.Spec.IncludeClaimKeys}, s.Policy.Unmanaged.Environments
	isGoverned := len(s.Policy.Environments) > 0 || unmanaged == policy.UnmanagedReport || unmanaged == policy.UnmanagedDelete
	return subject.has("environment") || subject.has("context") && isGoverned
}

// warnOfEnvironments returns a warning of the repository's environments that anyone can deploy to, or "". It is no drift, and
// a failure to read them must not keep the subject from being repaired.
func warnOfEnvironments(ctx context.Context, client *github.Client, s input) (string, error) {
	if !restsOnEnvironments(s) {
		return "", nil
	}
	names, err := environment.Unprotected(ctx, client, s.Target)
	if control.IsLasting(err) || github.IsTransient(err) {
		return "The OIDC subject names the job's environment, and the environments could not be read to see who can deploy.", nil
	}
	if len(names) == 0 {
		return "", err
	}
	for i, name := range names {
		names[i] = strconv.Quote(name)
	}
	return fmt.Sprintf("The OIDC subject names the job's environment, and anyone who can push can deploy to %s, and so get its "+
		"token. Set reviewers or branches under `environments`.", prose.List(names, 5)), nil
}

// withWarning shows a warning on the repository's change, or as a note if there is none.
func withWarning(result diffResult, warning string) diffResult {
	switch {
	case warning == "":
	case len(result.Changes) > 0:
		result.Changes[0].Warnings = append(result.Changes[0].Warnings, warning)
	default:
		result.Findings = append(result.Findings, plan.Finding{Status: plan.OK, Message: warning})
	}
	return result
}
