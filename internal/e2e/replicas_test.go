package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

func TestReplicasStartTogetherAndMakeEachWriteOnce(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Raced().Postgres().Policy(reviewsPolicy("repo", 1, ""))
	var orgs []*simulator.Org
	for i := range 4 {
		orgs = append(orgs, w.AddOrg(fmt.Sprint("org-", i), simulator.Team).Install())
		orgs[i].AddRepos("svc", 10)
	}
	for _, s := range []*server{w.Launch(), w.Launch(), w.Launch()} {
		s.Ready()
	}
	w.Await("the rollout", func() bool { return len(w.Writes()) >= 40 })
	for _, org := range orgs {
		w.Disable("mallory", org.Repo("svc-1").Ruleset)
	}
	w.Idle()
	if writes := w.Writes(); len(writes) != 44 {
		t.Errorf("got %d writes, want 40 creations and 4 repairs: %v", len(writes), writes)
	}
}

func TestAReplicaWithAnOlderPolicyOrSecretUndoesNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Postgres().Set("POLL", "200ms")
	acme := w.AddOrg("acme", simulator.Team).Install()
	const registry = `registries: [{name: npm, registry_type: npm_registry, url: "https://npm.acme.example", secret: NPM}]`
	start := func(version string, reviews int) *server {
		return w.Set("POLICY", w.File(version+"/plumbline.yml", dedent(reviewsPolicy("org", reviews, registry)))).
			Set("SECRET_NPM", version).Serve()
	}
	has := func(reviews, secret string) func() bool {
		return func() bool {
			registries := acme.Registries()
			return reviewsOf(acme.Ruleset("main")) == reviews && len(registries) == 1 && registries[0].Secret == secret
		}
	}
	old := start("old", 1)
	w.Await("the old policy", has("1", "old"))
	upgraded := start("new", 2)
	w.Await("the new policy", has("2", "new"))

	upgraded.Stop()
	old.Stop()
	start("old", 1).AwaitLog("has been superseded")
	w.Disable("mallory", acme.Ruleset)
	w.As("mallory").Delete("/orgs/acme/private-registries/" + acme.Registries()[0].Name)
	w.AwaitFinding(acme, "acme registry/npm", plan.Unknown, "older value of the secret NPM")
	if got := reviewsOf(acme.Ruleset("main")); got != "2" || len(acme.Registries()) > 0 {
		t.Errorf("the old replica restored %s reviews and %+v", got, acme.Registries())
	}

	w.Converge()
	if !has("1", "old")() {
		t.Error("apply did not bring the old policy back")
	}
}

func TestAReplicaWithTheLastGoodPolicyDoesNotHideABadOne(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Postgres()
	good := dedent(reviewsPolicy("org", 1,
		`registries: [{name: npm, registry_type: npm_registry, url: "https://npm.acme.example", secret: NPM}]`))
	w.Set("POLICY", w.File("good/plumbline.yml", good)).Set("SECRET_NPM_FILE", w.File("secret", "one"))
	old := w.Set("POLL", "1h").Serve()
	rejected := func() bool {
		rejection, err := revision.PolicyRejection.Get(t.Context(), w.Store().Queries, store.App)
		return err == nil && rejection.Message != ""
	}
	bad := w.Set("POLICY", w.File("bad/plumbline.yml", good+"\nrulesetz: []")).Serve()
	w.Await("the rejection", rejected)

	// The new secret shows when the old replica has read its own policy again.
	w.File("secret", "two")
	old.Reload()
	old.AwaitLog(`"revision":2`)
	if !rejected() {
		t.Error("the old replica withdrew the rejection")
	}

	old.Stop()
	w.Set("POLICY", w.File("good/plumbline.yml", good)).Set("POLL", "100ms").Serve()
	bad.Reload()
	bad.Stop()
	w.Await("the rejection to go with its replica", func() bool { return !rejected() })
}

func TestAServerSaysWhenItsPolicyIsSuperseded(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.AddOrg("acme", simulator.Team).Install()
	s := w.Policy(reviewsPolicy("org", 1, "")).Serve()
	w.Run("apply", "--yes", "--policy", w.File("other/plumbline.yml", dedent(reviewsPolicy("org", 2, "")))).Want(0)
	s.Reload()
	s.AwaitLog("has been superseded")
}

// takeOver kills the replica that is in the middle of an org's rollout, and waits for another to finish it.
func takeOver(w *world, killed func()) {
	repos := w.Postgres().AddOrg("acme", simulator.Team).Install().AddRepos("svc", 30)
	reached, release := make(chan struct{}), make(chan struct{})
	arrive := sync.OnceFunc(func() { close(reached) })
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches("POST /repos/acme/svc-10/*") {
			arrive()
			<-release
		}
		return nil
	})
	first := w.Policy(reviewsPolicy("repo", 1, "")).Serve()
	<-reached
	w.Serve()
	first.Kill()
	killed()
	close(release)
	w.Await("the rest of the rollout", func() bool {
		done := 0
		for _, repo := range repos {
			done += len(repo.Rulesets())
		}
		return done == len(repos)
	})
	w.Disable("mallory", repos[9].Ruleset)
}

func TestASurvivingReplicaTakesOver(t *testing.T) {
	t.Parallel()
	takeOver(newWorld(t), func() {})
}

func BenchmarkTakeOver(b *testing.B) {
	for range b.N {
		b.StopTimer()
		takeOver(newWorld(b), b.StartTimer)
	}
}

func TestASecondServerOnOneFileIsRefused(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(reviewsPolicy("org", 1, ""))
	w.Serve()
	w.Run("serve", "--listen", "127.0.0.1:0").Want(1, "another `plumbline serve`", "PostgreSQL")
}

func TestAReplicaThatHangsInTheJobQueueStopsNoOther(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Postgres()
	hung, web := opsServe(w)
	db, err := pgx.Connect(t.Context(), w.Setting("DATABASE"))
	must(t, err)
	defer db.Close(t.Context())
	// The trigger keeps the replica in the transaction that queues the org's job, until it has been stopped.
	_, err = db.Exec(t.Context(), `SELECT pg_advisory_lock(0, 1);
		CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql
			AS 'BEGIN PERFORM pg_advisory_xact_lock_shared(0, 1); RETURN NULL; END';
		CREATE TRIGGER stall AFTER INSERT ON river_job FOR EACH ROW EXECUTE FUNCTION stall()`)
	must(t, err)
	w.As("mallory").Put(web.Ruleset("main").Path, `{"enforcement":"disabled"}`)
	w.Await("the transaction", func() (waits bool) {
		must(t, db.QueryRow(t.Context(),
			`SELECT EXISTS (SELECT FROM pg_stat_activity WHERE pg_backend_pid() = ANY (pg_blocking_pids(pid)))`).Scan(&waits))
		return waits
	})
	hung.Signal(syscall.SIGSTOP)
	w.balancer.remove(hung)
	_, err = db.Exec(t.Context(), `SELECT pg_advisory_unlock(0, 1)`)
	must(t, err)

	w.Serve()
	w.Await("the repair", func() bool { return web.Ruleset("main").Enforcement == "active" })
}

func TestAServerRecoversFromADatabaseThatWasReadOnly(t *testing.T) {
	t.Parallel()
	// The webhook may meet a connection that was ended, and is then caught up on by a poll.
	w := newWorld(t).Postgres().Set("POLL", "1s")
	s, web := opsServe(w)
	db, err := pgx.Connect(t.Context(), w.Setting("DATABASE"))
	must(t, err)
	defer db.Close(t.Context())
	// Like a session on a standby, one that begins now never takes a write.
	alter := "ALTER DATABASE " + db.Config().Database
	_, err = db.Exec(t.Context(), alter+" SET default_transaction_read_only = on")
	must(t, err)
	_, err = db.Exec(t.Context(),
		`SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()`)
	must(t, err)
	w.Await("the server to meet a read-only session", func() bool {
		s.Get("/readyz")
		return strings.Count(s.Log(), "read only")+strings.Count(s.Log(), "read-only") > 2
	})
	w.Setenv("PGTARGETSESSIONATTRS", "read-only").Run("history").Want(0, "ruleset/main")

	_, err = db.Exec(t.Context(), alter+" RESET default_transaction_read_only")
	must(t, err)
	w.Await("the server to be ready", func() bool { status, _ := s.Get("/readyz"); return status == http.StatusOK })
	w.Disable("mallory", web.Ruleset)
}
