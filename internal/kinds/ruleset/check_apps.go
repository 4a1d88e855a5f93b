package ruleset

import (
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/policy"
)

func (kind) OtherApps(org *policy.Org) []control.OtherApp {
	var apps []control.OtherApp
	for _, spec := range org.Rulesets {
		if spec.Mode != policy.Off {
			apps = append(apps, checkApps(spec)...)
		}
	}
	return apps
}

// checkApps lists the Apps from which a ruleset's required checks must come. GitHub Actions is built in, and left out.
func checkApps(spec policy.Ruleset) []control.OtherApp {
	var apps []control.OtherApp
	for _, rule := range spec.Rules {
		for _, check := range rulespec.Objects(rule.Parameters["required_status_checks"]) {
			slug, _ := check["app"].(string)
			id, _ := check["integration_id"].(float64)
			listed := slices.ContainsFunc(apps, func(a control.OtherApp) bool { return a.Slug == slug && a.ID == int64(id) })
			if listed || slug == "" && id == 0 || slug == rulespec.ActionsSlug || id == rulespec.ActionsAppID {
				continue
			}
			label := slug
			if label == "" {
				label = fmt.Sprint(int64(id))
			}
			apps = append(apps, control.OtherApp{
				Slug: slug, ID: int64(id), Needs: map[string]string{"statuses": "write"},
				Use: fmt.Sprintf("the ruleset %q requires a check from the App %s", spec.Name, label),
			})
		}
	}
	return apps
}
