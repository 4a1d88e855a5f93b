package github

import (
	"context"
	"regexp"
)

var advisoryForkName = regexp.MustCompile(`(?i)-ghsa(-[a-z0-9]{4}){3}(-\d+)?$`)

// MayBeAdvisoryFork is the part of [IsAdvisoryFork] that needs no request.
func MayBeAdvisoryFork(name, visibility string) bool {
	return visibility == "private" && advisoryForkName.MatchString(name)
}

// IsAdvisoryFork reports whether a repository is the temporary private fork of a security advisory. GitHub lists
// those, but answers 404 for what is below them. Anyone can choose such a name to escape a policy, so the name alone
// decides nothing.
func IsAdvisoryFork(ctx context.Context, c *Client, org, name, visibility string) (bool, error) {
	if !MayBeAdvisoryFork(name, visibility) {
		return false, nil
	}
	_, _, err := Page[struct{}](ctx, c, Path("/repos/%s/%s/rulesets?includes_parents=false", org, name), "")
	if IsNotFound(err) || IsUnsupported(err) || IsForbidden(err) {
		return IsNotFound(err), nil
	}
	return false, err
}
