// Package members is the kind of control for who belongs to an organization, and who owns it.
package members

import (
	"encoding/json"
	"strconv"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/policy"
)

const name = "members"

// Driver returns the kind.
func Driver() control.Driver { return control.Drive[policy.Members, memory, live](kind{}) }

type kind struct{}

type (
	input   = control.Input[policy.Members, memory]
	applied = control.Applied[memory, live]
)

type memory struct {
	// Owned has the ids of those whom the control has declared in a mode that writes, in order.
	Owned       []int64            `json:"owned,omitempty"`
	Invitations people.Invitations `json:"invitations,omitempty"`
	// Invitees has the person's id for each open invitation's, since GitHub lists only the login.
	Invitees map[int64]int64 `json:"invitees,omitempty"`
	// Spared has the owners who were not demoted because no declared owner had joined. No rollout has shown that change.
	Spared []int64 `json:"spared,omitempty"`
}

func (kind) Describe() control.Descriptor {
	return control.Descriptor{
		Name: name, ChangesAccess: true,
		Severity: policy.SeverityHigh,
		Events:   []control.Event{{Name: "organization", Route: memberChanged}},
		Audit: []control.AuditRule{{
			Actions: "org.add_member org.update_member org.remove_member org.invite_member org.cancel_invitation",
			Fields:  control.AnyField, ResourceKey: "user_id",
		}},
	}
}

func memberChanged(action string, payload []byte) (control.Trigger, error) {
	var event struct {
		User       people.Entity `json:"user"`
		Membership struct {
			User people.Entity `json:"user"`
		} `json:"membership"`
	}
	err := json.Unmarshal(payload, &event)
	trigger := control.Trigger{Ignore: !strings.HasPrefix(action, "member_")}
	if id := max(event.User.ID, event.Membership.User.ID); id != 0 {
		trigger.Resource = strconv.FormatInt(id, 10)
	}
	return trigger, err
}

func (kind) Declared(org *policy.Org) []control.Declared[policy.Members] {
	spec := org.Members
	if spec == nil {
		return nil
	}
	needs := map[string]string{"members": control.Access(spec.Mode, "write")}
	return []control.Declared[policy.Members]{{ID: name, Mode: spec.Mode, Spec: *spec, Needs: needs}}
}

func (kind) Weakens(before, after policy.Members) []string {
	return control.Relaxed(before, after, map[string]control.Looser{"others": people.LoosensOthers})
}
