package e2e

import (
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestImportOrgTakesARuleThatGitHubListsTwice(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.AddOrg("acme", simulator.Team).Install().AddRepo("api")
	w.As(simulator.Owner).Post("/repos/acme/api/rulesets", importRuleset("main",
		`"rules": [{"type": "copilot_code_review"}, {"type": "copilot_code_review", "parameters": {"review_on_push": true}}]`))
	printed, written := importOrg(w, "acme", 0)
	wantText(t, printed, "is listed twice")
	wantText(t, written, "review_on_push: true")
	w.InLine()
}
