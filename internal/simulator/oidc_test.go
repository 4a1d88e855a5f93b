package simulator_test

import (
	"fmt"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

const orgSub, repoSub = "/orgs/acme/actions/oidc/customization/sub", "/repos/acme/web/actions/oidc/customization/sub"

func TestTheOrgTemplateReachesOnlyRepositoriesThatOptIn(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Team)
	repo := org.AddRepo("web")
	c.get(orgSub).want(404)
	c.do("PUT "+orgSub, `{"include_claim_keys":["repo","repo"]}`).want(422)
	c.do("PUT "+orgSub, `{"include_claim_keys":["a-b"]}`).want(422)
	c.do("PUT "+orgSub, `{"include_claim_keys":["workflow","repo"]}`).want(201)
	c.get(orgSub).want(200, `["workflow","repo"]`)
	c.do("PUT "+repoSub, `{"include_claim_keys":["ref"]}`).want(422, "use_default")

	for _, step := range []struct{ body, keys string }{
		{`{"use_default":true,"include_claim_keys":["ref"]}`, "[repo context]"},
		{`{"use_default":false,"include_claim_keys":["ref"],"use_immutable_subject":true}`, "[ref]"},
		{`{"use_default":false}`, "[workflow repo]"},
	} {
		c.do("PUT "+repoSub, step.body).want(201)
		equal(t, step.body, fmt.Sprint(repo.SubjectKeys()), step.keys)
	}
	c.get(repoSub).want(200, "!include_claim_keys", fmt.Sprintf("repo:acme@%d/web@%d", org.ID, repo.ID))
}

func TestOIDCUnderTheOtherQuirks(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Team, simulator.Options{Quirks: simulator.OtherQuirks()})
	org.AddRepo("web", simulator.RepoSpec{ImmutableSubject: true})
	c.get(orgSub).want(200, "{}")
	c.do("PUT "+repoSub, `{"use_default":false}`).want(422)
	c.do("PUT "+orgSub, `{"include_claim_keys":["invented"]}`).want(422)
	c.do("PUT "+orgSub, `{"include_claim_keys":["ref"]}`).want(201)
	c.do("PUT "+repoSub, `{"use_default":false,"use_immutable_subject":true}`).want(201)
	c.do("PUT "+repoSub, `{"use_default":false}`).want(201)
	c.get(repoSub).want(200, `["ref"]`, `"use_immutable_subject":false`, "repo:acme@")
}
