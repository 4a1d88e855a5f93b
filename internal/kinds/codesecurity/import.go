package codesecurity

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/importer"
)

func (kind) Import(ctx context.Context, o *importer.Org) {
	all, err := importer.List[importer.Object](ctx, o, configurations(control.Org{Login: o.Login}), "")
	if o.Absent(err, "code security configurations") || len(all) == 0 {
		return
	}
	// The org's own come first, since one of those wins a name that two have.
	order := func(c importer.Object) string { return fmt.Sprint(!isOwn(c), c["name"]) }
	slices.SortFunc(all, func(a, b importer.Object) int { return importer.CompareNames(order(a), order(b)) })
	read := func(r *importer.Repo) int64 {
		id := attachedTo(ctx, o, r)
		if i := slices.IndexFunc(all, func(c importer.Object) bool { return idOf(c) == id }); i >= 0 {
			for feature, value := range all[i] {
				if value != nil && value != notSet {
					r.Decided = append(r.Decided, feature)
				}
			}
		}
		return id
	}
	importer.ReadRepos(o, read, func(ids map[*importer.Repo]int64) { importConfigurations(ctx, o, all, ids) })
}

// attachedTo returns the id of the configuration that is in force in a repository, or zero.
func attachedTo(ctx context.Context, o *importer.Org, r *importer.Repo) int64 {
	const subject = "code security configuration"
	link, err := importer.Get[attachment](ctx, o, r.Path+"/code-security-configuration")
	switch {
	case o.Failed(err, subject, r.Name):
	case link.applied() || link.pending():
		return link.Configuration.ID
	case link.Status == "failed":
		o.Miss(importer.Omitted, subject, r.Name, fmt.Sprintf("GitHub failed to attach %q", link.Configuration.Name))
	}
	return 0
}

func importConfigurations(ctx context.Context, o *importer.Org, all []importer.Object, ids map[*importer.Repo]int64) {
	defaults, err := importer.Get[[]defaultEntry](ctx, o, configurations(control.Org{Login: o.Login})+"/defaults")
	o.Failed(err, "code security configurations for new repositories", "")
	for _, configuration := range all {
		subject := fmt.Sprintf("code security configuration %q", configuration["name"])
		// What belongs to GitHub or the enterprise is only attached.
		keys := importer.Object{"name": configuration["name"]}
		if isOwn(configuration) {
			keys = featuresOf(o, configuration, subject)
		}
		const key = "default_for_new_repos"
		for _, entry := range defaults {
			switch {
			case entry.Configuration.ID != idOf(configuration) || entry.For == "none":
			case keys[key] == nil:
				keys[key] = entry.For
			case keys[key] != entry.For:
				keys[key] = "all"
			}
		}
		attached := o.Where(func(r *importer.Repo) bool { return ids[r] == idOf(configuration) })
		if isOwn(configuration) || len(attached) > 0 || keys[key] != nil {
			o.Add("code_security", subject, o.Selecting(keys, attached))
		}
	}
}

func featuresOf(o *importer.Org, configuration importer.Object, subject string) importer.Object {
	keys := importer.Known(configuration, "code_security")
	for key, value := range configuration {
		if value == "enabled" && keys[key] == nil {
			o.Note(importer.Omitted, subject, "the policy has no key for %s", key)
		}
	}
	maps.DeleteFunc(keys, func(key string, value any) bool {
		return key != "name" && key != "dependency_graph" && (value == disabled || value == notSet)
	})
	return importer.Without(keys, importer.Object{
		"description": "", "enforcement": "enforced", "dependency_graph": "enabled",
		"dependency_graph_autosubmit_action_options": importer.Object{"labeled_runners": false},
		"code_scanning_options":                      importer.Object{"allow_advanced": false},
		"code_scanning_default_setup_options":        importer.Object{"runner_type": notSet},
		"secret_scanning_delegated_bypass_options":   importer.Object{"reviewers": []any{}},
	})
}
