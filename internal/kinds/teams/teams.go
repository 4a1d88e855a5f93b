// Package teams has the kinds of control for an organization's teams: those that the policy declares, and the rest.
package teams

import (
	"context"
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/policy"
)

const family = "team"

// Driver returns the kind for declared teams.
func Driver() control.Driver { return control.Drive[policy.Team, memory, live](kind{newBatches()}) }

type kind struct{ batches *batches }

type (
	input   = control.Input[policy.Team, memory]
	applied = control.Applied[memory, live]
)

type memory struct {
	// Owned has the ids of the people whom the control has declared in a mode that writes, in order.
	Owned []int64 `json:"owned,omitempty"`
	// Roles has the names of the organization roles that it has declared in such a mode, by id.
	Roles map[int64]string `json:"roles,omitempty"`
	// Written is set from a write until the next comparison, which then reads this team and not all of them.
	Written bool `json:"written,omitempty"`
}

func (kind) Describe() control.Descriptor {
	audit := []control.AuditRule{
		{Actions: "team.add_member team.remove_member team.promote_maintainer team.demote_maintainer", Fields: people.Field("*")},
		{Actions: "team.change_privacy", Fields: "privacy"},
		{Actions: "team.change_parent_team", Fields: "parent"},
		{Actions: "organization_role.assign organization_role.revoke", Fields: roleField("*")},
		{Actions: "team.destroy", Fields: control.AnyField},
		{Actions: "team.create team.rename"},
	}
	for i := range audit {
		audit[i].NameKey = "team"
	}
	return control.Descriptor{
		Name: family, ChangesAccess: true, LetsGo: true, Audit: audit,
		Severity: policy.SeverityMedium,
		Events: []control.Event{
			{Name: "team", Route: teamChanged},
			{Name: "membership", Route: teamChanged},
			{Name: "organization", Route: orgMemberChanged},
		},
	}
}

// teamChanged has one team checked. Its access to repositories is no concern of this kind.
func teamChanged(action string, payload []byte) (control.Trigger, error) {
	var event struct {
		Team       people.Entity `json:"team"`
		Member     people.Entity `json:"member"`
		Repository *struct{}     `json:"repository"`
	}
	err := json.Unmarshal(payload, &event)
	trigger := control.Trigger{
		Ignore: strings.HasSuffix(action, "_repository") || action == "edited" && event.Repository != nil,
		InOrg:  true, Resource: resourceOf(event.Team.ID),
	}
	if event.Member.Login != "" {
		trigger.Fields = []string{people.Field(event.Member.Login)}
	}
	return trigger, err
}

// orgMemberChanged has every team checked, since someone who has just joined can now be put in them.
func orgMemberChanged(action string, _ []byte) (control.Trigger, error) {
	return control.Trigger{Ignore: action != "member_added" && action != "member_removed"}, nil
}

func resourceOf(team int64) string {
	if team == 0 {
		return ""
	}
	return strconv.FormatInt(team, 10)
}

// Declared puts each team after its parent, which must be created first.
func (kind) Declared(org *policy.Org) (all []control.Declared[policy.Team]) {
	parents := map[string]string{}
	for _, team := range org.Teams {
		needs := map[string]string{"members": control.Access(team.Mode, "write")}
		if len(team.Roles) > 0 {
			needs["organization_custom_org_roles"] = "read"
		}
		all = append(all, control.Declared[policy.Team]{ID: family + "/" + team.Name, Mode: team.Mode, Spec: team, Needs: needs})
		parents[team.Name] = parentOf(team)
	}
	depths := map[string]int{}
	for slug := range parents {
		for above := parents[slug]; above != ""; above = parents[above] {
			depths[slug]++
		}
	}
	slices.SortStableFunc(all, func(a, b control.Declared[policy.Team]) int { return depths[a.Spec.Name] - depths[b.Spec.Name] })
	return all
}

func parentOf(spec policy.Team) string {
	if spec.Parent == nil {
		return ""
	}
	return *spec.Parent
}

func listsPeople(spec policy.Team) bool { return spec.Maintainers != nil || spec.Members != nil }

// Weakens leaves out whatever shows in the plan as a change, such as a role that is dropped.
func (kind) Weakens(before, after policy.Team) []string {
	type managed struct {
		Members bool          `json:"members,omitempty"`
		Others  policy.Others `json:"others"`
		Privacy string        `json:"privacy,omitempty"`
		Parent  *string       `json:"parent,omitempty"`
	}
	of := func(t policy.Team) managed { return managed{listsPeople(t), t.Others, t.Privacy, t.Parent} }
	return control.Relaxed(of(before), of(after), map[string]control.Looser{"others": people.LoosensOthers})
}

// Read takes the team from the batch of all teams if that shows it in line. Any difference is read again through REST.
func (k kind) Read(ctx context.Context, clients *control.Clients, in input) (live, error) {
	r := reader{people.Directory{Clients: clients, Target: in.Target}, in}
	if in.Quick || in.Memory.Written || in.Unconfirmed != nil {
		return r.readDirectly(ctx)
	}
	l, shown, err := r.readFromBatch(ctx, k.batches.get(ctx, r.Directory))
	if err != nil || shown && isInLine(k.Diff(in, l)) {
		return l, err
	}
	return r.readDirectly(ctx)
}
