package registry

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/policy"
)

func (kind) Import(ctx context.Context, o *importer.Org) {
	registries, err := importer.List[importer.Object](ctx, o, listPath(control.Org{Login: o.Login}), "configurations")
	if o.Absent(err, "private registries") {
		return
	}
	address := func(r importer.Object) string {
		return strings.ToLower(strings.TrimRight(fmt.Sprint(r["registry_type"], " ", r["url"]), "/"))
	}
	slices.SortStableFunc(registries, func(a, b importer.Object) int { return strings.Compare(address(a), address(b)) })
	for i, registry := range registries {
		subject := fmt.Sprint("registry ", registry["name"])
		switch {
		case registry["url"] == nil:
			o.Note(importer.Omitted, subject, "GitHub does not show its URL")
		case i > 0 && address(registry) == address(registries[i-1]):
			o.Note(importer.Omitted, subject, "%v has the same type and URL", registries[i-1]["name"])
		default:
			importRegistry(o, subject, registry)
		}
	}
}

func importRegistry(o *importer.Org, subject string, registry importer.Object) {
	keys := importer.Without(importer.Known(registry, "registries"), importer.Object{"replaces_base": false})
	for key, value := range keys {
		if value == "" {
			delete(keys, key)
		}
	}
	ecosystem, _, _ := strings.Cut(fmt.Sprint(keys["registry_type"]), "_")
	name := o.Draft.FreeName("registries", ecosystem, "")
	keys["name"] = name

	authType, _ := keys["auth_type"].(string)
	secret := strings.ToUpper(strings.ReplaceAll(name, "-", "_")) + "_TOKEN"
	if !strings.HasPrefix(authType, "oidc_") {
		keys["secret"] = secret
	}
	hasUser := keys["username"] != nil
	if authType == "token" && !hasUser || authType == "username_password" && hasUser {
		delete(keys, "auth_type")
	}
	isSelected := keys["visibility"] == "selected"
	if isSelected {
		// Its own mode keeps the empty list from being written when the policy's mode is raised.
		delete(keys, "visibility")
		keys["repos"], keys["mode"] = importer.Object{"include": []any{}}, string(policy.Report)
	}
	c, ok := o.Conform("registries", subject, keys)
	if !ok {
		return
	}
	if isSelected {
		c.Comment = "GitHub does not show which repositories may use it. List them, then remove mode."
		o.Note(importer.Check, subject, "GitHub does not show its repositories: list them under repos, then remove its mode")
	}
	if keys["secret"] != nil {
		o.Note(importer.Check, subject, "GitHub does not show its secret: set PLUMBLINE_SECRET_%s", secret)
	}
	o.Draft.Add(c)
}
