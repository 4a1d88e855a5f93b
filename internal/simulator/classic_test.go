package simulator_test

import (
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestOneClassicRuleAppliesToABranch(t *testing.T) {
	t.Parallel()
	app, org := installed(t, simulator.Team)
	web, ann := org.AddRepo("web"), app.sim.As("ann")
	const main = "/repos/acme/web/branches/main/protection"
	app.get(main).want(404, "Branch not protected")
	ann.Protect(web, "m*", `"lockBranch": true`)
	ann.Protect(web, "*", "")
	app.get(main).want(200, `"lock_branch":{"enabled":true}`)
	app.get("/repos/acme/web/branches/m*/protection").want(404, "Branch not found")

	ann.Protect(web, "main", `"requiresApprovingReviews": true, "requiresStatusChecks": true,
		"requiredStatusChecks": [{"context": "a", "appId": "any"}, {"context": "b"}]`)
	app.get(main).want(200, `"lock_branch":{"enabled":false}`, `"required_approving_review_count":1`,
		`{"app_id":null,"context":"a"}`, `!{"app_id":null,"context":"b"}`)
	app.do("DELETE "+main, "").want(204)
	equal(t, "patterns", web.ClassicPatterns(), []string{"m*", "*"})
}

func TestAMutationIsAWriteAndFailsWithStatus200(t *testing.T) {
	t.Parallel()
	app, org := installed(t, simulator.Team)
	org.AddRepo("web")
	id := app.get("/repos/acme/web").Object()["node_id"].(string)
	create := `mutation { createBranchProtectionRule(input: {repositoryId: "` + id + `", pattern: "v*"}) { clientMutationId } }`
	app.query(create).want(200, `!"errors"`)
	app.query(create).want(200, "Name already protected")
	org.SetPermission("administration", "read")
	app.query(create).want(200, "FORBIDDEN")
	var applied []bool
	for _, write := range app.sim.Writes() {
		applied = append(applied, write.Applied)
	}
	equal(t, "which writes took effect", applied, []bool{true, false, false})
}
