package demo

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

func waiveRuleset(ctx context.Context, p *player) error {
	acme := p.sim.Org("acme").AddMember("dana")
	repo := acme.Repo("payments").AddCollaborator("dana", "admin")
	var issue int
	answered := func(words string) bool {
		return slices.ContainsFunc(repo.Issue(issue).Comments, func(c simulator.Comment) bool {
			return c.Author == p.sim.Bot() && strings.Contains(c.Body, words)
		})
	}
	protected := func() bool { return slices.Contains(repo.ProtectedBy("main"), ruleset) }

	request := fmt.Sprintf("/plumbline waive ruleset/%s for 4s because checkout is down", ruleset)
	p.act("dana opens an issue in acme/payments: "+request, func() { issue = repo.OpenIssue("dana", "Hotfix", request) })
	waits := func() bool { return answered("W1 waits for approval") }
	if err := p.expect(ctx, "Plumbline answers: waiver W1 waits for approval", waits); err != nil {
		return err
	}
	p.act("olive, under admins, replies: /plumbline approve W1", func() { repo.Comment(issue, "olive", "/plumbline approve W1") })
	if err := p.expect(ctx, "The ruleset is lifted from payments, and from no other repository", func() bool {
		exposed := func(other *simulator.Repo) bool { return other != repo && !repoInLine(other) }
		return !protected() && !slices.ContainsFunc(acme.Repos(), exposed)
	}); err != nil {
		return err
	}
	return p.expect(ctx, "The waiver has expired: the ruleset is back, and the issue is told", func() bool {
		return protected() && answered("W1 has expired")
	})
}
