package oidc

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/plan"
)

// format is what decides the shape of a subject. No keys means GitHub's default.
type format struct {
	Keys      []string `json:"keys,omitempty"`
	Immutable bool     `json:"immutable,omitempty"`
}

func defaultKeys() []string { return []string{"repo", "context"} }

func (f format) keys() []string {
	if len(f.Keys) == 0 {
		return defaultKeys()
	}
	return f.Keys
}

func (f format) has(anyOf ...string) bool {
	return slices.ContainsFunc(f.keys(), func(key string) bool { return slices.Contains(anyOf, key) })
}

func (f format) equal(other format) bool {
	return slices.Equal(f.Keys, other.Keys) && f.Immutable == other.Immutable
}

const (
	exampleRef         = "refs/heads/main"
	exampleEnvironment = "production"
)

// subjectChange returns an example of a subject in both formats, or nil if no job's would differ.
// prefix is the repository's sub_claim_prefix, if GitHub gave one.
func subjectChange(at control.Setting, prefix string, before, after format) *plan.SubjectChange {
	if !strings.HasPrefix(prefix, "repo:") {
		prefix = repoPrefix(at, before.Immutable)
	}
	newPrefix := prefix
	if after.Immutable != before.Immutable {
		newPrefix = repoPrefix(at, after.Immutable)
	}
	// The keys context and ref look alike in a job on a branch, but not in one with an environment.
	for _, job := range []string{"ref:" + exampleRef, "environment:" + exampleEnvironment} {
		change := plan.SubjectChange{Before: render(at, before, prefix, job), After: render(at, after, newPrefix, job)}
		if change.Before != change.After {
			return &change
		}
	}
	return nil
}

func repoPrefix(at control.Setting, immutable bool) string {
	if immutable {
		return fmt.Sprintf("repo:%s@%d/%s@%d", at.Org.Login, at.Org.ID, at.Repo.Name, at.Repo.ID)
	}
	return "repo:" + at.Org.Login + "/" + at.Repo.Name
}

func render(at control.Setting, f format, prefix, job string) string {
	var parts []string
	for _, key := range f.keys() {
		switch key {
		case "repo":
			parts = append(parts, prefix)
		case "context":
			parts = append(parts, job)
		default:
			value := cmp.Or(exampleClaim(at, key), strings.ToUpper(key))
			parts = append(parts, key+":"+strings.ReplaceAll(value, ":", "%3A"))
		}
	}
	return strings.Join(parts, ":")
}

// exampleClaim returns a claim's value, or "" for one that varies from run to run.
func exampleClaim(at control.Setting, key string) string {
	fullName := at.Org.Login + "/" + at.Repo.Name
	switch key {
	case "repository":
		return fullName
	case "repository_id":
		return strconv.FormatInt(at.Repo.ID, 10)
	case "repository_owner":
		return at.Org.Login
	case "repository_owner_id":
		return strconv.FormatInt(at.Org.ID, 10)
	case "repository_visibility":
		return at.Repo.Visibility
	case "workflow_ref", "job_workflow_ref":
		return fullName + "/.github/workflows/deploy.yml@" + exampleRef
	case "ref":
		return exampleRef
	case "environment":
		return exampleEnvironment
	}
	if property, ok := strings.CutPrefix(key, "repo_property_"); ok {
		return strings.Join(at.Repo.Properties[property], ",")
	}
	return ""
}
