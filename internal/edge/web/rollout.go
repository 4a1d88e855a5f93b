package web

import (
	"net/http"
	"strings"

	"github.com/plumbline-app/plumbline/internal/edge/progress"
)

// rolloutView is how far staged changes have come.
type rolloutView struct {
	Rollouts []progress.Rollout `json:"rollouts"`

	// Command starts the commands that move a rollout on.
	Command string `json:"-"`
}

func (rolloutView) title() string { return "Rollout" }

// rollout shows a rollout whole only to a viewer from whom no org is hidden. Others get it once for each of their orgs.
func (d *dashboard) rollout(r *http.Request, v *viewer) (shown rolloutView, err error) {
	login := strings.TrimSpace(r.FormValue("org"))
	orgs, err := v.picked(login)
	shown = rolloutView{Rollouts: []progress.Rollout{}, Command: "plumbline"}
	if len(orgs) == 0 || err != nil {
		return shown, err
	}
	// As slash commands, `promote` and `rollback` need admins that the policy names.
	if len(v.policy.Admins) > 0 {
		shown.Command = "/plumbline"
	}
	if v.seesAllOrgs && login == "" {
		shown.Rollouts, err = progress.InAllOrgs(r.Context(), d.Store.Queries)
		return shown, err
	}
	for _, org := range orgs {
		own, err := progress.InOrg(r.Context(), d.Store.Queries, org)
		if err != nil {
			return shown, err
		}
		shown.Rollouts = append(shown.Rollouts, own...)
	}
	return shown, nil
}
