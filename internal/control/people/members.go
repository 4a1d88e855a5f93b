package people

import (
	"context"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/github"
)

// The roles in an org or a team, as the policy names them.
const (
	Owner      = "owner"
	Maintainer = "maintainer"
	Member     = "member"
)

// Membership is one person's place in the org, or in a team.
type Membership struct {
	plan.Account
	// Role is empty for an outsider. If Invited is set, it is the role that the person will have on accepting.
	Role    string
	Invited bool
	// ViaEnterprise is set for someone who is in the org only through an enterprise team. No list shows that.
	ViaEnterprise bool
}

// IsActive reports whether the person has joined.
func (m Membership) IsActive() bool { return m.Role != "" && !m.Invited }

// Accounts reads a list of users or teams at a path below the org.
func (d Directory) Accounts(ctx context.Context, path string) ([]plan.Account, error) {
	listed, err := github.List[Entity](ctx, d.Clients.GitHub, github.Path("/orgs/%s", d.Target.Org.Login)+path)
	accounts := make([]plan.Account, len(listed))
	for i, entity := range listed {
		accounts[i] = entity.Account()
	}
	return accounts, err
}

// Owners lists the org's owners.
func (d Directory) Owners(ctx context.Context) ([]plan.Account, error) {
	return d.Accounts(ctx, "/members?role=admin")
}

// Members lists all who have joined the org, by id. Someone can slip between two pages, so read the [Directory.Membership]
// of whoever is missing.
func (d Directory) Members(ctx context.Context) (map[int64]Membership, error) {
	plain, err := d.Accounts(ctx, "/members?role=member")
	if err != nil {
		return nil, err
	}
	owners, err := d.Owners(ctx)
	if err != nil {
		return nil, err
	}
	members := map[int64]Membership{}
	for _, who := range plain {
		members[who.ID] = Membership{Account: who, Role: Member}
	}
	for _, who := range owners {
		members[who.ID] = Membership{Account: who, Role: Owner}
	}
	return members, nil
}

// Membership reads one person's place in the org.
func (d Directory) Membership(ctx context.Context, who plan.Account) (Membership, error) {
	answer, err := github.Get[struct {
		State  string `json:"state"`
		Role   string `json:"role"`
		Direct *bool  `json:"direct_membership"`
		User   Entity `json:"user"`
	}](ctx, d.Clients.GitHub, github.Path("/orgs/%s/memberships/%s", d.Target.Org.Login, who.Name))
	if github.IsNotFound(err) {
		return Membership{Account: who}, nil
	}
	if err != nil || answer.User.ID != who.ID {
		return Membership{Account: who}, err
	}
	// A billing manager has a membership too, and is no member.
	role := map[string]string{"admin": Owner, "member": Member}[answer.Role]
	return Membership{
		Account: who, Role: role, Invited: answer.State == "pending", ViaEnterprise: answer.Direct != nil && !*answer.Direct,
	}, nil
}

// CurrentMembership is Membership at this moment, under the login that the person has now. Before a write it does the job
// of [Directory.CurrentLogin] too.
func (d Directory) CurrentMembership(ctx context.Context, who plan.Account) (Membership, error) {
	ctx = github.WithoutCache(ctx)
	now, err := d.Membership(ctx, who)
	if err != nil || now.Role != "" {
		return now, err
	}
	login, err := d.CurrentLogin(ctx, who)
	if err != nil || login == who.Name {
		return now, err
	}
	return d.Membership(ctx, plan.Account{ID: who.ID, Name: login})
}
