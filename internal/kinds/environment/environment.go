// Package environment is the control for the deployment environments of repositories.
package environment

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/collection"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/policy"
)

const name = "environment"

// The fields of an item, which are the policy's keys.
const (
	reviewersField  = "reviewers"
	selfReviewField = "prevent_self_review"
	timerField      = "wait_timer"
	bypassField     = "can_admins_bypass"
	branchesField   = "branches"
	tagsField       = "tags"
)

type (
	entry = collection.Entry[struct{}]
	spec  = collection.Spec[struct{}]
	input = collection.Input[struct{}]
	kind  struct {
		collection.Collection[environment, struct{}]
	}
)

// live is what a pass has read of one repository.
type live struct {
	environments []environment
	// reviewers has who each of the entry's reviewers is today. It lacks those that do not exist.
	reviewers map[string]plan.Account
	findings  []plan.Finding
}

// Driver returns the kind.
func Driver() control.Driver { return control.Drive(kind{newCollection()}) }

// Unmanaged returns the kind that reports or deletes the environments that the policy does not declare. It spares the one
// that GitHub Pages makes by itself, and would make again.
func Unmanaged() control.Driver {
	treatment := func(org *policy.Org) policy.Treatment { return org.Unmanaged.Environments }
	c := newCollection()
	c.UnmanagedChecks = unmanagedChecks()
	return c.Unmanaged("environments", treatment, "github-pages")
}

func newCollection() collection.Collection[environment, struct{}] {
	return collection.Collection[environment, struct{}]{
		// GitHub sends no event for environments. One that leaves the policy is only let go, since its secrets would go with it.
		Descriptor: control.Descriptor{
			Name: name, LetsGo: true, SweptSlowly: true, Severity: policy.SeverityHigh,
			Audit: []control.AuditRule{
				{Actions: "environment.delete", Fields: control.AnyField, NameKey: "name"},
				{
					Actions: "environment.add_protection_rule environment.update_protection_rule environment.remove_protection_rule",
					Fields:  strings.Join([]string{reviewersField, selfReviewField, timerField, bypassField}, " "),
				},
			},
		},
		Noun:          name,
		DeleteWarning: "Deleting it deletes its secrets, variables and custom protection rules, which `undo` cannot restore.",
		Entries:       entries,
		Needs:         needs,
		Path:          "/environments",
		Address:       func(item collection.Item) string { return item.Name },
		Envelope:      "environments",
		PlanLacks: "The organization's plan has no environments in private repositories. " +
			"Upgrade to GitHub Team, or leave them out of `repos`.",
		Item:       environment.item,
		Complete:   withPatterns,
		Batch:      collection.Nodes[environment](namesSelection),
		IgnoreCase: true,
		Put:        put,
		UsedBy:     usedBy,
	}
}

// usedBy returns a secret or a variable that the policy keeps in an environment, and that would be deleted with it.
func usedBy(org *policy.Org, environment string) string {
	for _, secret := range org.Secrets {
		if strings.EqualFold(secret.Environment, environment) {
			return "secret/" + secret.Name
		}
	}
	for _, variable := range org.Variables {
		if strings.EqualFold(variable.Environment, environment) {
			return "variable/" + variable.Name
		}
	}
	return ""
}

func needs(mode policy.Mode) map[string]string {
	permissions := map[string]string{"metadata": "read", "actions": "read"}
	if mode.Writes() {
		permissions["administration"] = "write"
	}
	return permissions
}

func entries(org *policy.Org) (all []entry) {
	for _, stated := range org.Environments {
		item := collection.Item{Name: cmp.Or(stated.As, stated.Name), Fields: wanted(stated)}
		e := entry{ID: name + "/" + stated.Name, Mode: stated.Mode, Repos: stated.Repos, Items: []collection.Item{item}}
		if slices.ContainsFunc(stated.Reviewers, func(who string) bool { return strings.HasPrefix(who, teamPrefix) }) {
			e.Needs = map[string]string{"members": "read"}
		}
		all = append(all, e)
	}
	return all
}

// wanted adds to what an entry states the fields that GitHub resets with it, so that undo restores those too.
func wanted(stated policy.Environment) fields.Set {
	want := fields.Of(stated).Only(reviewersField, selfReviewField, timerField, bypassField, branchesField, tagsField)
	if want.Has(reviewersField) && len(stated.Reviewers) == 0 {
		want[selfReviewField] = false
	}
	switch {
	case slices.Equal(stated.Branches, []string{policy.AllBranches}):
		want[branchesField], want[tagsField] = policy.AllBranches, policy.AllBranches
	case slices.Equal(stated.Branches, []string{policy.ProtectedBranches}):
		want[branchesField], want[tagsField] = policy.ProtectedBranches, []any{}
	}
	return want
}

// Read adds to the environments who the entry's reviewers are. Those who review already cost no request.
func (k kind) Read(ctx context.Context, clients *control.Clients, in input) (live, error) {
	environments, err := k.Collection.Read(ctx, clients, in)
	if err != nil || in.Repo == nil || in.Removed || !in.Repo.MayBeIn(in.Spec.Repos) {
		return live{}, err
	}
	found := live{environments: environments, reviewers: map[string]plan.Account{}}
	known := map[string]*people.Known{teamPrefix: {}, userPrefix: {}}
	for _, e := range environments {
		for _, who := range e.rules().Reviewers {
			known[prefixOf(who.name)].Add(who.account())
		}
	}
	directory := people.Directory{Clients: clients, Target: in.Target}
	for _, stated := range texts(in.Spec.Items[0].Fields[reviewersField]) {
		prefix, find := prefixOf(stated), directory.User
		if prefix == teamPrefix {
			find = directory.Team
		}
		who, err := find(ctx, strings.TrimPrefix(stated, prefix), *known[prefix])
		if err != nil {
			return live{}, err
		}
		found.findings = append(found.findings, who.Findings...)
		if who.ID != 0 {
			found.reviewers[stated] = who.Account
		}
	}
	return found, nil
}

func (k kind) Diff(in input, found live) control.Result[collection.Memory] {
	var observed string
	result := k.DiffResolved(in, found.environments, func(want, has collection.Item) collection.Item {
		// A batch does not show every field, and must give the same fingerprint as REST.
		observed = control.Fingerprint(has.Fields.Only(want.Fields.Paths()...))
		return found.resolve(want, has)
	})
	result.Observed, result.Findings = observed, append(found.findings, result.Findings...)
	result.Memory.IDs = map[string]int64{}
	for stated, who := range found.reviewers {
		result.Memory.IDs[stated] = who.ID
	}
	for i := range result.Changes {
		rate(&result.Changes[i])
		result.Changes[i].Empowers = found.empowered(result.Changes[i])
	}
	return result
}

// empowered returns those whom a change makes reviewers.
func (l *live) empowered(change plan.Change) (all []plan.Access) {
	i := slices.IndexFunc(change.Diff, func(d plan.Difference) bool { return d.Path == reviewersField })
	if i < 0 {
		return nil
	}
	before, after := texts(change.Diff[i].Before), texts(change.Diff[i].After)
	for _, stated := range slices.Sorted(maps.Keys(l.reviewers)) {
		who, prefix := l.reviewers[stated], prefixOf(stated)
		present := prefix + strings.ToLower(who.Name)
		if slices.Contains(after, present) && !slices.Contains(before, present) {
			all = append(all, plan.Access{Who: who, IsTeam: prefix == teamPrefix, Risk: plan.Grants})
		}
	}
	return all
}

// resolve gives the reviewers their present names, and takes out of an item what cannot be had in this repository.
func (l *live) resolve(want, has collection.Item) collection.Item {
	stated := texts(want.Fields[reviewersField])
	if len(stated) > 0 {
		var names []any
		want.Fields, want.IDs = want.Fields.Without(reviewersField), map[string]int64{}
		for _, who := range stated {
			if account, exists := l.reviewers[who]; exists {
				present := prefixOf(who) + strings.ToLower(account.Name)
				names, want.IDs[present] = append(names, present), account.ID
			}
		}
		// If none of them exists, an empty list would let anyone deploy.
		if len(names) > 0 {
			want.Fields[reviewersField] = names
		}
	}
	if want.Fields[selfReviewField] == true && len(texts(has.Fields.With(want.Fields)[reviewersField])) == 0 {
		want.Fields = want.Fields.Without(selfReviewField)
		l.findings = append(l.findings, plan.Finding{Status: plan.Drifted,
			Message: "prevent_self_review needs a reviewer, and the environment has none. Name one under `reviewers`."})
	}
	// GitHub has one setting for both, so listing tags puts branches under a list too.
	if _, isList := has.Fields[branchesField].([]any); !isList && want.Fields.Has(tagsField) && !want.Fields.Has(branchesField) {
		want.Fields = want.Fields.With(fields.Set{branchesField: []any{}})
	}
	return want
}

// Unstated implements [control.Restorer]. GitHub has one setting for branches and tags, so putting back `branches: all` or
// `protected` would lift the tag patterns too. For such an update, an entry that lists tags counts as stating its branches.
func (k kind) Unstated(in input, update plan.Change) plan.Change {
	endsList := slices.ContainsFunc(update.Diff, func(d plan.Difference) bool {
		_, isKeyword := d.After.(string)
		return d.Path == branchesField && isKeyword
	})
	in.Spec.Items = slices.Clone(in.Spec.Items)
	for i, item := range in.Spec.Items {
		if endsList && item.Fields.Has(tagsField) {
			in.Spec.Items[i].Fields = item.Fields.With(fields.Set{branchesField: []any{}})
		}
	}
	return k.Collection.Unstated(in, update)
}

func (k kind) Apply(
	ctx context.Context, clients *control.Clients, in input, change plan.Change,
) (control.Applied[collection.Memory, live], error) {
	made, err := k.Collection.Apply(ctx, clients, in, change)
	return control.Applied[collection.Memory, live]{Resource: made.Resource, Memory: made.Memory, Note: made.Note}, err
}

// texts returns a field that is a list of texts, and nil for any other.
func texts(field any) (all []string) {
	list, _ := field.([]any)
	for _, value := range list {
		text, _ := value.(string)
		all = append(all, text)
	}
	return all
}
