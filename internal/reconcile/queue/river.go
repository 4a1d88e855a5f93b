package queue

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/rivermigrate"
	"github.com/riverqueue/river/rivertype"
	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/store"
)

// maxJobTime is how long one job goes on with slice after slice, well within its time-out.
const maxJobTime = time.Minute

// orgJob is River's job of working in one org. An org has one at a time.
type orgJob struct {
	Org int64 `json:"org"`
}

// Kind is the job's name in River's table. Released versions have stored it, so it stays.
func (orgJob) Kind() string { return "visit" }

func (orgJob) InsertOpts() river.InsertOpts {
	unfinished := []rivertype.JobState{
		rivertype.JobStateAvailable, rivertype.JobStatePending, rivertype.JobStateRunning, rivertype.JobStateScheduled,
	}
	// A job is never retried. The work items stay in the store, so the next check of the queue makes another job.
	return river.InsertOpts{MaxAttempts: 1, UniqueOpts: river.UniqueOpts{ByArgs: true, ByState: unfinished}}
}

// replica shares the orgs with other processes, through River.
type replica struct {
	river.WorkerDefaults[orgJob]
	Runner
	pool   *pgxpool.Pool
	client *river.Client[pgx.Tx]

	mu      sync.Mutex
	running map[int64]chan struct{}
	// wanted are the orgs that need a job, which wantedChanged signals.
	wanted        map[int64]store.Priority
	wantedChanged chan struct{}
}

func (r Runner) runOnRiver(ctx context.Context) error {
	config, err := pgxpool.ParseConfig(r.Database)
	if err != nil {
		return err
	}
	config.MaxConns = 6
	store.Safeguard(config.ConnConfig)
	p := &replica{
		Runner: r, running: map[int64]chan struct{}{},
		wanted: map[int64]store.Priority{}, wantedChanged: make(chan struct{}, 1),
	}
	if p.pool, err = pgxpool.NewWithConfig(ctx, config); err != nil {
		return err
	}
	defer p.pool.Close()
	err = p.start(ctx)
	if err != nil && ctx.Err() == nil {
		return fmt.Errorf("start the job queue: %w", err)
	} else if err != nil {
		return nil
	}
	var inserting sync.WaitGroup
	inserting.Go(func() { p.insertWanted(ctx) })
	r.watch(ctx, p.wake, func() {
		p.dropOrphans(ctx)
		p.promoteOldest(ctx)
	})
	inserting.Wait()
	<-p.client.Stopped()
	return nil
}

func (r *replica) start(ctx context.Context) error {
	driver := riverpgxv5.New(r.pool)
	logger := slog.New(zerolog.NewSlogHandler(r.Log.Level(max(r.Log.GetLevel(), zerolog.WarnLevel))))
	migrator, err := rivermigrate.New(driver, &rivermigrate.Config{Logger: logger})
	if err != nil {
		return err
	}
	lock, err := r.Store.LockSchema(ctx)
	if err != nil {
		return err
	}
	_, err = migrator.Migrate(ctx, rivermigrate.DirectionUp, nil)
	lock.Release()
	if err != nil {
		return err
	}
	workers := river.NewWorkers()
	river.AddWorker(workers, r)
	r.client, err = river.NewClient(driver, &river.Config{
		Workers: workers, Queues: map[string]river.QueueConfig{river.QueueDefault: {MaxWorkers: r.Workers}}, Logger: logger,
		FetchCooldown: 2 * time.Millisecond, FetchPollInterval: 250 * time.Millisecond,
		JobTimeout: 5 * time.Minute, CompletedJobRetentionPeriod: time.Minute, DiscardedJobRetentionPeriod: time.Hour,
	})
	if err != nil {
		return err
	}
	return r.client.Start(ctx)
}

func (r *replica) wake(org int64, priority store.Priority) {
	r.mu.Lock()
	defer r.mu.Unlock()
	signal := r.running[org]
	if signal == nil {
		wanted, is := r.wanted[org]
		if !is || priority < wanted {
			r.wanted[org] = priority
		}
		signal = r.wantedChanged
	}
	select {
	case signal <- struct{}{}:
	default:
	}
}

func (r *replica) insertWanted(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-r.wantedChanged:
		}
		r.mu.Lock()
		wanted := r.wanted
		r.wanted = map[int64]store.Priority{}
		r.mu.Unlock()
		if len(wanted) == 0 {
			continue
		}
		if err := r.insert(ctx, wanted); err != nil && ctx.Err() == nil {
			r.Log.Warn().Err(err).Msg("cannot queue jobs; the next scan will")
		}
	}
}

// insert gives each org a job. A repair moves the one that is waiting already to the front.
func (r *replica) insert(ctx context.Context, wanted map[int64]store.Priority) error {
	var jobs []river.InsertManyParams
	// In one order, so that two replicas' inserts cannot deadlock.
	for _, org := range slices.Sorted(maps.Keys(wanted)) {
		priority := 1 + int(min(wanted[org], store.Routine))
		jobs = append(jobs, river.InsertManyParams{Args: orgJob{org}, InsertOpts: &river.InsertOpts{Priority: priority}})
	}
	results, err := r.client.InsertMany(ctx, jobs)
	for _, result := range results {
		var job orgJob
		if err == nil {
			err = json.Unmarshal(result.Job.EncodedArgs, &job)
		}
		if err == nil && wanted[job.Org] == store.Repair && result.Job.Priority > 1 &&
			result.Job.State == rivertype.JobStateAvailable {
			_, err = r.pool.Exec(ctx, `UPDATE river_job SET priority = 1 WHERE id = $1`, result.Job.ID)
		}
	}
	return err
}

// Work is what River calls to do a job. It works on the org for one slice or more.
func (r *replica) Work(ctx context.Context, job *river.Job[orgJob]) error {
	org, enqueued := job.Args.Org, make(chan struct{}, 1)
	r.mu.Lock()
	r.running[org] = enqueued
	r.mu.Unlock()
	ran := r.runSlice(ctx, org, enqueued, r.wake)
	for end := time.Now().Add(maxJobTime); ran && time.Now().Before(end) && r.mayContinue(ctx, org); {
		ran = r.runSlice(ctx, org, enqueued, r.wake)
	}
	r.mu.Lock()
	delete(r.running, org)
	r.mu.Unlock()

	// River drops a job that is inserted while the same org's job is running. So this one is completed first, and only then
	// is the store asked for work that came in meanwhile.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	err := pgx.BeginFunc(ctx, r.pool, func(tx pgx.Tx) error {
		// Between two slices the org's lock is free, so dropOrphans may have taken the job.
		if _, err := river.JobCompleteTx[*riverpgxv5.Driver](ctx, tx, job); !errors.Is(err, rivertype.ErrNotFound) {
			return err
		}
		return nil
	})
	due, _ := r.Store.IsDue(ctx, org, r.Tasks)
	if due && ran {
		r.wake(org, store.Routine)
	}
	return err
}

// mayContinue reports whether an org has more work, and no other org is waiting for its worker. Request pacing and
// cached answers belong to this process, so each move to another replica costs a burst of requests.
func (r *replica) mayContinue(ctx context.Context, org int64) bool {
	due, _ := r.Store.IsDue(ctx, org, r.Tasks)
	r.mu.Lock()
	defer r.mu.Unlock()
	return due && len(r.running) < r.Workers
}

// promoteOldest lets the job that has waited longest go before the repairs, once it has waited for ten seconds.
// No other is promoted until it has been taken, so a repair waits behind one at most.
func (r *replica) promoteOldest(ctx context.Context) {
	_, err := r.pool.Exec(ctx, `UPDATE river_job SET priority = 1
		WHERE priority > 1 AND scheduled_at < now() - interval '10 seconds'
		AND id = (SELECT id FROM river_job WHERE state = 'available' ORDER BY scheduled_at, id LIMIT 1)`)
	if err != nil && ctx.Err() == nil {
		r.Log.Warn().Err(err).Msg("cannot look for jobs that have waited too long")
	}
}

// dropOrphans removes the jobs of replicas that have died. River's own rescue takes a minute at best, but a running job
// whose org's lock is free can be recognised as abandoned at once.
func (r *replica) dropOrphans(ctx context.Context) {
	_, err := r.pool.Exec(ctx, `DELETE FROM river_job WHERE state = 'running' AND CASE
		WHEN state = 'running' AND attempted_at < now() - interval '2 seconds'
		THEN pg_try_advisory_xact_lock((args->>'org')::bigint) END`)
	if err != nil && ctx.Err() == nil {
		r.Log.Warn().Err(err).Msg("cannot look for abandoned jobs")
	}
}
