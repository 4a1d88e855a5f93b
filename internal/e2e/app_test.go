package e2e

import (
	"html"
	"net/http"
	"net/url"
	"regexp"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

const checkFromAnApp = "rules: [{type: required_status_checks, " +
	"parameters: {required_status_checks: [{context: build, app: ci}]}}]"

func TestACheckFromAnAppThatCannotSetStatuses(t *testing.T) {
	t.Parallel()
	w, acme, _, _ := rulesetWorld(t, simulator.Team, simulator.Options{Quirks: simulator.Quirks{ChecksNeedStatusesWrite: true}})
	acme.InstallApp("ci", map[string]string{"statuses": "read"})
	w.Policy(rulesetPolicy(checkFromAnApp)).Apply().WantFinding("acme ruleset/main", plan.Drifted, "`statuses: write`")
	wantText(t, w.Run("doctor").Stdout, "installed without that")
	acme.InstallApp("ci", map[string]string{"statuses": "write"})
	wantNoText(t, w.Run("doctor").Stdout, "statuses")
	w.Converge()
}

func TestASecuritySettingIsRepairedOnItsEvent(t *testing.T) {
	t.Parallel()
	w, _, api, _ := rulesetWorld(t, simulator.Enterprise)
	w.Policy(noRulesetsPolicy +
		"repositories: [{name: scan, settings: {security_and_analysis: {secret_scanning: {status: enabled}}}}]")
	w.Converge()
	w.Serve()
	w.Idle()
	w.As("mallory").Patch(api.Path(), `{"security_and_analysis": {"secret_scanning": {"status": "disabled"}}}`)
	w.Await("the repair", func() bool {
		features := api.Setting("security_and_analysis").(map[string]any)
		return features["secret_scanning"].(map[string]any)["status"] == "enabled"
	})
	w.Idle()
	w.Run("history").Want(0, "mallory")
}

func TestManagedUsersSetUpAnAppForTheirEnterprise(t *testing.T) {
	t.Parallel()
	w := worldWithoutApp(t)
	w.ManageUsers()
	orgs := []*simulator.Org{w.AddOrg("acme", simulator.Enterprise), w.AddOrg("acme-eu", simulator.Enterprise)}
	s := w.Serve()
	link, operator := setupLink(s), w.Visitor()

	target, manifest := setupForm(operator, link)
	operator.Post(target, url.Values{"manifest": {manifest}}).Want(http.StatusUnprocessableEntity, "public App")
	operator.Get(link).Want(http.StatusOK, "Enterprise Managed Users")
	page := operator.Get(createOnGitHub(operator, link+"&managed=on")).Want(http.StatusOK, "Transfer ownership").Text

	w.TransferApp("acme-corp")
	install := html.UnescapeString(regexp.MustCompile(`href="([^"]+/installations/new)"`).FindStringSubmatch(page)[1])
	for _, org := range orgs {
		operator.Staying().Post(install, url.Values{"org": {org.Login()}}).Want(http.StatusFound)
	}
	s.Stop()
	wantText(t, w.Run("plan").Stdout, "acme-eu")
}
