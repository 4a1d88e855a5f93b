package oidc

import (
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/policy"
)

func TestAnExampleIsOfOneJobAndMarksWhatIsMadeUp(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ from, to, before, after string }{
		{"repo context", "repo environment", usualSub, noToken},
		{"repo environment", "repo context", noToken, usualSub},
		{"context", "environment actor", "environment:<ENVIRONMENT>", "environment:<ENVIRONMENT>:actor:<ACTOR>"},
		{"context", "ref", "environment:<ENVIRONMENT>", "ref:refs/heads/<BRANCH>"},
		{"repo", "repo_property_Zone", "repo:acme/web", "repo_property_Zone:eu%3Awest"},
		{"repo", "repo_property_tier", "repo:acme/web", "repo_property_tier:<REPO_PROPERTY_TIER>"},
		{"repo", "workflow_ref", "repo:acme/web", "workflow_ref:acme/web/.github/workflows/<WORKFLOW>@refs/heads/<BRANCH>"},
	} {
		got := subjectChange(web(policy.Report), "", format{Keys: strings.Fields(c.from)}, format{Keys: strings.Fields(c.to)})
		if got == nil || got.Before != c.before || got.After != c.after {
			t.Errorf("got %+v, want %+v", got, c)
		}
	}
}
