package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestSampleRulesetsApplyAndThenPlanEmpty(t *testing.T) {
	t.Parallel()
	files, err := filepath.Glob(testenv.Data(t, "rulesets", "*.json"))
	if err != nil || len(files) == 0 {
		t.Fatalf("no sample rulesets: %v", err)
	}
	// What each file that is not plainly valid must lead to, by the start of its name.
	type fault struct {
		status  plan.Status // none if the policy is refused
		message string
	}
	faults := map[string]fault{
		"github__ruleset-recipes__were-just":    {"", ":34:"},
		"BerjisTech":                            {"", "linear_history"},
		"FlaccidFacade":                         {"", `did you mean "require_code_owner_review"`},
		"Sallvainian":                           {"", "actor_id"},
		"anthony-spruyt__xfg__pr-rules-old":     {"", "2719952,"},
		"hibobio__transaction-outbox__rulesets": {"", "summary without rules"},
		"octokit__webhooks.net":                 {"", "not a ruleset file"},
		"vancanhuit__url-shortener__main":       {plan.Drifted, "required_conversation_resolution"},
		"kushmanmb":                             {plan.Drifted, "RepositoryRole 1"},
		"MatthiasHarzer":                        {plan.Unsupported, "dropped rules.pull_request.automatic_copilot_code_review_enabled"},
		"joshjohanning__bulk":                   {plan.Unsupported, "dropped rules.pull_request.automatic_copilot_code_review_enabled"},
		"OtherVibes":                            {plan.Unsupported, "dropped rules.pull_request.pull_request_review_from_copilot"},
	}
	for i, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			t.Parallel()
			var want fault
			for start, f := range faults {
				if strings.HasPrefix(filepath.Base(file), start) {
					want = f
				}
			}
			var quirks simulator.Quirks
			if i%2 == 1 {
				quirks = simulator.OtherQuirks()
			}
			quirks.AcceptsForeignIDs = true
			w, acme, api, _ := rulesetWorld(t, simulator.Enterprise, simulator.Options{Quirks: quirks})
			// On the Free plan the same file becomes a ruleset on each public repository.
			site := w.AddOrg("free", simulator.Free).Install().AddRepo("site", simulator.RepoSpec{Visibility: simulator.Public})
			content, err := os.ReadFile(file)
			must(t, err)
			w.File("policy/sample.json", string(content))
			w.Policy("version: 1\nmode: enforce\norgs: [acme, free]\nrulesets: [{file: sample.json}]\n")

			var last planned
			switch {
			case want.message != "" && want.status == "":
				w.Run("apply", "--yes").Want(1, "sample.json", want.message)
				w.NoWrites()
				return
			case want.status == plan.Drifted:
				last = w.Apply()
			default:
				w.Apply().Want(0)
				last = w.InLine()
				if len(acme.Rulesets())+len(api.Rulesets()) == 0 {
					t.Errorf("acme got nothing, and the free org %+v", site.Rulesets())
				}
			}
			found := want.message == ""
			for _, f := range last.Findings {
				found = found || f.Status == want.status && strings.Contains(f.Message, want.message)
			}
			if !found {
				t.Errorf("want %+v among %+v", want, last.Findings)
			}
		})
	}
}
