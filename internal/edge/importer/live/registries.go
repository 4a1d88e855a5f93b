package live

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/policy"
)

func (m *Import) addRegistries(ctx context.Context) {
	registries, err := list[object](ctx, m, m.path("/private-registries"), "configurations")
	if m.absent(err, "private registries") {
		return
	}
	address := func(r object) string {
		return strings.ToLower(strings.TrimRight(fmt.Sprint(r["registry_type"], " ", r["url"]), "/"))
	}
	slices.SortStableFunc(registries, func(a, b object) int { return strings.Compare(address(a), address(b)) })
	for i, registry := range registries {
		subject := fmt.Sprint("registry ", registry["name"])
		switch {
		case registry["url"] == nil:
			m.note(importer.Omitted, subject, "GitHub does not show its URL")
		case i > 0 && address(registry) == address(registries[i-1]):
			m.note(importer.Omitted, subject, "%v has the same type and URL", registries[i-1]["name"])
		default:
			m.addRegistry(subject, registry)
		}
	}
}

func (m *Import) addRegistry(subject string, registry object) {
	keys := without(importer.Known(registry, "registries"), object{"replaces_base": false})
	for key, value := range keys {
		if value == "" {
			delete(keys, key)
		}
	}
	ecosystem, _, _ := strings.Cut(fmt.Sprint(keys["registry_type"]), "_")
	name := m.draft.FreeName("registries", ecosystem, "")
	keys["name"] = name

	authType, _ := keys["auth_type"].(string)
	secret := strings.ToUpper(strings.ReplaceAll(name, "-", "_")) + "_TOKEN"
	if !strings.HasPrefix(authType, "oidc_") {
		keys["secret"] = secret
	}
	if hasUser := keys["username"] != nil; authType == "token" && !hasUser || authType == "username_password" && hasUser {
		delete(keys, "auth_type")
	}
	selected := keys["visibility"] == "selected"
	if selected {
		// Its own mode keeps the empty list from being written when the policy's mode is raised.
		delete(keys, "visibility")
		keys["repos"], keys["mode"] = object{"include": []any{}}, string(policy.Report)
	}
	c, ok := m.conform("registries", subject, keys)
	if !ok {
		return
	}
	if selected {
		c.Comment = "GitHub does not show which repositories may use it. List them, then remove mode."
		m.note(importer.Check, subject, "GitHub does not show its repositories: list them under repos, then remove its mode")
	}
	if keys["secret"] != nil {
		m.note(importer.Check, subject, "GitHub does not show its secret: set PLUMBLINE_SECRET_%s", secret)
	}
	m.draft.Add(c)
}
