package collection

import (
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/scratch"
	"github.com/plumbline-app/plumbline/policy"
)

// Unmanaged returns the kind unmanaged/KEY, which reports or deletes the items that no entry declares, in every repository.
// It spares the names in except, and must run after the collection's own kind.
func (c Collection[I, R]) Unmanaged(key string, treatment func(*policy.Org) policy.Treatment, except ...string) control.Driver {
	id, declared := "unmanaged/"+key, c.Entries
	c.sparesTaken = c.Descriptor.Deletes
	c.Descriptor = control.Descriptor{
		Name: id, Family: c.Descriptor.Name, NoUndo: c.Descriptor.NoUndo, SweptSlowly: c.Descriptor.SweptSlowly,
		Severity: c.Descriptor.Severity,
	}
	// It is one more entry, which declares nothing and has all the others for peers.
	c.Entries = func(org *policy.Org) []Entry[R] {
		entry := Entry[R]{ID: id, Mode: org.Mode, Others: policy.OthersDelete, Except: except}
		if c.HasOrgList {
			entry.Level = Everywhere
		}
		switch treatment(org) {
		case policy.UnmanagedDelete:
		case policy.UnmanagedReport:
			entry.Mode, entry.Others = org.Mode.AtMost(policy.Report), policy.OthersReport
		default:
			return declared(org)
		}
		return append(declared(org), entry)
	}
	return control.Drive(unmanaged[I, R]{c})
}

type unmanaged[I, R any] struct{ Collection[I, R] }

func (u unmanaged[I, R]) Declared(org *policy.Org) []control.Declared[Spec[R]] {
	return slices.DeleteFunc(u.Collection.Declared(org), func(c control.Declared[Spec[R]]) bool { return c.ID != u.Descriptor.Name })
}

func (u unmanaged[I, R]) Diff(in Input[R], live []I) control.Result[Memory] {
	result := u.Collection.Diff(in, live)
	// A batch shows only the names, and nothing here is upkeep.
	result.Observed = ""
	for i, change := range result.Changes {
		if u.UsedBy != nil {
			if user := u.UsedBy(in.Policy, change.Part); user != "" {
				result.Changes[i].Hold = fmt.Sprintf("%s needs this %s, which no entry declares", user, u.Noun)
			}
		}
		for _, entry := range u.Entries(in.Policy) {
			declares := slices.ContainsFunc(entry.Items, func(item Item) bool { return u.hasName(item, change.Part) })
			if declares && in.Repo != nil && entry.Level == InRepos {
				// A repository's own admins may be able to take it out of a selection.
				result.Changes[i].Hold = fmt.Sprintf("%s declares this %s, but does not select the repository", entry.ID, u.Noun)
			}
		}
	}
	return result
}

func (unmanaged[I, R]) Weakens(before, after Spec[R]) []string {
	if before.Others == policy.OthersDelete && after.Others != policy.OthersDelete {
		return []string{"May weaken protection: what the policy does not declare is no longer deleted."}
	}
	return nil
}

func (u unmanaged[I, R]) Selftest() []scratch.Check { return u.UnmanagedChecks }
