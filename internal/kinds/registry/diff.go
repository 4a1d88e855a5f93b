package registry

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/secrets"
	"github.com/plumbline-app/plumbline/policy"
)

// The paths of the differences that no read can show.
const (
	secretPath = secrets.Field
	reposPath  = "repositories"
)

// comparison is one registry's state, beside what was last written to it.
type comparison struct {
	live
	memory
	// current is found, with what GitHub left out filled in. It has RepoIDs only if they are known.
	current request
	// foreign is set if someone else wrote last, so that the secret and the selection could be anything.
	foreign bool
}

func compare(s input, state live) comparison {
	c := comparison{live: state, memory: s.Memory}
	if c.found == nil {
		return c
	}
	c.current.config = c.found.config
	if !c.owned {
		c.current.AuthType, c.foreign = c.found.authOr(s.Spec.AuthType), true
		return c
	}
	c.current.URL = cmp.Or(c.found.URL, c.Sent.URL)
	c.current.AuthType = c.found.authOr(cmp.Or(c.Sent.AuthType, s.Spec.AuthType))
	// Times are whole seconds, so a change in the same second shows only in the fields.
	c.foreign = c.Observe(c.found.UpdatedAt) || c.current.differences(c.Sent.config) != nil
	if !c.foreign {
		c.current.RepoIDs = c.existing(c.Sent.RepoIDs)
	}
	return c
}

// existing drops the repositories that are gone, as GitHub does.
func (l live) existing(ids []int64) []int64 {
	if l.repoNames == nil {
		return ids
	}
	return slices.DeleteFunc(slices.Clone(ids), func(id int64) bool { return l.repoNames[id] == "" })
}

func (kind) Diff(s input, state live) diffResult {
	c := compare(s, state)
	v := diffResult{Memory: c.memory, Effect: c.effect, Observed: control.Fingerprint(c.found)}
	if c.found != nil {
		v.Resource, v.Displaces = c.found.Name, s.Leaving[c.found.Name] && !c.found.sameAddress(configOf(s.Spec))
	}
	if s.Removed {
		if c.found != nil {
			v.Changes, v.Reach = []plan.Change{deletion(*c.found)}, c.current.reaches
		}
		return v
	}

	want := request{config: configOf(s.Spec), RepoIDs: c.repoIDs, Secret: s.Spec.Secret}
	if c.found != nil && !c.owned && !s.Mode.Writes() && c.current.differences(want.config) == nil {
		v.Findings = []plan.Finding{{Status: plan.OK, Message: "The registry " + c.found.Name +
			" matches as far as GitHub shows it. Secrets and selected repositories cannot be read, and are written on adoption."}}
		return v
	}
	if s.Superseded {
		v.Changes, v.Findings = c.restore(want, s.Target)
	} else {
		v.Changes = c.changes(want)
	}
	v.Reach = c.reach(want, v.Changes)

	for i := range v.Changes {
		v.Changes[i].Hold = c.hold(want)
	}
	if c.found != nil && v.Changes == nil && v.Findings == nil && c.foreign && s.Mode.Writes() {
		// Nothing is hidden in this registry, and all that shows is right.
		v.Memory = memory{Sent: want, CreatedAt: c.found.CreatedAt, Stamp: secrets.Stamp{UpdatedAt: c.found.UpdatedAt}}
	}
	return v
}

// changes returns what turns the registry into want.
func (c comparison) changes(want request) []plan.Change {
	switch {
	case c.found == nil:
		return []plan.Change{c.creation(want)}
	case c.current.AuthType != want.AuthType:
		old := deletion(*c.found)
		old.Adopts = !c.owned
		old.Warnings = []string{fmt.Sprintf("GitHub cannot change auth_type from %s to %s, so the registry is deleted and made anew.",
			c.current.AuthType, want.AuthType)}
		return []plan.Change{old, c.creation(want)}
	}
	return c.update(want)
}

// restore is changes for an older request than the policy's newest. A new value of the secret is not sent if it may be
// meant for the newer one's host. A registry that is already at such a host stays there: GitHub may
// have that value, as after a backup is restored, and would keep it for the old host.
func (c comparison) restore(want request, at control.Target) ([]plan.Change, []plan.Finding) {
	host := secrets.Origin(c.current.URL)
	declaresHost := func(spec policy.Registry) bool {
		return spec.RegistryType == c.current.Type && secrets.Origin(spec.URL) == host
	}
	if c.found != nil && host != secrets.Origin(want.URL) && slices.ContainsFunc(at.Policy.Registries, declaresHost) {
		return nil, []plan.Finding{{Status: plan.Held, Message: fmt.Sprintf("The registry is already at %s, which the newest "+
			"policy declares, so it is not moved back to %s. It is left as it is until that policy is applied.",
			host, secrets.Origin(want.URL))}}
	}
	if want.Secret == "" || c.secret.Fingerprint == c.Fingerprint || !c.secret.MayBeForNewer(at) {
		return c.changes(want), nil
	}
	waiting := []plan.Finding{secrets.Waiting(family, want.Secret)}
	if !c.owned || c.current.AuthType != want.AuthType {
		return nil, waiting
	}
	want.Secret = ""
	return c.update(want), waiting
}

// hold says why sending the secret must wait, or returns "".
func (c comparison) hold(want request) string {
	host := secrets.Origin(want.URL)
	switch {
	case want.Secret == "":
	case c.Sent.URL != "" && secrets.Origin(c.Sent.URL) != host:
		return fmt.Sprintf("The secret %s would go to %s, and the registry was at %s.", want.Secret, host, secrets.Origin(c.Sent.URL))
	default:
		return c.secret.Hold(want.URL)
	}
	return ""
}

func (c comparison) creation(want request) plan.Change {
	change := plan.Change{Action: plan.Create, After: control.JSON(want), Diff: plan.Compare("", nil, fields(want.config))}
	if want.Visibility == selected {
		change.Diff = append(change.Diff, plan.Difference{Path: reposPath, After: c.names(want.RepoIDs)})
	}
	if want.Secret != "" {
		change.Diff = append(change.Diff, plan.Difference{Path: secretPath, After: secrets.ValueOf(want.Secret)})
		change.Warnings = c.warnings(want)
	}
	return change
}

func (c comparison) update(want request) []plan.Change {
	change := plan.Change{Action: plan.Update, Resource: c.found.Name, Adopts: !c.owned, Diff: c.current.differences(want.config)}
	if want.Visibility == selected && (c.current.RepoIDs == nil || !slices.Equal(c.current.RepoIDs, want.RepoIDs)) {
		difference := plan.Difference{Path: reposPath, After: c.names(want.RepoIDs)}
		if c.current.RepoIDs != nil {
			difference.Before = c.names(c.current.RepoIDs)
		} else if c.current.Visibility == selected {
			difference.Before = plan.Unreadable
		}
		change.Diff = append(change.Diff, difference)
	}
	value := secrets.ValueOf(want.Secret)
	switch {
	case want.Secret == "":
	case c.foreign || secrets.Origin(c.Sent.URL) != secrets.Origin(want.URL):
		change.Diff = append(change.Diff, plan.Difference{Path: secretPath, Before: plan.Unreadable, After: value})
	case c.secret.Fingerprint != c.Fingerprint:
		change.Diff = append(change.Diff, plan.Difference{Path: secretPath, Before: secrets.Older, After: value})
	default:
		want.Secret = ""
	}
	if change.Diff == nil {
		return nil
	}
	change.Before, change.After, change.Warnings = control.JSON(c.found), control.JSON(want), c.warnings(want)
	c.rate(&change, want)
	return []plan.Change{change}
}

// rate says what an update puts at risk, and whether it takes the secret from somewhere.
func (c comparison) rate(change *plan.Change, want request) {
	if want.Visibility == selected {
		isKept := func(id int64) bool { return want.reaches(control.Repo{ID: id}) }
		change.Uncovers = slices.DeleteFunc(slices.Clone(c.current.RepoIDs), isKept)
		wasListed := func(id int64) bool { return c.current.reaches(control.Repo{ID: id}) }
		change.Adds = slices.DeleteFunc(slices.Clone(want.RepoIDs), wasListed)
		change.NeedsList = c.current.RepoIDs == nil
	}
	audiences := []string{selected, "private", "all"}
	wider := slices.Index(audiences, want.Visibility) - slices.Index(audiences, c.current.Visibility)
	moves := secrets.Origin(c.current.URL) != secrets.Origin(want.URL)
	change.Tightens = moves || wider < 0 || len(change.Uncovers) > 0
	if moves || wider > 0 {
		change.Risk = plan.Grants
	} else if change.Tightens {
		change.Risk = plan.Removes
	}
}

func (c comparison) warnings(want request) []string {
	var all []string
	if want.Secret != "" && (secrets.Origin(c.Sent.URL) != secrets.Origin(want.URL) || c.Sent.Secret != want.Secret) {
		all = append(all, fmt.Sprintf("The secret %s goes to this organization, for %s.", want.Secret, secrets.Origin(want.URL)))
	}
	if c.owned && c.Sent.Secret != "" && secrets.Origin(c.current.URL) != secrets.Origin(c.Sent.URL) {
		all = append(all, fmt.Sprintf("Someone pointed the registry at %s, which may have received the secret %s. Rotate it.",
			secrets.Origin(c.current.URL), c.Sent.Secret))
	}
	if c.found != nil && want.Visibility == "all" && c.current.Visibility != "all" {
		all = append(all, "Every repository may now use the registry, public ones too.")
	}
	return all
}

// reach tells the repositories that lose the registry, or for which it changes. A rotation counts
// for none: a leaked secret must not wait.
func (c comparison) reach(want request, changes []plan.Change) func(control.Repo) bool {
	if c.found == nil || changes == nil {
		return nil
	}
	rest := c.current.config
	rest.Visibility = want.Visibility
	switch {
	case !c.owned || rest.differences(want.config) != nil:
		return c.current.reaches
	case c.current.Visibility != want.Visibility || !slices.Equal(c.current.RepoIDs, want.RepoIDs):
		return func(repo control.Repo) bool { return c.current.reaches(repo) && !want.reaches(repo) }
	}
	return nil
}

func deletion(r registry) plan.Change {
	return plan.Change{Action: plan.Delete, Resource: r.Name, Before: control.JSON(r), Diff: plan.Compare("", fields(r.config), nil)}
}

func (l live) names(ids []int64) []string {
	names := make([]string, len(ids))
	for i, id := range ids {
		names[i] = cmp.Or(l.repoNames[id], strconv.FormatInt(id, 10))
	}
	slices.Sort(names)
	return names
}
