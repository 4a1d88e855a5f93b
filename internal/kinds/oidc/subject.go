package oidc

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
)

// format is what decides the shape of a subject. No keys means GitHub's default.
type format struct {
	Keys      []string `json:"keys,omitempty"`
	Immutable bool     `json:"immutable,omitempty"`
	// Unregistered are the policy's custom properties that are no claims.
	Unregistered []string `json:"unregistered,omitempty"`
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

const noToken = "(no token for a job without an environment)"

// example renders the subjects of one job. What differs from job to job, or is not known, stands in angle brackets, so
// that nobody copies a made-up value into a cloud role.
type example struct {
	control.Target
	hasEnvironment bool
}

// subjectChange returns the subject of one job in both formats, or nil if no job's would differ.
// prefix is the repository's sub_claim_prefix, if GitHub gave one.
func subjectChange(at control.Target, prefix string, before, after format) *plan.SubjectChange {
	if !strings.HasPrefix(prefix, "repo:") {
		prefix = repoPrefix(at, before.Immutable)
	}
	newPrefix := prefix
	if after.Immutable != before.Immutable {
		newPrefix = repoPrefix(at, after.Immutable)
	}
	// Two formats can look alike in one kind of job and not in the other. One that gets both tokens shows more.
	needsEnvironment := before.has("environment") || after.has("environment")
	for _, hasEnvironment := range []bool{needsEnvironment, !needsEnvironment} {
		job := example{Target: at, hasEnvironment: hasEnvironment}
		change := plan.SubjectChange{Before: job.render(before, prefix), After: job.render(after, newPrefix)}
		if change.Before != change.After {
			return &change
		}
	}
	return nil
}

func repoPrefix(at control.Target, immutable bool) string {
	if immutable {
		return fmt.Sprintf("repo:%s@%d/%s@%d", at.Org.Login, at.Org.ID, at.Repo.Name, at.Repo.ID)
	}
	return "repo:" + at.Org.Login + "/" + at.Repo.Name
}

func (e example) render(f format, prefix string) string {
	if f.has("environment") && !e.hasEnvironment {
		return noToken
	}
	var parts []string
	for _, key := range f.keys() {
		if key == "context" {
			key = "ref"
			if e.hasEnvironment {
				key = "environment"
			}
		}
		switch property, isProperty := strings.CutPrefix(key, propertyPrefix); {
		case key == "repo":
			parts = append(parts, prefix)
		case isProperty && slices.Contains(f.Unregistered, property):
			parts = append(parts, key+":(not registered)")
		default:
			parts = append(parts, key+":"+strings.ReplaceAll(e.claim(key), ":", "%3A"))
		}
	}
	return strings.Join(parts, ":")
}

func (e example) claim(key string) string {
	fullName := e.Org.Login + "/" + e.Repo.Name
	switch key {
	case "repository":
		return fullName
	case "repository_id":
		return strconv.FormatInt(e.Repo.ID, 10)
	case "repository_owner":
		return e.Org.Login
	case "repository_owner_id":
		return strconv.FormatInt(e.Org.ID, 10)
	case "repository_visibility":
		return e.Repo.Visibility
	case "workflow_ref":
		return fullName + "/.github/workflows/<WORKFLOW>@" + e.claim("ref")
	case "job_workflow_ref": // a reusable workflow can be in any repository
		return "<OWNER>/<REPO>/.github/workflows/<WORKFLOW>@<REF>"
	case "ref":
		return "refs/heads/<BRANCH>"
	}
	for name, values := range e.Repo.Properties {
		if strings.EqualFold(key, propertyPrefix+name) && len(values) > 0 {
			return strings.Join(values, ",")
		}
	}
	return "<" + strings.ToUpper(key) + ">"
}
