package credentials

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/policy"
)

// authorization leaves out the token's last characters, so that they reach no plan or journal.
type authorization struct {
	// ID names the authorization. GitHub's authorized_credential_id is the token's or key's own.
	ID           int64     `json:"credential_id"`
	Login        string    `json:"login"`
	Type         string    `json:"credential_type"`
	Title        string    `json:"authorized_credential_title"`
	Note         string    `json:"authorized_credential_note"`
	Scopes       []string  `json:"scopes"`
	AuthorizedAt time.Time `json:"credential_authorized_at"`
	AccessedAt   time.Time `json:"credential_accessed_at"`
}

// describe says nothing that changes with time or use, so that the approval of a revocation stays valid.
func (a authorization) describe() string {
	label := cmp.Or(a.Title, a.Note)
	if label != "" {
		label = " (" + label + ")"
	}
	return fmt.Sprintf("%s%s of %s", a.Type, label, a.Login)
}

// faults words what the policy has against the credential.
func (a authorization) faults(spec policy.Credentials, now time.Time) []string {
	if slices.ContainsFunc(spec.Except, func(login string) bool { return strings.EqualFold(login, a.Login) }) {
		return nil
	}
	// A date that GitHub left out is not an old one.
	over := func(limit policy.Duration, since time.Time) bool {
		return limit > 0 && !since.IsZero() && now.Sub(since) > time.Duration(limit)
	}
	var faults []string
	if over(spec.MaxAge, a.AuthorizedAt) {
		faults = append(faults, fmt.Sprintf("was authorized on %s (max_age is %s)", day(a.AuthorizedAt), spec.MaxAge))
	}
	// A credential that was authorized anew starts afresh, however long ago it was last used.
	if a.AccessedAt.After(a.AuthorizedAt) {
		if over(spec.MaxUnused, a.AccessedAt) {
			faults = append(faults, fmt.Sprintf("was last used on %s (max_unused is %s)", day(a.AccessedAt), spec.MaxUnused))
		}
	} else if over(spec.MaxUnused, a.AuthorizedAt) {
		faults = append(faults, fmt.Sprintf("has not been used since it was authorized on %s (max_unused is %s)",
			day(a.AuthorizedAt), spec.MaxUnused))
	}
	for _, denied := range spec.DenyScopes {
		if slices.Contains(a.Scopes, denied) {
			faults = append(faults, "has the denied scope "+denied)
			continue
		}
		i := slices.IndexFunc(a.Scopes, func(held string) bool { return includes(held, denied) })
		if i >= 0 {
			faults = append(faults, fmt.Sprintf("has the denied scope %s as part of %s", denied, a.Scopes[i]))
		}
	}
	return faults
}

// includes reports whether one scope grants another. GitHub lists only the widest of a token's scopes.
func includes(held, denied string) bool {
	levels := []string{"read", "write", "admin"}
	heldLevel, heldResource, _ := strings.Cut(held, ":")
	deniedLevel, deniedResource, _ := strings.Cut(denied, ":")
	if heldResource == deniedResource && slices.Contains(levels, deniedLevel) &&
		slices.Index(levels, heldLevel) > slices.Index(levels, deniedLevel) {
		return true
	}
	return slices.Contains(map[string][]string{
		"repo":             {"repo:status", "repo_deployment", "public_repo", "repo:invite", "security_events"},
		"user":             {"read:user", "user:email", "user:follow"},
		"project":          {"read:project"},
		"admin:org":        {"manage_runners:org"},
		"admin:enterprise": {"manage_runners:enterprise", "manage_billing:enterprise"},
	}[held], denied)
}

func day(t time.Time) string { return t.UTC().Format(time.DateOnly) }
