package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/store"
)

// guardStore has the database watched for damage until stop is called.
func guardStore(ctx context.Context, db *store.Store, log zerolog.Logger) (stop func(), err error) {
	guard, err := db.Guard(ctx)
	if err != nil {
		return nil, err
	}
	// The work that is finished after SIGTERM is guarded too.
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	var running sync.WaitGroup
	running.Go(func() {
		guard.Run(ctx, func(damage *store.DamageError) {
			log.Error().Err(damage).Msg("the database is damaged, so nothing more is written to GitHub")
		})
	})
	return func() {
		cancel()
		running.Wait()
	}, nil
}

// readiness says whether the store can take a webhook. Anyone may ask, so the answer does not name the file.
func readiness(db *store.Store) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), 3*time.Second)
		defer cancel()
		err := db.Probe(ctx)
		switch _, damaged := errors.AsType[*store.DamageError](err); {
		case damaged:
			http.Error(w, "The database was deleted, replaced or corrupted. "+store.DamageAdvice, http.StatusServiceUnavailable)
		case err != nil:
			http.Error(w, "The database cannot be written.", http.StatusServiceUnavailable)
		default:
			fmt.Fprintln(w, "ok")
		}
	}
}
