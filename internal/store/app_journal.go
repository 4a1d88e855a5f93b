package store

import (
	"context"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

// The App has a journal of its own, for the policy and for installations. The latter are not in their orgs' journals,
// because an org that merely installs the App is not managed, and must not turn up in the evidence.

// InstallationChange is what has become of the App's installation on an org.
type InstallationChange struct {
	OrgID  int64              `json:"org_id"`
	Action InstallationAction `json:"action"`
}

// InstallationAction says how an installation has changed.
type InstallationAction string

// The actions. A limited installation sees only some repositories, and a widened one sees all again.
const (
	Installed   InstallationAction = "installed"
	Removed     InstallationAction = "removed"
	Suspended   InstallationAction = "suspended"
	Unsuspended InstallationAction = "unsuspended"
	Limited     InstallationAction = "limited"
	Widened     InstallationAction = "widened"
)

// changesTo lists what has happened to the installation, if it is now as in another account.
func (a Account) changesTo(now Account) (actions []InstallationAction) {
	if a.Installation != now.Installation {
		if a.Installation != 0 {
			actions = append(actions, Removed)
		}
		if now.Installation != 0 {
			actions = append(actions, Installed)
		}
		a = Account{}
	}
	if a.Suspended != now.Suspended {
		actions = append(actions, map[bool]InstallationAction{true: Suspended, false: Unsuspended}[now.Suspended])
	}
	if a.Selected != now.Selected {
		actions = append(actions, map[bool]InstallationAction{true: Limited, false: Widened}[now.Selected])
	}
	return actions
}

// JournalInstallation records how an org's installation differs from what it was. It names the sender of a webhook only
// for the very change that the webhook tells of.
func (tx *Tx) JournalInstallation(ctx context.Context, before Account, org Org, cause Cause) error {
	webhooks := map[InstallationAction]string{
		Installed: "installation.created", Removed: "installation.deleted",
		Suspended: "installation.suspend", Unsuspended: "installation.unsuspend",
	}
	for _, action := range before.changesTo(org.Account) {
		entry := Entry{Type: InstallationChanged, Place: plan.Place{Org: org.Login}, Installation: &InstallationChange{org.ID, action}}
		if webhooks[action] == cause.Event {
			entry.Cause = cause
		}
		if _, err := tx.Append(ctx, App, entry); err != nil {
			return err
		}
	}
	return nil
}

// JournalPolicy records that a revision is in force.
func (tx *Tx) JournalPolicy(ctx context.Context, revision Revision) error {
	entry := Entry{Type: PolicyInForce, Revision: revision.Number, Resource: revision.Source, Message: revision.RollbackNotice()}
	_, err := tx.Append(ctx, App, entry)
	return err
}
