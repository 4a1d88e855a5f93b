package command

import (
	"context"
	"fmt"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/github/attest"
	"github.com/plumbline-app/plumbline/policy"
)

// releaseChecker is a kind that verifies releases. The command asks of a release what that kind does.
type releaseChecker interface {
	ExpectOfRelease(org *policy.Org, origin *attest.Origin) (assets []string)
}

func verify(ctx context.Context, c *call) (string, error) {
	client, verifier, tag := c.env.GitHub(), c.Verifier, c.subject
	origin := attest.Origin{Web: client.Host().Web, Org: c.env.Org().Login, Repo: c.repo.Name, RepoID: c.repo.ID}
	var assets []string
	for _, kind := range c.env.Kinds.All {
		if checker, checks := control.As[releaseChecker](kind); checks {
			assets = checker.ExpectOfRelease(c.env.OrgPolicy(), &origin)
		}
	}
	results, err := slowly(ctx, c, func(ctx context.Context) ([]attest.Result, error) {
		return verifier.Release(ctx, client, tag, assets, origin)
	})
	switch {
	case github.IsNotFound(err):
		return "This repository has no published release with that tag.", nil
	case github.IsForbidden(err):
		return "The App may not read this. It needs the permissions `contents: read` and `attestations: read`.", nil
	case err != nil:
		return "", err
	case len(results) == 0:
		return "The release has no asset to verify.", nil
	}
	var failed, verified [][]string
	for _, result := range results {
		if name := escape.CodeCell(result.Name); result.Status == plan.OK {
			verified = append(verified, []string{name, "verified",
				"Signed by " + escape.CodeCell(result.Proof.Signer) + " at " + escape.CodeCell(result.Proof.Commit)})
		} else {
			failed = append(failed, []string{name, "**not verified**", escape.Markdown(result.Reason)})
		}
	}
	head := fmt.Sprintf("**%d of %s verified.**", len(verified), prose.Count(len(results), "asset"))
	if c.isPublic() {
		// Only this repository can be asked, and its releases and attestations are public. The policy's signer is not.
		return head, nil
	}
	return paragraphs(head, table(c.room(), []string{"Asset", "Result", "Detail"}, append(failed, verified...))), nil
}
