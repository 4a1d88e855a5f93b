package reconcile

import (
	"context"
	"errors"
	"time"

	"github.com/plumbline-app/plumbline/internal/store"
)

// shortestRateLimit tells a rate limit from the moment for which a command keeps servers away from an org.
const shortestRateLimit = 500 * time.Millisecond

// ShareWaits has the App's clients keep the rate limits that are stored, and store each new one as soon as GitHub
// announces it. So a wait outlasts a kill, and other processes keep it too. Call it before any request.
func (e *Engine) ShareWaits(ctx context.Context) error {
	if e.App == nil {
		return nil
	}
	e.App.OnWait(func(installation int64, until time.Time) {
		if err := e.storeWait(context.WithoutCancel(ctx), installation, until); err != nil {
			e.Log.Warn().Err(err).Msg("GitHub's rate limit could not be stored, so only this process will wait for it")
		}
	})
	app, appErr := e.Store.Org(ctx, store.App)
	if time.Until(app.ResumeAt) > shortestRateLimit {
		e.App.Client().WaitUntil(app.ResumeAt)
	}
	orgs, err := e.Store.Orgs(ctx)
	for _, org := range orgs {
		if org.Installation != 0 && time.Until(org.ResumeAt) > shortestRateLimit {
			e.App.Installation(org.Installation).WaitUntil(org.ResumeAt)
		}
	}
	return errors.Join(appErr, err)
}

func (e *Engine) storeWait(ctx context.Context, installation int64, until time.Time) error {
	return e.Store.Update(ctx, func(tx *store.Tx) error {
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
