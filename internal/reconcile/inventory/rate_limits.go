package inventory

import (
	"context"
	"errors"
	"time"

	"github.com/plumbline-app/plumbline/internal/store"
)

// shortestRateLimit is the shortest stored wait that counts as a rate limit. A command stores shorter ones, to keep
// servers away from an org for a moment.
const shortestRateLimit = 500 * time.Millisecond

// ShareWaits makes the App's clients obey the stored rate limits, and store each new one as soon as GitHub announces
// it. A wait then survives a crash, and other processes obey it too. Call it before any request.
func (in *Installations) ShareWaits(ctx context.Context) error {
	if in.App == nil {
		return nil
	}
	in.App.OnWait(func(installation int64, until time.Time) {
		if err := in.storeWait(context.WithoutCancel(ctx), installation, until); err != nil {
			in.Log.Warn().Err(err).Msg("GitHub's rate limit could not be stored, so only this process will wait for it")
		}
	})
	app, appErr := in.Store.Org(ctx, store.App)
	if time.Until(app.ResumeAt) > shortestRateLimit {
		in.App.Client().WaitUntil(app.ResumeAt)
	}
	orgs, err := in.Store.Orgs(ctx)
	for _, org := range orgs {
		if org.Installation != 0 && time.Until(org.ResumeAt) > shortestRateLimit {
			in.App.Installation(org.Installation).WaitUntil(org.ResumeAt)
		}
	}
	return errors.Join(appErr, err)
}

func (in *Installations) storeWait(ctx context.Context, installation int64, until time.Time) error {
	return in.Store.Update(ctx, func(tx *store.Tx) error {
		if installation == 0 {
			return tx.Postpone(ctx, store.App, until)
		}
		orgs, err := tx.Orgs(ctx)
		for _, org := range orgs {
			if org.Installation == installation {
				return tx.Postpone(ctx, org.ID, until)
			}
		}
		return err
	})
}
