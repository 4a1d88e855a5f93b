package review

import (
	"context"
	"time"

	"github.com/plumbline-app/plumbline/internal/github/checkrun"
	"github.com/plumbline-app/plumbline/internal/store"
)

// crashes counts the workers that died on a commit. One that is stopped in good order takes its start back.
func (j job) crashes(commit string) int {
	switch {
	case j.Commit != commit || j.Result != nil:
		return 0
	case time.Since(j.Beat) < lease:
		return j.Starts - 1
	}
	return j.Starts
}

// end removes a job whose check is complete. A commit that was given up on is remembered, since anyone who can reopen
// the pull request could otherwise take the server down again.
func (j job) end(ctx context.Context, tx *store.Tx) error {
	if j.crashes(j.Commit) < mostStarts {
		return note(j.Pull).Delete(ctx, tx, store.App)
	}
	return note(j.Pull).Put(ctx, tx, store.App, job{Pull: j.Pull, Commit: j.Commit, Starts: j.Starts})
}

func givenUp() checkrun.Result {
	return checkrun.New(checkrun.Failure, "The check could not be finished",
		"The server died twice while it checked this commit, so it is not tried again. "+
			"Run `plumbline validate` on the policy, and **push a new commit** for a new check.")
}
