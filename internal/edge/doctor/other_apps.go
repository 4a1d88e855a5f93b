package doctor

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/permissions"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

type installation struct {
	AppID       int64           `json:"app_id"`
	Slug        string          `json:"app_slug"`
	Permissions permissions.Set `json:"permissions"`
}

// checkOtherApps looks at the Apps that an org's controls rely on.
func (r *Report) checkOtherApps(ctx context.Context, setup Setup, org store.Org, p *policy.Org) {
	var needed []control.OtherApp
	for _, kind := range setup.Kinds {
		if user, ok := kind.(control.AppUser); ok {
			needed = append(needed, user.OtherApps(p)...)
		}
	}
	if len(needed) == 0 {
		return
	}
	client, path := setup.App.Installation(org.Installation), github.Path("/orgs/%s/installations", org.Login)
	installed, err := github.ListIn[installation](ctx, client, path, "installations")
	page := setup.App.Host().Web + github.Path("/organizations/%s/settings/installations", org.Login)
	for _, app := range needed {
		i := slices.IndexFunc(installed, func(in installation) bool {
			return in.AppID == app.ID || strings.EqualFold(in.Slug, app.Slug)
		})
		needs := permissions.Set(app.Needs)
		var fault string
		switch {
		case err != nil:
			fault = "That could not be checked: " + err.Error()
		case i < 0:
			fault = "It is not installed."
		case len(needs.Beyond(installed[i].Permissions)) > 0:
			fault = "It is installed without that."
		default:
			continue
		}
		r.add("installations", Warning,
			fmt.Sprintf("%s: %s, so that App needs %s. %s", org.Login, app.Use, strings.Join(needs.List(), ", "), fault),
			"Have an owner check the App at "+page+", or take it out of the policy.")
	}
}
