// Package autolink is the control that turns references such as JIRA-12 into links.
package autolink

import (
	"cmp"
	"context"
	"strconv"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/collection"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/policy"
)

const name = "autolink"

// autolink is an autolink as GitHub gives it.
type autolink struct {
	ID             int64  `json:"id"`
	KeyPrefix      string `json:"key_prefix"`
	URLTemplate    string `json:"url_template"`
	IsAlphanumeric bool   `json:"is_alphanumeric"`
}

type (
	entry = collection.Entry[struct{}]
	spec  = collection.Spec[struct{}]
	kind  struct {
		collection.Collection[autolink, struct{}]
	}
)

// Driver returns the kind.
func Driver() control.Driver {
	return control.Drive(kind{collection.Collection[autolink, struct{}]{
		// GitHub has no event, no audit entry and no GraphQL field for autolinks, so only a sweep finds a change.
		Descriptor:    control.Descriptor{Name: name, Severity: policy.SeverityLow, Deletes: true, SweptSlowly: true},
		Noun:          name,
		DeleteWarning: "Its references become plain text.",
		Entries:       entries,
		Needs: func(mode policy.Mode) map[string]string {
			return map[string]string{"metadata": "read", "administration": control.Access(mode, "write")}
		},
		Path:       "/autolinks",
		Address:    func(item collection.Item) string { return item.ID },
		Item:       autolink.item,
		IgnoreCase: true,
		NameField:  "key_prefix",
		Replaces:   true,
	}})
}

func entries(org *policy.Org) (all []entry) {
	for _, link := range org.Autolinks {
		item := collection.Item{Name: link.KeyPrefix, Fields: fields.Set{"url_template": link.URLTemplate}}
		if link.IsAlphanumeric != nil {
			item.Fields["is_alphanumeric"] = *link.IsAlphanumeric
		}
		all = append(all, entry{
			ID: name + "/" + link.Name, Mode: link.Mode, Repos: link.Repos, Items: []collection.Item{item}, Others: link.Others,
		})
	}
	return all
}

func (a autolink) item() collection.Item {
	return collection.Item{
		ID: strconv.FormatInt(a.ID, 10), Name: a.KeyPrefix,
		Fields: fields.Set{"url_template": a.URLTemplate, "is_alphanumeric": a.IsAlphanumeric},
	}
}

// Weakens finds nothing, since an autolink protects nothing.
func (kind) Weakens(_, _ spec) []string { return nil }

// Import names each entry after its prefix.
func (k kind) Import(ctx context.Context, org *importer.Org) {
	k.ImportEach(ctx, org, "autolinks", func(_ *importer.Repo, a autolink) importer.Object {
		title := cmp.Or(strings.Trim(strings.ToLower(a.KeyPrefix), ".-_+=:/#"), name)
		keys := importer.Object{"name": title, "key_prefix": a.KeyPrefix, "url_template": a.URLTemplate}
		if !a.IsAlphanumeric {
			keys["is_alphanumeric"] = false
		}
		return keys
	})
}
