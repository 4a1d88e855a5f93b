package tokens

import (
	"fmt"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/policy"
)

// grant is one token's access to the org.
type grant struct {
	// ID names the grant, and is what revoking takes. TokenID is the one that the org's settings and the audit log show.
	ID          int64         `json:"id"`
	TokenID     int64         `json:"token_id"`
	Name        string        `json:"token_name"`
	Owner       people.Entity `json:"owner"`
	GrantedAt   time.Time     `json:"access_granted_at"`
	Expired     bool          `json:"token_expired"`
	ExpiresAt   time.Time     `json:"token_expires_at"`
	UsedAt      time.Time     `json:"token_last_used_at"`
	Permissions struct {
		Organization map[string]string `json:"organization"`
		Repository   map[string]string `json:"repository"`
	} `json:"permissions"`
}

// describe says nothing that changes with time or use, so that the approval of a revocation stays valid.
func (g grant) describe() string { return fmt.Sprintf("token (%s) of %s", g.Name, g.Owner.Login) }

// faults words what the policy has against the token. One that has expired can do no harm.
func (g grant) faults(spec policy.Tokens, now time.Time) (faults []string) {
	if g.Expired {
		return nil
	}
	// A token made for 90 days may run to the end of its last day, so the odd hours do not count.
	lifetime := g.ExpiresAt.Sub(g.GrantedAt).Truncate(24 * time.Hour)
	switch {
	case spec.MaxLifetime == 0:
	case g.ExpiresAt.IsZero():
		faults = append(faults, fmt.Sprintf("never expires (max_lifetime is %s)", spec.MaxLifetime))
	case !g.GrantedAt.IsZero() && lifetime > time.Duration(spec.MaxLifetime):
		faults = append(faults, fmt.Sprintf("has access from %s until %s (max_lifetime is %s)",
			day(g.GrantedAt), day(g.ExpiresAt), spec.MaxLifetime))
	}
	// A token that was approved anew starts afresh, however long ago it was last used.
	since, wording := g.GrantedAt, "has not been used since it was approved on"
	if g.UsedAt.After(since) {
		since, wording = g.UsedAt, "was last used on"
	}
	if spec.MaxUnused > 0 && !since.IsZero() && now.Sub(since) > time.Duration(spec.MaxUnused) {
		faults = append(faults, fmt.Sprintf("%s %s (max_unused is %s)", wording, day(since), spec.MaxUnused))
	}
	if denied := control.DeniedPermissions(g.held(), spec.DenyPermissions); denied != nil {
		faults = append(faults, "holds what the policy denies ("+strings.Join(denied, ", ")+")")
	}
	return faults
}

// mayBeRegenerated reports whether the token's only fault is a lifetime that may not be its own. GitHub does not say when a
// token was regenerated, so all that is certain is the time that it has left.
func (g grant) mayBeRegenerated(spec policy.Tokens, now time.Time) bool {
	regenerated := g
	regenerated.GrantedAt = now
	lifetimeOnly, others := policy.Tokens{MaxLifetime: spec.MaxLifetime}, spec
	others.MaxLifetime = 0
	return regenerated.faults(lifetimeOnly, now) == nil && g.faults(others, now) == nil
}

// held returns the token's permissions under the names that an App's manifest gives them. GitHub lists them in two groups,
// where both can have an `administration`, and does not say whether a name repeats its group.
func (g grant) held() map[string]string {
	held := map[string]string{}
	for name, level := range g.Permissions.Repository {
		held[name], held["repository_"+name] = level, level
	}
	for name, level := range g.Permissions.Organization {
		if name != "members" && !strings.Contains(name, "organization") {
			name = "organization_" + name
		}
		held[name] = level
	}
	return held
}

func day(t time.Time) string { return t.UTC().Format(time.DateOnly) }
